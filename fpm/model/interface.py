"""All that post-estimation, variances, checks, saving and simulation ask of a fitted model."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

from fpm.arrays import Floats
from fpm.model.formula import Covariates
from fpm.model.likelihood import Sample
from fpm.model.profiles import Profiles


class Hazards(Protocol):
    """The cumulative excess hazard H and the excess hazard h of some patients at some times.

    Derivatives are asked for as ``by_cumulative * dH + by_hazard * dh``. Each multiplier has the
    shape (times, n), or is None for zero. So an average never holds each patient's gradient.
    """

    @property
    def cumulative(self) -> Floats:
        """H, shape (times, n). It is 0 at time 0, and must not be written to."""

    @property
    def hazard(self) -> Floats:
        """h, shape (times, n). It is NaN at time 0 if it has no value there."""

    def jacobian(self, by_cumulative: Floats | None, by_hazard: Floats | None) -> Floats:
        """Return each patient's derivatives in the coefficients: shape (times, n, p)."""

    def gradient(
        self, by_cumulative: Floats | None, by_hazard: Floats | None, weights: Floats
    ) -> Floats:
        """Return their weighted sum over the patients: shape (times, p)."""


# Takes a block of patients and a number of times, and yields that many of the times at once.
Timeline = Callable[[Profiles, int], Iterator[tuple[slice, Hazards]]]


class Outline(NamedTuple):
    """The facts about a model's shape.

    Attributes
    ----------
    kind : str
        The key of its class in a saved file.
    knots : ndarray
        Of the baseline, in years.
    tvc_knots : dict
        Of each time-dependent term, in years.
    tail : str
        Completes "the predictor is ... after the last knot".
    cure_time : float or None
        When the excess hazard becomes zero, in a cure model.
    may_rise : bool
        Whether a negative excess hazard is by design, so that net survival may pass 1.
    automatic : bool
        Whether fpm chose its terms, so that the user has no formula that shows what is left out.
    edf : float or None
        The effective degrees of freedom, if the fit is penalised.
    smoothing : dict or None
        The multiplier of each penalty.
    laml : float or None
        The Laplace approximate marginal log-likelihood.
    """

    kind: str
    scale: str
    knots: Floats
    tvc_knots: dict[str, Floats]
    tail: str
    cure_time: float | None = None
    may_rise: bool = False
    automatic: bool = False
    edf: float | None = None
    smoothing: dict[str, float] | None = None
    laml: float | None = None


class Account(NamedTuple):
    """A model in the words of its summary.

    Attributes
    ----------
    ratio : str or None
        What exp(coefficient) is called, if it means anything.
    with_ratio, without_ratio : list of str
        The coefficients of covariates that have a single ratio, and of those that have none.
    penalised : sequence of str
        The coefficients of smooths, which mean nothing one by one and are not printed.
    """

    title: str
    lines: list[str]
    ratio: str | None
    with_ratio: list[str]
    without_ratio: list[str]
    penalised: Sequence[str] = ()


class HazardModel(Protocol):
    """An excess hazard with its coefficients."""

    @property
    def coefficients(self) -> Floats:
        """Shape (p,)."""

    @property
    def names(self) -> list[str]:
        """The name of each coefficient."""

    @property
    def covariates(self) -> Covariates:
        """Turns a frame into the columns of `Profiles`."""

    @property
    def outline(self) -> Outline:
        """The facts about its shape."""

    def at(self, times: Floats) -> Timeline:
        """Prepare for times that all patients share, which never descend and may be 0."""

    def cumulative_for(self, profiles: Profiles) -> Callable[[Floats], Floats]:
        """Return the function that gives H at a positive time of each patient's own."""

    def steepness(self, profiles: Profiles) -> float:
        """Return about how fast ln H can change in ln t, which sets the panels of integrals."""

    def influence(self, sample: Sample, information_root: Floats) -> Floats:
        """Return the derivative of the coefficients in each fitted row's weight: shape (n, p)."""

    def refit(self, sample: Sample) -> "HazardModel":
        """Fit again with the same knots, or raise `FpmError`."""

    def columns(self, sample: Sample) -> Floats:
        """Return the design at each row's exit, shape (n, p), by which nesting is judged."""

    def account(self, excess: bool, convention: str) -> Account:
        """Describe the model. `excess` says whether it was fitted with expected rates."""

    def to_document(self) -> dict[str, Any]:
        """Return all but the covariates and the coefficients, as data that JSON can hold."""
