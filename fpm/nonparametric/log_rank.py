"""A log-rank type test of equal net survival."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fpm.arrays import Floats, Ints
from fpm.data.cohort import Cohort
from fpm.data.columns import names_from
from fpm.errors import FpmError, listing, suggests_keywords, warn
from fpm.estimates.groups import columns_in_use, split
from fpm.estimates.request import read_request
from fpm.nonparametric.continuous.quadrature import integrate, refine
from fpm.nonparametric.continuous.risk_sets import nodes_for, risk_sums
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample, share
from fpm.nonparametric.study_design import require_cohort

MOST_GROUPS = 200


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
    """

    statistic: float
    df: int
    pvalue: float
    groups: pd.DataFrame
    cov: Floats

    def __repr__(self) -> str:
        return (
            f"Test of equal net survival: chi2({self.df}) = {self.statistic:.2f}, "
            f"p = {self.pvalue:.3g}\n{self.groups.to_string(index=False)}"
        )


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

    records = require_cohort(cohort)
    if records.table is None:
        raise FpmError("The test needs expected rates: give the Cohort a life table.")
    requests = [
        read_request(0, "net_survival", by=names_from(*each))
        for each in (("by", by), ("strata", strata))
    ]
    if both := set(requests[0].by) & set(requests[1].by):
        raise FpmError(f"{listing(both)} is in both by= and strata=. Keep it in one of them.")
    table = records.table
    columns = [name for each in requests for name in columns_in_use(records, each)]
    records = records.as_at_first_row(columns).joined().complete(columns)
    groups, layers = (split(records, request) for request in requests)
    if not 2 <= len(groups) <= MOST_GROUPS:
        raise FpmError(
            f"The test compares 2 to {MOST_GROUPS} groups, and by= makes {len(groups):,}. Name "
            "other columns, or merge groups."
        )
    codes = np.empty(len(records), dtype=np.intp)
    for group, rows in enumerate(groups.rows):
        codes[rows] = group
    patients = RiskSample.of(records, groups.counted, records.place(table))
    score, cov = np.zeros(len(groups)), np.zeros((len(groups), len(groups)))
    for rows in layers.rows:
        sample = patients.in_order(rows)
        _add_stratum(sample, codes[sample.rows], score, cov)
    statistic, df = _chi_squared(score, cov)
    if df < len(groups) - 1:
        warn(
            f"Only {df} of the {len(groups) - 1} comparisons could be made: some groups share no "
            "stratum and time of death with the others. Use fewer groups or strata."
        )
    name = "score" if "score" not in groups.keys.columns else "score_of_test"
    frame = groups.keys.assign(**{name: score})
    return LogRankResult(statistic, df, float(chdtrc(df, statistic)), frame, cov)


def _add_stratum(sample: RiskSample, codes: Ints, score: Floats, cov: Floats) -> None:
    present = np.unique(codes)
    if len(present) < 2:
        return
    paths = Paths(divide=sample.own)
    nodes = refine(nodes_for(sample, paths, sample.exit[-1:]), sample, paths)
    everyone, deaths, _ = _weights(sample, nodes)
    fatal = deaths > 0
    shares, squares = np.empty((2, len(present), fatal.sum()))
    for place, group in enumerate(present):
        own, own_deaths, own_squares = _weights(sample.take(np.flatnonzero(codes == group)), nodes)
        part = share(own, everyone)
        # The weight at risk grows by the weighted expected deaths.
        expected = own[2] - own[0]
        rises = everyone[1] - everyone[0], everyone[2] - everyone[1]
        share_of_expected = integrate((part[0], part[1], part[2]), rises)
        score[group] += (own_deaths - part[2] * deaths - expected + share_of_expected).sum()
        shares[place], squares[place] = part[2, fatal], own_squares[fatal]
    cross = shares @ squares.T
    cov[np.ix_(present, present)] += (
        np.diag(squares.sum(axis=1)) - cross - cross.T + (shares * squares.sum(axis=0)) @ shares.T
    )


def _weights(sample: RiskSample, nodes: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the weight at risk at each gap's start, middle and end, and that of its deaths."""
    sums = risk_sums(sample, Paths(divide=sample.own), nodes)
    start = sums.unscaled_total()
    end = start * np.exp(sums.growth)
    deaths, squares = sums.deaths * end, sums.variance * end**2
    at_risk = np.stack([start[::2], end[::2], end[::2] * np.exp(sums.growth[1::2])])
    return at_risk, deaths[::2] + deaths[1::2], squares[::2] + squares[1::2]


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
