"""Choose the smoothing that maximises the Laplace approximate marginal likelihood (LAML)."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.model.log_hazard.likelihood import HazardLikelihood, crude_log_rate
from fpm.model.log_hazard.penalised import CONVERGED, Peak, Penalty, cholesky, climb, inverse_root

_FLAT_GRADIENT = 1e-4
_LONGEST_STEP = 4.0
_MOST_STEPS = 60
_MOST_HALVINGS = 8
# How far ln(lambda) may go from its start. A term is then a straight line to every digit.
_WIDEST_RANGE = 30.0
_ROUNDING = 1e-5


class Smoothed(NamedTuple):
    """The fit at one choice of smoothing.

    Attributes
    ----------
    log_multipliers : ndarray, shape (penalties,)
    information : ndarray
        The one in the determinant: the observed, or else that of the deaths alone.
    inverse : ndarray
        The inverse of that information plus the penalty.
    """

    log_multipliers: Floats
    penalty: Penalty
    peak: Peak
    laml: float
    information: Floats
    inverse: Floats

    @property
    def edf(self) -> Floats:
        """The effective degrees of freedom of each coefficient."""
        return np.asarray(np.einsum("pq,pq->p", self.inverse, self.information))


class Choice(NamedTuple):
    """Where the search ended, whether LAML is flat there, and whether it needed the fallback."""

    likelihood: HazardLikelihood
    fit: Smoothed
    settled: bool
    in_deaths: bool


class Criterion(NamedTuple):
    """LAML as a function of the log multipliers of diagonal penalties, shape (penalties, p)."""

    likelihood: HazardLikelihood
    diagonals: Floats
    prior: Penalty
    in_deaths: bool = False
    tolerance: float = CONVERGED

    def at(self, log_multipliers: Floats, start: Peak) -> Smoothed:
        """Fit at this smoothing. LAML is minus infinity where that fails."""
        diagonal = np.exp(log_multipliers) @ self.diagonals
        penalty = Penalty(self.prior.matrix + np.diag(diagonal), self.prior.centre)
        peak = climb(self.likelihood, penalty, start, self.tolerance)
        information, root = peak.expansion.information, peak.root
        if self.in_deaths and root is not None:
            information = self.likelihood.information_in_deaths(peak.coefficients)
            root = cholesky(information + penalty.matrix)
        if root is None:
            return Smoothed(
                log_multipliers, penalty, peak, -np.inf, information, information * np.nan
            )
        held = np.diag(self.prior.matrix) > 0
        log_size = np.log(diagonal[diagonal > 0]).sum()
        log_size += np.linalg.slogdet(self.prior.matrix[np.ix_(held, held)])[1]
        log_size += np.count_nonzero((diagonal == 0) & ~held) * np.log(2 * np.pi)
        laml = peak.expansion.value - penalty.at(peak.coefficients)
        laml += log_size / 2 - np.log(np.diag(root)).sum()
        half = inverse_root(root)
        return Smoothed(log_multipliers, penalty, peak, float(laml), information, half @ half.T)

    def derivatives(self, fit: Smoothed) -> tuple[Floats, Floats]:
        """Return the gradient, and minus the Hessian as if the information did not change."""
        coefficients, half = fit.peak.coefficients, fit.peak.covariance_root
        parts = np.exp(fit.log_multipliers)[:, None] * self.diagonals
        total = parts.sum(axis=0)
        shares, pulls = parts / np.where(total > 0, total, 1), parts * coefficients
        moves = -(pulls @ half) @ half.T
        direct = (shares.sum(axis=1) - pulls @ coefficients - parts @ np.diag(fit.inverse)) / 2
        change = self.likelihood.trace_gradient(coefficients, fit.inverse, self.in_deaths)
        curvature = (shares @ shares.T - parts @ fit.inverse**2 @ parts.T) / 2 + moves @ pulls.T
        return direct - moves @ change / 2, curvature - np.diag(direct)


def choose_smoothing(likelihood: HazardLikelihood, diagonals: Floats, prior: Penalty) -> Choice:
    """Maximise LAML. Where a singular information attracts the search, use that of the deaths."""
    coefficients = np.eye(len(likelihood.basis))[0] * crude_log_rate(likelihood.sample)
    start = Peak.start(likelihood, coefficients)
    # Each penalty begins as strong as the data, in its middling direction.
    scale = np.diag(start.expansion.information).clip(1e-8)
    first = np.array([np.log(scale[own > 0] / own[own > 0]).mean() for own in diagonals])
    for in_deaths in (False, True):
        criterion = Criterion(likelihood, diagonals, prior, in_deaths)
        fit, settled = _search(criterion, first, start)
        while settled and (finer := criterion.likelihood.finer(fit.peak.coefficients)):
            criterion = criterion._replace(likelihood=finer)
            again = Peak.start(finer, fit.peak.coefficients)._replace(
                iterations=fit.peak.iterations
            )
            fit, settled = _search(criterion, fit.log_multipliers, again)
        if settled and fit.edf.sum() > 0 and (np.sign(diagonals) @ fit.edf > -0.01).all():
            break
    return Choice(criterion.likelihood, fit, settled, in_deaths)


def _search(criterion: Criterion, first: Floats, start: Peak) -> tuple[Smoothed, bool]:
    """Use Newton's method on the log multipliers, with a secant correction of its Hessian."""
    for smoother in (0, 4, 8, 16):
        if (fit := criterion.at(first + smoother, start)).laml > -np.inf:
            break
    else:
        return fit, False
    correction, last = np.zeros((len(first),) * 2), None
    for _ in range(_MOST_STEPS):
        gradient, curvature = criterion.derivatives(fit)
        free = np.abs(fit.log_multipliers + np.sign(gradient) - first) < _WIDEST_RANGE
        if np.abs(gradient[free]).max(initial=0) < _FLAT_GRADIENT:
            return fit, True
        if last is not None:
            correction = _secant(correction, last[0], last[1] - gradient, (curvature + last[2]) / 2)
        step = _step(gradient, curvature, correction, free)
        for _ in range(_MOST_HALVINGS):
            there = criterion.at(fit.log_multipliers + step, fit.peak)
            if there.laml >= fit.laml - _ROUNDING:
                break
            step = step / 2
        else:
            return fit, False
        fit, last = there, (step, gradient, curvature)
    return fit, False


