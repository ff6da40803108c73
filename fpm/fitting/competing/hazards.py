"""Several cause-specific models as one model of all causes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.columns import as_floats
from fpm.model.interface import HazardModel, Hazards, Outline, Timeline
from fpm.model.profiles import Profiles


@dataclass(frozen=True)
class Causes:
    """The sum of the causes' hazards, with the members of `HazardModel` that predictions read.

    Its coefficients are those of each model in turn. So are its covariate columns, with each
    model's offset after them.

    Attributes
    ----------
    offsets : tuple
        The column of each model's offset, or None.
    in_cumulative, in_hazard : int or None
        The one cause that counts in H, or in h, if not all do. With one in h, the density of this
        model is the rate of change of that cause's cumulative incidence.
    """

    models: tuple[HazardModel, ...]
    offsets: tuple[str | None, ...]
    in_cumulative: int | None = None
    in_hazard: int | None = None

    @property
    def coefficients(self) -> Floats:
        """Shape (p,)."""
        return np.concatenate([model.coefficients for model in self.models])

    @property
    def covariates(self) -> "_AllCovariates":
        """Turns a frame into the columns of `Profiles`."""
        return _AllCovariates(self)

    @property
    def outline(self) -> Outline:
        """The facts about its shape. Its knots are those of every model."""
        outlines = [model.outline for model in self.models]
        knots = [each for own in outlines for each in (own.knots, *own.tvc_knots.values())]
        tail = " or ".join(dict.fromkeys(own.tail for own in outlines))
        automatic = any(own.automatic for own in outlines)
        return Outline(
            "causes", "hazard", np.unique(np.concatenate(knots)), {}, tail, automatic=automatic
        )

    def parts_of(self, profiles: Profiles) -> list[Profiles]:
        """Return the patients as each model reads them."""
        ends = itertools.accumulate(len(model.covariates.names) + 1 for model in self.models)
        return [
            Profiles(profiles.covariates[start : end - 1], profiles.covariates[end - 1], None)
            for start, end in itertools.pairwise([0, *ends])
        ]

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share."""
        timelines = [model.at(times) for model in self.models]

        def hazards(profiles: Profiles, size: int) -> Iterator[tuple[slice, Hazards]]:
            pairs = zip(timelines, self.parts_of(profiles), strict=True)
            for parts in zip(*(timeline(own, size) for timeline, own in pairs), strict=True):
                yield parts[0][0], _SummedHazards(self, [own for _, own in parts])

        return hazards

    def steepness(self, profiles: Profiles) -> float:
        """Return that of the steepest cause."""
        pairs = zip(self.models, self.parts_of(profiles), strict=True)
        return max(model.steepness(own) for model, own in pairs)


@dataclass(frozen=True)
class OneCause:
    """A view of `Causes` in which the hazard is one cause's, and if `alone`, H is too."""

    place: int
    alone: bool = False

    def __call__(self, model: Any) -> Any:
        """Return that view of the model."""
        return replace(
            model, in_hazard=self.place, in_cumulative=self.place if self.alone else None
        )


class _AllCovariates:
    def __init__(self, causes: Causes) -> None:
        self._parts = [model.covariates for model in causes.models]
        self._offsets = causes.offsets
        named = (name for part in self._parts for name in part.variables)
        self.variables = tuple(dict.fromkeys([*named, *filter(None, causes.offsets)]))

    def evaluate(self, frame: pd.DataFrame) -> Floats:
        rows = []
        for part, offset in zip(self._parts, self._offsets, strict=True):
            rows += [
                part.evaluate(frame),
                as_floats(frame[offset]) if offset else np.zeros(len(frame)),
            ]
        return np.vstack(rows)

    def beyond_range(self, frame: pd.DataFrame) -> list[str]:
        return list(dict.fromkeys(n for part in self._parts for n in part.beyond_range(frame)))


class _SummedHazards:
    def __init__(self, causes: Causes, parts: Sequence[Hazards]) -> None:
        self._parts = parts
        self._counts = [
            (causes.in_cumulative in (None, place), causes.in_hazard in (None, place))
            for place in range(len(parts))
        ]

    @cached_property
    def cumulative(self) -> Floats:
        pairs = zip(self._parts, self._counts, strict=True)
        return np.asarray(sum(part.cumulative for part, (counts, _) in pairs if counts))

    @cached_property
    def hazard(self) -> Floats:
        pairs = zip(self._parts, self._counts, strict=True)
        return np.asarray(sum(part.hazard for part, (_, counts) in pairs if counts))

    def jacobian(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats:
        shared_out = self._shared_out(by_cumulative, by_hazard)
        return np.concatenate([part.jacobian(*own) for part, *own in shared_out], axis=-1)

    def gradient(
        self, by_cumulative: Floats | None, by_hazard: Floats | None, weights: Floats
    ) -> Floats:
        shared_out = self._shared_out(by_cumulative, by_hazard)
        return np.hstack(
            [part.gradient(first, second, weights) for part, first, second in shared_out]
        )

    def _shared_out(
        self, by_cumulative: Floats | None, by_hazard: Floats | None
    ) -> Iterator[tuple[Hazards, Any, Any]]:
        for part, (in_cumulative, in_hazard) in zip(self._parts, self._counts, strict=True):
            counts = in_cumulative and by_cumulative is not None
            first = by_cumulative if counts else np.zeros_like(self.cumulative)
            yield part, first, by_hazard if in_hazard else None
