"""Rubin's rules for tables of estimates."""

import re
from collections import ChainMap
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.description import STANDARD, Description
from fpm.errors import FpmError, collected, counted, listing, message_of, warn
from fpm.estimates.alignment import marks_of
from fpm.estimates.groups import name_row
from fpm.estimates.limits import confidence_limits, within_bounds
from fpm.estimates.overlap import are_the_same, shared_deaths
from fpm.estimates.table import Estimates, Tabulation, pooled_columns, tabulation_of
from fpm.estimates.uncertainty import SEPARATOR, Uncertainty
from fpm.imputation.completed import ONE_IMPUTATION, is_unforeseen
from fpm.measures import MEASURES

Result = TypeVar("Result")

_NUMBERS = ("estimate", "se", "lower", "upper", "reliable", "extrapolated")
_FEWEST_SHARED_DEATHS = 0.05
_LARGEST = "In pooling, the largest fraction of missing information was"
_NO_VARIANCE = "imputations all give the same result, so pooling adds no variance."
_ONE_QUESTION = "Analyse every imputation with the same call."


def between(values: Floats) -> Floats:
    """Turn values, shape (m, n), into loadings (n, m) whose cross-products are (1 + 1/m) B."""
    m = len(values)
    # Taken about the first, a value that all share has exactly no variance.
    changes = values - values[0]
    return np.asarray((changes - changes.mean(axis=0)).T * np.sqrt((1 + 1 / m) / (m - 1)))


def pooled_qualifiers(qualifiers: Sequence[str], m: int) -> tuple[str, ...]:
    """Say in a title that a result is pooled, in place of its being of one imputation."""
    pooled = f"pooled over {m} imputations"
    words = [
        f"{pooled} of {word.removeprefix(ONE_IMPUTATION)}"
        if word.startswith(ONE_IMPUTATION)
        else word
        for word in qualifiers
    ]
    return (*words, pooled) if words == list(qualifiers) else tuple(words)


def each_once(notes: Iterable[Iterable[str]]) -> list[str]:
    """Join the imputations' notes, less those that only repeat an earlier one in other figures."""
    kept: list[str] = []
    for own in notes:
        said = set(map(_without_figures, kept))
        kept += [note for note in own if _without_figures(note) not in said]
    return kept


def in_each(
    subjects: Iterable[Any], step: Callable[..., Result], /, *args: Any, **keywords: Any
) -> list[Result]:
    """Take a step in every imputation, and give each of its warnings once."""
    results, said = [], []
    for subject in subjects:
        with collected() as held:
            results.append(step(subject, *args, **keywords))
        said.append({message_of(warning): type(warning) for warning in held})
    for message in each_once(said):
        warn(message, ChainMap(*said)[message])
    return results


def about_the_patients(samples: Sequence[str]) -> list[str]:
    """Warn if results cannot be of one cohort. Selecting by an imputed value is allowed for."""
    first, *others = (sample.partition(SEPARATOR)[0] for sample in samples)
    if not first or all(
        are_the_same(first, other) or shared_deaths(first, other) >= _FEWEST_SHARED_DEATHS
        for other in others
    ):
        return []
    doubt = (
        "These results seem to come from different patients, and Rubin's rules hold only for "
        "imputations of one cohort. To join results of different patients, use combine()."
    )
    warn(doubt)
    return [doubt]


def about_information(fmi: Floats, m: int) -> str:
    """Report the fraction of missing information, and whether m is enough for it."""
    largest = float(np.max(fmi, initial=0, where=np.isfinite(fmi)))
    if largest == 0:
        return f"The {m} {_NO_VARIANCE}"
    note = f"{_LARGEST} {largest:.1%}."
    if enough := enough_imputations(largest, m):
        note += f" With about {enough} imputations, the limits would depend less on the seed."
    return note


def is_about_information(note: str) -> bool:
    """Tell whether `about_information` wrote a note."""
    return note.startswith(_LARGEST) or note.endswith(_NO_VARIANCE)


def enough_imputations(fmi: float, m: int) -> int | None:
    """Return about one imputation for each percent of missing information, if `m` is fewer."""
    return 10 * int(np.ceil(10 * fmi)) if 100 * fmi > m else None


