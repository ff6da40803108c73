"""The maximum of the likelihood under a given quadratic penalty."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.model.likelihood import Expansion
from fpm.model.log_hazard.likelihood import HazardLikelihood

# Twice the gain that one more step promises, at which the coefficients are within 1e-5 of an SE.
CONVERGED = 1e-10
_MOST_ITERATIONS = 100
_MOST_HALVINGS = 40
_SMALLEST_EIGENVALUE = 1e-6


class Penalty(NamedTuple):
    """Half of (b - centre)' matrix (b - centre), which is taken from the log-likelihood."""

    matrix: Floats
    centre: Floats

    def at(self, coefficients: Floats) -> float:
        """Return the penalty."""
        distance = coefficients - self.centre
        return 0.5 * float(distance @ self.matrix @ distance)

    def root(self) -> Floats:
        """Return a matrix L for which L L' is `matrix`, whose diagonal may be vastly uneven."""
        size = np.sqrt(np.diag(self.matrix))
        safe = np.where(size > 0, size, 1)
        values, vectors = np.linalg.eigh(self.matrix / np.outer(safe, safe))
        return np.asarray(size[:, None] * vectors * np.sqrt(values.clip(0)))


class Peak(NamedTuple):
    """Where a climb ended.

    Attributes
    ----------
    expansion : Expansion
        Of the likelihood alone, so that a climb under another penalty can start from it.
    root : ndarray or None
        The Cholesky factor of the penalised information. None if no maximum was found.
    """

    coefficients: Floats
    expansion: Expansion
    root: Floats | None = None
    iterations: int = 0

    @classmethod
    def start(cls, likelihood: HazardLikelihood, coefficients: Floats) -> "Peak":
        """Begin at any coefficients."""
        return cls(coefficients, likelihood.expand(coefficients))

    @property
    def covariance_root(self) -> Floats:
        """A matrix L for which L L' is the inverse of the penalised information."""
        if self.root is None:
            return np.full_like(self.expansion.information, np.nan)
        return inverse_root(self.root)


def cholesky(matrix: Floats) -> Floats | None:
    """Return the lower Cholesky factor, or None if the matrix is not positive definite."""
    try:
        root = np.linalg.cholesky(matrix).astype(np.float64)
    except np.linalg.LinAlgError:
        return None
    return root if np.isfinite(np.diag(root)).all() else None


def inverse_root(root: Floats) -> Floats:
    """Turn a matrix's Cholesky factor into a root of its inverse."""
    from scipy.linalg.lapack import dtrtri

    return np.asarray(dtrtri(root, lower=1)[0].T)


def climb(
    likelihood: HazardLikelihood, penalty: Penalty, start: Peak, tolerance: float = CONVERGED
) -> Peak:
    """Use Newton's method, with absolute eigenvalues where the information is indefinite."""
    from scipy.linalg import cho_solve

    coefficients, expansion, _, before = start
    for iteration in range(before, before + _MOST_ITERATIONS):
        gradient = expansion.gradient - penalty.matrix @ (coefficients - penalty.centre)
        information = expansion.information + penalty.matrix
        if not (np.isfinite(information).all() and np.isfinite(expansion.value)):
            break
        if (root := cholesky(information)) is None:
            step = _repaired_step(information, gradient)
        else:
            step = cho_solve((root, True), gradient, check_finite=False)
            if gradient @ step < tolerance:
                return Peak(coefficients, expansion, root, iteration)
        height = expansion.value - penalty.at(coefficients)
        # Near the top the gain is smaller than the rounding of the sum, and the step must be taken.
        lowest = height - 1e-13 * (1 + abs(height))
        there = likelihood.expand(coefficients + step)
        if not there.value - penalty.at(coefficients + step) >= lowest:
            for _ in range(_MOST_HALVINGS):
                step = step / 2
                if (
                    likelihood.value(coefficients + step) - penalty.at(coefficients + step)
                    >= lowest
                ):
                    break
            else:
                break
            there = likelihood.expand(coefficients + step)
        coefficients, expansion = coefficients + step, there
    return Peak(coefficients, expansion, None, iteration)


def _repaired_step(information: Floats, gradient: Floats) -> Floats:
    size = np.sqrt(np.maximum(np.abs(np.diag(information)), 1e-300))
    values, vectors = np.linalg.eigh(information / np.outer(size, size))
    values = np.maximum(np.abs(values), _SMALLEST_EIGENVALUE)
    return np.asarray(vectors @ (gradient / size @ vectors / values) / size)