def _secant(correction: Floats, step: Floats, fall: Floats, curvature: Floats) -> Floats:
    """Add what the last step showed the Hessian to lack, if that step was short enough to tell."""
    if np.abs(step).max() > 1:
        return np.zeros_like(correction)
    lacking = fall - (curvature + correction) @ step
    if abs(lacking @ step) < 0.1 * np.linalg.norm(lacking) * np.linalg.norm(step) + 1e-300:
        return correction
    return correction + np.outer(lacking, lacking) / (lacking @ step)


def _step(gradient: Floats, curvature: Floats, correction: Floats, free: np.ndarray) -> Floats:
    # Towards an infinite multiplier, gradient and curvature decay alike and Newton's step is 1.
    levelling = (
        (gradient > 0)
        & (gradient < 0.05)
        & (np.abs(np.diag(curvature) - gradient) < 0.2 * gradient)
    )
    moving = free & (np.abs(gradient) > _FLAT_GRADIENT / 10)
    step = np.where(moving & levelling, _LONGEST_STEP, 0.0)
    if (rest := moving & ~levelling).any():
        values, vectors = np.linalg.eigh((curvature + correction)[np.ix_(rest, rest)])
        along = gradient[rest] @ vectors / np.maximum(np.abs(values), 1e-7)
        newton = vectors @ along.clip(-_LONGEST_STEP, _LONGEST_STEP)
        step[rest] = newton * _LONGEST_STEP / max(np.abs(newton).max(), _LONGEST_STEP)
    return step
