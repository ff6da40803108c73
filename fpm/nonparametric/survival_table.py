"""The whole life table of a cohort, interval by interval."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fpm.advice import advice
from fpm.arrays import SAME_TIME, Floats
from fpm.data.cohort import Cohort, require_cohort
from fpm.errors import FpmError, choose, listing, suggests_keywords, warn
from fpm.estimates.request import Request, read_request
from fpm.nonparametric.analysis import Analysis, GroupResult
from fpm.nonparametric.intervals.breaks import read_breaks
from fpm.nonparametric.intervals.estimators import Intervals
from fpm.nonparametric.intervals.risk_sets import IntervalSums
from fpm.nonparametric.pooling import Mixture
from fpm.nonparametric.reliability import as_counts, review
from fpm.nonparametric.study_design import basis, prepare
from fpm.nonparametric.variances.limits import life_table_limits

_METHODS = ("pohar_perme", "ederer1", "ederer2", "hakulinen")
_MEASURES = ("net_survival", "all_cause_survival", "crude_disease", "crude_other")


@suggests_keywords
def survival_table(
    cohort: Cohort,
    breaks: ArrayLike | str,
    *,
    method: str = "pohar_perme",
    actuarial: bool = False,
    by: str | Sequence[str] | None = None,
    level: float = 0.95,
    ci_scale: str | None = None,
    closing: Any = None,
) -> pd.DataFrame:
    """Return the life table that lies behind ``estimate(..., breaks=)``.

    Parameters
    ----------
    cohort : Cohort
    breaks : array_like or {"monthly", "registry"}
        Intervals from 0, each including its start. Named schedules run to the end of follow-up.
    method : {"pohar_perme", "ederer1", "ederer2", "hakulinen"}
    actuarial, by, level, ci_scale, closing
        As for `estimate`.

    Returns
    -------
    DataFrame
        One row for each group and interval with follow-up: the group columns, `start`, `end`,
        `at_risk`, `deaths`, `censored` and `person_years`; `interval_observed`,
        `interval_expected` and `interval_net`; and from diagnosis `observed`, `observed_se`,
        `expected`, `net_survival`, its `se`, `lower` and `upper`, `crude_disease`,
        `crude_other` and `reliable`. Pohar Perme is no ratio to expected survival, so its table
        shows the expected survival of Ederer II, on which the crude probabilities rest.
        Its ``attrs`` hold a `title` that names the window and the selection, the `basis`, and
        the `notes`.
    """
    records = require_cohort("survival_table()", cohort)
    choose("method", method, _METHODS)
    edges = read_breaks(breaks, float(cohort.time.max()))
    ends = edges[1:][edges[:-1] <= cohort.time.max() + SAME_TIME]
    request = read_request(ends, _MEASURES, by=by, level=level, ci_scale=ci_scale)
    ready = prepare(
        records, request, method=method, breaks=edges, actuarial=actuarial, closing=closing
    )
    analysis, records = ready.analysis, ready.cohort
    columns, results = zip(
        *(_table(analysis, request, group) for group in range(len(analysis.groups))), strict=True
    )
    keys = analysis.groups.keys
    if clashes := [name for name in keys.columns if name in columns[0]]:
        raise FpmError(
            advice("{by} names ") + f"{listing(clashes)}, as does the table. Rename that column."
        )
    at_risk, _, reliable, warnings, notes = review(ready, list(results), chosen_times=False)
    for warning in warnings:
        warn(warning)
    shown = np.array([result.shown for result in results])
    values = {name: np.array([each[name] for each in columns])[shown] for name in columns[0]}
    values["at_risk"] = at_risk[shown]
    for name in ("at_risk", "deaths", "censored"):
        values[name] = as_counts(values[name], records.heads)
    name = "reliable" if "reliable" not in keys.columns else "reliable_estimate"
    values[name] = reliable[shown] & ~np.isnan(values["net_survival"])
    groups = np.nonzero(shown)[0]
    table = pd.DataFrame(
        {name: column.array.take(groups) for name, column in keys.items()} | values
    )
    table.attrs = {
        "title": "; ".join(["Net survival", *ready.qualifiers]),
        "basis": basis(records, request),
        "notes": tuple(map(str, [*notes, *warnings])),
    }
    return table


def _table(
    analysis: Analysis, request: Request, group: int
) -> tuple[dict[str, Floats], GroupResult]:
    """Return a group's columns over all the intervals, and its result."""
    parts = analysis.standardisation.parts(analysis.patients, group)[0]
    mixture = Mixture(parts, analysis.estimator, analysis.times, 0.0, from_diagnosis=True)
    table, sample = mixture.later[0], parts[0].sample
    assert isinstance(table, Intervals)
    rules, sums, curves = table.rules, table.sums, {name: table.curve(name) for name in _MEASURES}
    net, observed = curves["net_survival"], curves["all_cause_survival"]
    if analysis.unequal:
        net, observed = (
            curves[name]._replace(variance=mixture.sandwiches([name])[name])
            for name in _MEASURES[:2]
        )
    weighted = (sample.copies != sample.weights).any()
    heads = IntervalSums(replace(sample, weights=sample.copies), rules) if weighted else sums
    expected = sums.ederer2 if analysis.method == "pohar_perme" else table.expected
    lower, upper = life_table_limits(net, np.sqrt(net.variance), request)
    columns = {
        "start": rules.breaks[:-1],
        "end": rules.breaks[1:],
        "at_risk": heads.at_risk,
        "deaths": heads.deaths,
        "censored": heads.censored,
        "person_years": heads.person_years,
        "interval_observed": table.observed.survival,
        "interval_expected": expected,
        "interval_net": table.net.survival,
        "observed": observed.value,
        "observed_se": np.sqrt(observed.variance),
        "expected": np.where(table.known, np.cumprod(expected), np.nan),
        "net_survival": net.value,
        "se": np.sqrt(net.variance),
        "lower": lower,
        "upper": upper,
        "crude_disease": curves["crude_disease"].value,
        "crude_other": curves["crude_other"].value,
    }
    # Intervals without follow-up are not shown, so they need no explanation.
    result = GroupResult({"net_survival": net}, mixture.stretches(), [], sums.observed)
    return columns, result
