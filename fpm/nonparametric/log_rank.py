"""A log-rank type test of equal net survival."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Floats
from fpm.data.cohort import Cohort, require_cohort
from fpm.data.columns import names_from
from fpm.errors import FpmError, listing, suggests_keywords, warn
from fpm.estimates.groups import Groups, columns_in_use, split
from fpm.estimates.request import read_request
from fpm.io.frames import Labels, label_of
from fpm.nonparametric.continuous.log_rank_scores import stratum_scores
from fpm.nonparametric.risk_sample import RiskSample
from fpm.nonparametric.study_design import (
    basis,
    mid_unit_exits,
    placed,
    require_one_stratum,
    sampled_unequally,
    whole_patients,
)

MOST_GROUPS = 200
_TITLE = "Test of equal net survival"


@dataclass(frozen=True, repr=False, eq=False)
class LogRankResult:
    """The result of `log_rank_test`.

    Attributes
    ----------
    statistic : float
        Chi-squared with `df` degrees of freedom if net survival is the same in all groups.
    df : int
    pvalue : float
    groups : DataFrame
        The group columns, and as `score` the weighted excess deaths beyond those expected if
        the groups were alike.
    cov : ndarray, shape (groups, groups)
        The covariance of the scores.
    title : str
        Names the test, its strata, and the window and selection that it answers for.
    notes : tuple of str
        The patients and the follow-up that were compared, and any warnings.
    labels : dict
        The data's labels of coded group columns.
    """

    statistic: float
    df: int
    pvalue: float
    groups: pd.DataFrame
    cov: Floats
    title: str = _TITLE
    notes: tuple[str, ...] = ()
    labels: Labels = field(default_factory=dict)

    def __repr__(self) -> str:
        shown = self.groups.copy()
        for name in self.labels.keys() & set(shown.columns):
            shown[name] = [label_of(self.labels[name], value) for value in shown[name]]
        heading = f"{self.title}: chi2({self.df}) = {self.statistic:.2f}, p = {self.pvalue:.3g}"
        return "\n".join([heading, shown.to_string(index=False), *self.notes])


@suggests_keywords
def log_rank_test(
    cohort: Cohort, by: str | Sequence[str], *, strata: str | Sequence[str] | None = None
) -> LogRankResult:
    """Test whether groups have the same net survival over the cohort's follow-up.

    Each group's excess deaths, with Pohar Perme's weights, are compared with its share of
    everyone's, as in relsurv's ``rs.diff``. Give the cohort a `max_time`: late follow-up of the
    very old carries large weights.

    Parameters
    ----------
    cohort : Cohort
    by : str or sequence of str
        The group columns.
    strata : str or sequence of str, optional
        Groups are compared within the strata of these columns, such as "age_group".

    Returns
    -------
    LogRankResult
        With `statistic`, `df` and `pvalue`.
    """
    from scipy.special import chdtrc

    records = require_cohort("log_rank_test()", cohort)
    if records.table is None:
        raise FpmError("The test needs expected rates: give the Cohort a life table.")
    requests = [
        read_request(0, "net_survival", by=names_from(*each))
        for each in (("by", by), ("strata", strata))
    ]
    if both := set(requests[0].by) & set(requests[1].by):
        raise FpmError(
            listing(both) + advice(" is in both {by} and strata=. Keep it in one of them.")
        )
    table = records.table
    columns = [name for each in requests for name in columns_in_use(records, each)]
    records, warnings, notes = whole_patients(records, columns)
    require_one_stratum(records, table, "The test")
    groups, layers = (split(records, request) for request in requests)
    if not 2 <= len(groups) <= MOST_GROUPS:
        raise FpmError(
            f"The test compares 2 to {MOST_GROUPS} groups, and "
            + advice("{by} makes ")
            + f"{len(groups):,}. Name other columns, or merge groups."
        )
    codes = np.empty(len(records), dtype=np.intp)
    for group, rows in enumerate(groups.rows):
        codes[rows] = group
    own = placed(records, table, "The test")
    patients = RiskSample.of(records, groups.counted, own, mid_unit=mid_unit_exits(records))
    if records.schema.weight_type == "sampling":
        # Scores then count patients, whatever the scale of the weights.
        scale = records.weights[records.first_rows()].mean()
        patients = replace(patients, weights=patients.weights / scale)
    score, cov = np.zeros(len(groups)), np.zeros((len(groups), len(groups)))
    for rows in layers.rows:
        sample = patients.in_order(rows).withdrawn_by_halves()
        present, own_codes = np.unique(codes[sample.rows], return_inverse=True)
        if len(present) > 1:
            own_score, own_cov = stratum_scores(sample, own_codes, sampled_unequally(records))
            score[present] += own_score
            cov[np.ix_(present, present)] += own_cov
    statistic, df = _chi_squared(score, cov)
    if df < len(groups) - 1:
        warnings.append(
            f"Only {df} of the {len(groups) - 1} comparisons could be made: some groups share no "
            "stratum and time of death with the others. Use fewer groups or strata."
        )
    for warning in warnings:
        warn(warning)
    name = "score" if "score" not in groups.keys.columns else "score_of_test"
    within = [f"within strata of {listing(requests[1].by, write=str)}"] if requests[1].by else []
    return LogRankResult(
        statistic,
        df,
        float(chdtrc(df, statistic)),
        groups.keys.assign(**{name: score}),
        cov,
        title="; ".join([_TITLE, *within, *records.qualifiers()]),
        notes=(basis(records, requests[0]), _compared(patients, groups), *notes, *warnings),
        labels={name: groups.labels[name] for name in requests[0].by if name in groups.labels},
    )


def _compared(patients: RiskSample, groups: Groups) -> str:
    """Say over which years at least two groups were followed, and whose follow-up was shorter."""
    opens = np.array([patients.entry[rows].min() for rows in groups.rows])
    closes = np.array([patients.exit[rows].max() for rows in groups.rows])
    start, end = np.sort(opens)[1], np.sort(closes)[-2]
    shorter = [
        f"{groups.describe(group)} from {opens[group]:.3g} to {closes[group]:.3g}"
        for group in np.flatnonzero(closes - opens < 0.9 * (end - start)).tolist()
    ]
    but = f", but {listing(shorter, 4, str)}" if shorter else ""
    return f"Groups are compared from {start:.3g} to {end:.3g} years after diagnosis{but}."


def _chi_squared(score: Floats, cov: Floats) -> tuple[float, int]:
    spread = np.sqrt(np.maximum(np.diag(cov), 0))
    used = spread > 1e-6 * max(spread.max(), 1)
    if used.sum() < 2:
        raise FpmError(
            "No death occurs while two groups are at risk in the same stratum, so there is "
            "nothing to test. Use fewer groups or strata."
        )
    spread = spread[used]
    sizes, directions = np.linalg.eigh(cov[np.ix_(used, used)] / np.outer(spread, spread))
    kept = sizes > 1e-8
    parts = directions[:, kept].T @ (score[used] / spread)
    return float(parts**2 @ (1 / sizes[kept])), int(kept.sum())
