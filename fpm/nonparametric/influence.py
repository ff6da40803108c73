"""Per-patient influence functions of the continuous-time estimates."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats
from fpm.data.records import Records
from fpm.errors import FpmError
from fpm.estimates.groups import Groups
from fpm.estimates.request import Request
from fpm.nonparametric.continuous.estimators import Continuous
from fpm.nonparametric.reliability import count, shortfalls, starts_late
from fpm.nonparametric.risk_sample import RiskSample
from fpm.nonparametric.standardisation import Analysis, Part, survival_behind, surviving_shares
from fpm.nonparametric.study_design import prepare


class Influence(NamedTuple):
    """Estimates, and their derivatives with respect to each patient's case weight.

    Attributes
    ----------
    cohort : Records
        The patients with no missing value in a column in use.
    groups : Groups
        Their groups; ``groups.rows`` are positions in `cohort`.
    estimate : ndarray, shape (groups, times)
    values : list of ndarray
        For each group, shape (its rows, times), NaN where the estimate is. The variance of the
        estimate is ``cohort.weights[rows] @ values**2``.
    notes : list of str
        What `estimate` would warn about.
    at_risk, reliable : ndarray, shape (groups, times)
        As `estimate` gives them.
    """

    cohort: Records
    groups: Groups
    estimate: Floats
    values: list[Floats]
    notes: list[str]
    at_risk: Floats
    reliable: Bools


def influence(cohort: Records, request: Request, weighting: str = "stratified") -> Influence:
    """Differentiate one measure, with net survival by Pohar Perme, at ``request.times``.

    Observed shares move with the weights, so the derivatives are those of `estimate` as a whole.
    """
    if len(request.measures) != 1 or request.measures[0] == "expected_survival":
        raise FpmError("Influence functions are for one net, all-cause or crude measure at a time.")
    analysis, cohort, _, warnings, notes = prepare(cohort, request, weighting=weighting)
    groups, asked = analysis.groups, np.searchsorted(analysis.times, request.times)
    results = [analysis.result(group, with_variance=False) for group in range(len(groups))]
    estimate = np.array([result.measures[request.measures[0]].value for result in results])
    values = [_of_group(analysis, group, estimate[group])[:, asked] for group in range(len(groups))]
    notes += warnings + shortfalls(analysis, results)
    counts = [count(analysis, group) for group in range(len(groups))]
    at_risk, _, reliable = (np.array(each) for each in zip(*counts, strict=True))
    reliable &= ~np.isnan(estimate) & np.array([[not starts_late(each)] for each in results])
    return Influence(
        cohort, groups, estimate[:, asked], values, notes, at_risk[:, asked], reliable[:, asked]
    )


def _of_group(analysis: Analysis, group: int, estimate: Floats) -> Floats:
    measure, members = analysis.measures[0], analysis.groups.rows[group]
    values = np.zeros((len(members), len(analysis.times)))
    parts = analysis.parts(group)[0]
    if not np.isnan(estimate).all():
        earlier = analysis.until_given(parts)
        weights = surviving_shares(np.array([part.share for part in parts]), earlier, measure)[0]
        for part, weight in zip(parts, weights, strict=True):
            own = _of_part(analysis, part, estimate if len(parts) > 1 else None, bool(earlier))
            values[np.searchsorted(members, part.sample.rows)] = weight * own
    values[:, np.isnan(estimate)] = np.nan
    return values


def _of_part(analysis: Analysis, part: Part, pooled: Floats | None, conditional: bool) -> Floats:
    """Differentiate a part's curve, and its pull on the `pooled` curve through its share."""
    sample, measure = part.sample, analysis.measures[0]
    value, slopes = _differentiate(sample, analysis.times, analysis.given, measure)
    if pooled is None:
        return slopes
    log_share = np.zeros((len(sample), 1))
    if conditional:
        alive, change = _differentiate(
            sample, np.array([analysis.given]), 0.0, survival_behind(measure)
        )
        log_share += change / alive if alive[0] > 0 else 0
    if analysis.internal:
        log_share[:, 0] += sample.counted / (sample.weights @ sample.counted)
    return slopes + log_share * (value - pooled)


def _differentiate(
    sample: RiskSample, times: Floats, origin: float, measure: str
) -> tuple[Floats, Floats]:
    curve = Continuous(sample, times, origin, "pohar_perme")
    value = curve.curves((measure,), with_variance=False).measures[measure].value
    slopes = np.zeros((len(sample), len(times)))
    for rows, chunk in curve.slopes(measure) if curve.known.any() else ():
        slopes[rows, curve.known] = chunk.T * sample.factor[rows, None]
    if sample.stratum is not None:
        # More of a stratum among the newly diagnosed lowers the weight of all its members.
        for stratum in range(int(sample.stratum.max()) + 1):
            members = sample.stratum == stratum
            counted = members & sample.counted
            slopes[counted] -= (
                sample.weights[members] @ slopes[members] / sample.weights[counted].sum()
            )
    return value, slopes
