"""Variances that are sums over the times of death."""

import numpy as np

from fpm.arrays import Floats, Ints
from fpm.nonparametric.risk_sample import running


def disease_variance(disease: Floats, lead: Floats, steps: Floats, at: Ints) -> Floats:
    """Return the variance of the crude probability of the disease after `at` steps.

    It is the sum over steps s of ``(lead[s] - (F(t) - F(s)))**2 * steps[s]``, where `disease`
    holds F after each step. Expanding the square makes it three running sums.
    """
    centre = disease + lead
    total, first, second = (running(steps * centre**power)[at] for power in range(3))
    final = np.concatenate([[0.0], disease])[at]
    return np.maximum(second - 2 * final * first + final**2 * total, 0)