def pool_estimates(results: Sequence[Estimates]) -> Estimates:
    """Pool each row, and keep the covariances within and between the imputations."""
    tables, m = [tabulation_of(result) for result in results], len(results)
    _require_one_question(tables)
    about = tables[0].about
    doubts = about_the_patients([table.errors.sample for table in tables])
    rows, lacking = _common_rows(tables)
    frames = [t.frame.iloc[own].reset_index(drop=True) for t, own in zip(tables, rows, strict=True)]
    parts = [table.errors.take(own) for table, own in zip(tables, rows, strict=True)]
    values, se = (np.array([frame[name] for frame in frames], float) for name in ("estimate", "se"))

    estimate, slopes, changes = np.empty(values.shape[1]), np.empty_like(values), values.copy()
    scales = np.empty(len(estimate), dtype=object)
    for measure, own in frames[0].groupby("measure", sort=False).indices.items():
        estimate[own], slopes[:, own], changes[:, own], scales[own] = _on_its_scale(
            about, str(measure), values[:, own], se[:, own]
        )
    errors = Uncertainty(
        np.hstack([s[:, None] * part.shared for s, part in zip(slopes, parts, strict=True)])
        / m**0.5,
        np.sqrt(np.mean((slopes * [part.own for part in parts]) ** 2, axis=0)),
        source=SEPARATOR.join(p.source for p in parts) if all(p.source for p in parts) else "",
        sample=SEPARATOR.join(dict.fromkeys(sample for part in parts for sample in part.samples)),
        averaged=parts[0].averaged,
        resampled=parts[0].resampled,
        between=between(changes),
        imputations=m,
    )
    frame = frames[0].assign(estimate=estimate, **_other_columns(frames, about), **marks_of(frames))
    if "reliable" in frame.columns:
        frame["reliable"] &= np.isfinite(estimate)
    notes = each_once(table.about.notes for table in tables)
    for note in filter(is_unforeseen, notes):
        warn(note)
    about = replace(
        about,
        qualifiers=pooled_qualifiers(about.qualifiers, m),
        notes=(*notes, *doubts, *lacking, about_information(errors.missing_information["fmi"], m)),
    )
    pooled = with_t_limits(frame, errors, about, scales, frames)
    first = results[0]
    return first.as_pooled(pooled, results, rows) if isinstance(first, _OwnKind) else pooled


@runtime_checkable
class _OwnKind(Protocol):
    """Results that are more than their numbers, such as a registry's tables."""

    def as_pooled(self, pooled: Estimates, results: Sequence[Any], rows: list[Ints]) -> Estimates:
        """Make one of this kind from the `pooled` numbers of some `rows` of each result."""


def with_t_limits(
    frame: pd.DataFrame,
    errors: Uncertainty,
    about: Description,
    scales: np.ndarray,
    behind: Sequence[pd.DataFrame],
) -> Estimates:
    """Give each row limits on its scale, within the bounds that the results `behind` it kept."""
    estimate, se, df = frame["estimate"].to_numpy(), errors.se, errors.df
    assert df is not None
    limits = np.empty((2, len(frame)))
    for scale in set(scales):
        own = scales == scale
        if scale == "complement":
            alive = confidence_limits(1 - estimate[own], se[own], about.level, "loglog", df[own])
            limits[:, own] = 1 - np.array(alive[::-1])
        else:
            limits[:, own] = confidence_limits(estimate[own], se[own], about.level, scale, df[own])
    codes, measures = pd.factorize(frame["measure"])
    lowest, highest = np.array([MEASURES[name].bounds for name in measures])[codes].T
    if about.contrast == "difference":
        lowest, highest = lowest - highest, highest - lowest
    elif about.contrast:
        highest = highest + np.inf
    lowest[np.any([each["lower"] < lowest for each in behind], axis=0)] = -np.inf
    highest[np.any([each["upper"] > highest for each in behind], axis=0)] = np.inf
    lower, upper = within_bounds(estimate, limits[0], limits[1], lowest, highest)
    extra = pooled_columns(frame[about.keys], errors)
    return Estimates(frame.assign(se=se, lower=lower, upper=upper, **extra), errors, about)


def _on_its_scale(
    about: Description, measure: str, values: Floats, se: Floats
) -> tuple[Floats, Floats, Floats, np.ndarray]:
    """Average one measure's values, shape (m, rows), on the scale that suits each row.

    Returns the pooled estimates; the slope of each in every imputation's value; those values,
    carried over to first order to the scale of the estimate; and the scales of the limits.
    """
    usual = "log" if MEASURES[measure].unit == "rate" else "plain"
    scale = about.ci_scale or ("loglog" if MEASURES[measure].is_net_probability else usual)
    flipped = measure == "net_death" and not about.ci_scale
    own = 1 - values if flipped else values
    with np.errstate(all="ignore"):
        if scale == "loglog":
            # Next to 1 the transform is so steep that one imputation would swamp the others.
            suits = ((own > 2 * se) & (own + 2 * se < 1)).all(axis=0)
            scaled = np.log(-np.log(own))
            centre = np.exp(-np.exp(scaled.mean(axis=0)))
            pace, paces = centre * np.log(centre), own * np.log(own)
        else:
            suits = (own > 0).all(axis=0) & (scale == "log")
            scaled = np.log(own)
            centre = np.exp(scaled.mean(axis=0))
            pace, paces = centre, own
        sign = -1 if flipped else 1
        return (
            np.where(suits, 1 - centre if flipped else centre, values.mean(axis=0)),
            np.where(suits, pace / paces, 1),
            np.where(suits, sign * pace * scaled, values),
            np.where(
                suits & (scale != "plain"),
                "complement" if flipped else scale,
                about.scale_of(measure),
            ),
        )


