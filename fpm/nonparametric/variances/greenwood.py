"""Variances that are sums over the times of death."""

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.nonparametric.risk_sample import running

# A standard error this far out moves the coverage of 95% limits by under half a point.
_LEEWAY = 1.02


def disease_variance(disease: Floats, lead: Floats, steps: Floats, at: Ints) -> Floats:
    """Return the variance of the crude probability of the disease after `at` steps.

    It is the sum over steps s of ``(lead[s] - (F(t) - F(s)))**2 * steps[s]``, where `disease`
    holds F after each step. Expanding the square makes it three running sums.
    """
    centre = disease + lead
    total, first, second = (running(steps * centre**power)[at] for power in range(3))
    final = np.concatenate([[0.0], disease])[at]
    return np.maximum(second - 2 * final * first + final**2 * total, 0)


def within_reach(usual: Floats, sandwich: Floats) -> Floats:
    """Keep the variance that other programs print, as far as it lies near the sandwich."""
    return np.clip(usual, sandwich / _LEEWAY**2, sandwich * _LEEWAY**2)


def untied_share(deaths: Floats, squares: Floats) -> Floats:
    """Return the share of a risk set left when all but one of its tied deaths have gone.

    `deaths` is the weight that dies over the weight at risk, and `squares` its squared weights
    over the square of that. Dividing `squares` by the result gives d / (n (n - d + 1)) for
    equal weights: Greenwood's term where ties are heavy, and Aalen's where there are none.
    """
    untied = squares / (deaths + 1e-300)
    untied += 1 - deaths
    return untied.clip(1e-300, 1, out=untied)
