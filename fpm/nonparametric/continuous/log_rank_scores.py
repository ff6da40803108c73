"""The scores of the test of equal net survival within one stratum, and their covariance."""

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.nonparametric.continuous.derivatives import Multiplier, patient_totals
from fpm.nonparametric.continuous.quadrature import integrate, refine
from fpm.nonparametric.continuous.risk_sets import RiskSums, nodes_for, risk_sums
from fpm.nonparametric.continuous.weights import Paths
from fpm.nonparametric.risk_sample import RiskSample, share
from fpm.nonparametric.variances.greenwood import untied_share, within_reach


def stratum_scores(sample: RiskSample, codes: Ints, robust: bool) -> tuple[Floats, Floats]:
    """Score the groups, which `codes` number from 0. If `robust`, the covariance is a sandwich."""
    paths, size = Paths(divide=sample.own), int(codes.max()) + 1
    nodes = refine(nodes_for(sample, paths, sample.exit[-1:]), sample, paths)
    sums = risk_sums(sample, paths, nodes)
    everyone, deaths, all_squares = _weights(sums)
    fatal, rises = deaths > 0, (everyone[1] - everyone[0], everyone[2] - everyone[1])
    score, (shares, squares), parts = np.empty(size), np.empty((2, size, fatal.sum())), []
    for group in range(size):
        members = sample.take(np.flatnonzero(codes == group))
        own, own_deaths, own_squares = _weights(risk_sums(members, Paths(members.own), nodes))
        part = share(own, everyone)
        # The weight at risk grows by the weighted expected deaths.
        expected = own[2] - own[0]
        share_of_expected = integrate((part[0], part[1], part[2]), rises)
        score[group] = (own_deaths - part[2] * deaths - expected + share_of_expected).sum()
        shares[group], squares[group] = part[2, fatal], own_squares[fatal]
        parts += [part[1:].T.ravel()] if robust else []
    if robust:
        return score, _sandwich(sample, codes, sums, parts)
    at_risk = everyone[2, fatal]
    untied = untied_share(deaths[fatal] / at_risk, all_squares[fatal] / at_risk**2)
    squares = within_reach(squares, squares * untied)
    cross, summed = shares @ squares.T, squares.sum(axis=0)
    return score, np.diag(squares.sum(axis=1)) - cross - cross.T + (shares * summed) @ shares.T


def _weights(sums: RiskSums) -> tuple[Floats, Floats, Floats]:
    """Return the weight at risk at each gap's start, middle and end, and that of its deaths."""
    start = sums.unscaled_total()
    end = start * np.exp(sums.growth)
    deaths, squares = sums.deaths * end, sums.variance * end**2
    at_risk = np.stack([start[::2], end[::2], end[::2] * np.exp(sums.growth[1::2])])
    return at_risk, deaths[::2] + deaths[1::2], squares[::2] + squares[1::2]


def _sandwich(sample: RiskSample, codes: Ints, sums: RiskSums, parts: list[Floats]) -> Floats:
    """Add up the products of the patients' residuals. `parts` are the groups' shares by gap.

    A residual is the patient's weighted excess deaths beyond the common excess hazard, summed
    over gaps with the factor 1 for their own group less each group's share.
    """
    unit = share(sums.unscaled_total(), sums.total)
    start, end = unit * (1 + sums.growth / 2), unit * (sums.growth / 2 - 1 - sums.deaths)
    factors = [*(-part for part in parts), np.ones(len(unit))]
    terms = [Multiplier(0, place, start * each, end * each) for place, each in enumerate(factors)]
    on_death, last = [unit * each for each in factors], np.array([len(unit)])
    residuals = np.empty((len(sample), len(parts)))
    for rows, totals in patient_totals(sample, Paths(sample.own), sums, last, terms, on_death):
        residuals[rows] = totals[:-1, 0].T
        residuals[np.arange(rows.start, rows.stop), codes[rows]] += totals[-1, 0]
    residuals *= sample.weights[:, None]
    if sample.patient is not None:
        units = np.unique(sample.patient, return_inverse=True)[1]
        residuals = np.column_stack([np.bincount(units, each) for each in residuals.T])
    return residuals.T @ residuals
