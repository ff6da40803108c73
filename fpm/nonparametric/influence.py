"""Per-patient influence functions of the continuous-time estimates."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats
from fpm.data.records import Records
from fpm.errors import FpmError
from fpm.estimates.groups import Groups
from fpm.estimates.request import Request
from fpm.nonparametric.reliability import review
from fpm.nonparametric.study_design import prepare


class Influence(NamedTuple):
    """Estimates, and their derivatives with respect to each row's case weight.

    Attributes
    ----------
    cohort : Records
        The patients with no missing value in a column in use, with their adjoining spans joined.
    groups : Groups
        Their groups; ``groups.rows`` are positions in `cohort`.
    estimate : ndarray, shape (groups, times)
    values : list of ndarray
        For each group, shape (its rows, times), NaN where the estimate is. `Units.independent`
        turns them into errors whose squares add up to the variance.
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
    ready = prepare(cohort, request, weighting=weighting)
    analysis = ready.analysis
    asked = np.searchsorted(analysis.times, request.times)
    results, values = [], []
    for group in range(len(analysis.groups)):
        result, derivatives = analysis.with_influences(group)
        results.append(result)
        values.append(derivatives[:, asked])
    estimate = np.array([each.measures[request.measures[0]].value[asked] for each in results])
    at_risk, _, reliable, warnings, _ = review(ready, results)
    reliable = reliable[:, asked] & ~np.isnan(estimate)
    return Influence(
        ready.cohort, analysis.groups, estimate, values, warnings, at_risk[:, asked], reliable
    )
