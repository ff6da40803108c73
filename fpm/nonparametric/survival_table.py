"""The whole life table of a cohort, interval by interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fpm.arrays import SAME_TIME
from fpm.data.cohort import Cohort
from fpm.errors import FpmError, choose, listing, suggests_keywords, warn
from fpm.estimates.request import Request, read_request
from fpm.nonparametric.intervals.breaks import read_breaks
from fpm.nonparametric.intervals.estimators import Intervals
from fpm.nonparametric.reliability import shortfalls
from fpm.nonparametric.standardisation import Analysis, GroupResult, Stretch
from fpm.nonparametric.study_design import prepare, require_cohort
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
        `expected`, `net_survival`, its `se`, `lower` and `upper`, `crude_disease` and
        `crude_other`. Pohar Perme is no ratio to expected survival, so its table shows the
        expected survival of Ederer II, on which the crude probabilities rest.
    """
    records = require_cohort(cohort)
    choose("method", method, _METHODS)
    edges = read_breaks(breaks, float(cohort.time.max()))
    ends = edges[1:][edges[:-1] <= cohort.time.max() + SAME_TIME]
    request = read_request(ends, _MEASURES, by=by, level=level, ci_scale=ci_scale)
    analysis, records, _, warnings, _ = prepare(
        records, request, method=method, breaks=edges, actuarial=actuarial, closing=closing
    )
    frames, results = zip(
        *(_table(analysis, request, group) for group in range(len(analysis.groups))), strict=True
    )
    keys = analysis.groups.keys
    if clashes := [name for name in keys.columns if name in frames[0].columns]:
        raise FpmError(f"by= names {listing(clashes)}, as does the table. Rename that column.")
    for warning in warnings + shortfalls(analysis, list(results)):
        warn(warning)
    keys = keys.take(np.repeat(np.arange(len(keys)), [len(frame) for frame in frames]))
    table = pd.concat([keys.reset_index(drop=True), pd.concat(frames, ignore_index=True)], axis=1)
    if (records.weights % 1 == 0).all():
        table = table.astype(dict.fromkeys(("at_risk", "deaths", "censored"), np.int64))
    return table


def _table(analysis: Analysis, request: Request, group: int) -> tuple[pd.DataFrame, GroupResult]:
    assert analysis.rules is not None
    rules, sample = analysis.rules, analysis.parts(group)[0][0].sample
    table = Intervals(sample, analysis.times, 0.0, analysis.method, rules)
    sums, (curves, opens, closes) = table.sums, table.curves(_MEASURES, with_variance=False)
    net, observed = curves["net_survival"], curves["all_cause_survival"]
    expected = sums.ederer2 if analysis.method == "pohar_perme" else table.expected
    lower, upper = life_table_limits(net, np.sqrt(net.variance), request)
    columns = {
        "start": rules.breaks[:-1],
        "end": rules.breaks[1:],
        "at_risk": sums.at_risk,
        "deaths": sums.deaths,
        "censored": sums.censored,
        "person_years": sums.person_years,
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
    shown = net._replace(value=net.value[sums.observed])
    result = GroupResult({"net_survival": shown}, [Stretch("", opens, closes, 0.0)], [])
    return pd.DataFrame(columns)[sums.observed], result