def _without_figures(text: str) -> str:
    return re.sub(r"(?<![\w=.,])\d[\d,.]*", "#", text)


def _require_one_question(tables: Sequence[Tabulation]) -> None:
    if any(table.errors.between is not None for table in tables):
        raise FpmError("These results are already pooled. Pool all the imputations in one call.")

    def question(table: Tabulation) -> list[str]:
        about, frame = table.about, table.frame
        # The number of patients selected by an imputed value differs between imputations.
        words = [re.sub(r"^(averaged over )[\d,]+ ", r"\1", word) for word in about.qualifiers]
        words += [f"{'a non-parametric estimate' if about.steps else 'a model'}"]
        words += [f"level={about.level:g}", f"ci_scale={about.ci_scale!r}"]
        words += [f"the column {name!r}" for name in frame.columns]
        words += [f"measure={name!r}" for name in frame["measure"].unique()]
        times = np.unique(frame[about.axis]) if about.axis else np.empty(0)
        return [*words, *(f"{about.axis} {time:.10g}" for time in times)]

    first = set(question(tables[0]))
    for place, table in enumerate(tables[1:], start=2):
        if differences := sorted(first ^ set(question(table))):
            raise FpmError(
                f"Results 1 and {place} answer different questions: only one has "
                f"{listing(differences, write=str)}. {_ONE_QUESTION}"
            )
        if kinds := tables[0].about.other_inputs(table.about, imputed=True):
            figures = "shares" if kinds[0].startswith(STANDARD) else "rates"
            raise FpmError(
                f"Results 1 and {place} answer different questions: they differ in the {figures} "
                f"of their {kinds[0]}. {_ONE_QUESTION}"
            )


def _common_rows(tables: Sequence[Tabulation]) -> tuple[list[Ints], list[str]]:
    """Match the rows. A small group can be empty in some imputations, and has no pooled value."""
    about = tables[0].about
    keys = [table.frame[about.keys].reset_index(drop=True) for table in tables]
    if all(each.equals(keys[0]) for each in keys):
        return [np.arange(len(keys[0]))] * len(keys), []
    every = pd.concat(keys, ignore_index=True)
    codes = every.groupby(about.keys, sort=False, observed=True, dropna=False).ngroup().to_numpy()
    by_table = np.split(codes, np.cumsum([len(each) for each in keys])[:-1])
    places = np.full((len(keys), codes.max() + 1), -1)
    for own, found in zip(places, by_table, strict=True):
        own[found] = np.arange(len(found))
    everywhere = places.min(axis=0) >= 0
    if not everywhere.any():
        raise FpmError(f"The results have no group in common. {_ONE_QUESTION}")
    rows = list(places[:, by_table[0][everywhere[by_table[0]]]])
    if everywhere.all():
        return rows, []
    lost = every.loc[~everywhere[codes], list(about.groups)].drop_duplicates()
    named = listing(range(len(lost)), 3, lambda row: f"({name_row(lost, row, about.labels)})")
    doubt = (
        f"Left out {counted(len(lost), 'group')} that some imputations lack: {named}. Merge small "
        "groups, and predict for the same rows in every imputation."
    )
    warn(doubt)
    return rows, [doubt]


def _other_columns(frames: Sequence[pd.DataFrame], about: Description) -> dict[str, Any]:
    """Average counts, such as those at risk. Take a row's words from its worst imputation."""
    faults = [2 * f["estimate"].isna() + ~np.asarray(f.get("reliable", True)) for f in frames]
    worst = np.argmax(faults, axis=0) * len(frames[0]) + np.arange(len(frames[0]))
    columns = {}
    for name in frames[0].columns.difference([*about.keys, *_NUMBERS]):
        every = [frame[name] for frame in frames]
        if all(column.equals(every[0]) for column in every):
            continue
        if every[0].dtype.kind in "iuf":
            columns[name] = np.mean(every, axis=0)
        else:
            columns[name] = pd.concat(every).array.take(worst)
    return columns
