"""Simulated mortality of the general population."""

import numpy as np
from numpy.typing import ArrayLike

from fpm.arrays import Floats

OLDEST_AGE = 105


def western_rates(age: ArrayLike, year: ArrayLike, male: ArrayLike) -> Floats:
    """Return invented death rates of the size seen in western Europe around the year 2000.

    They add infant mortality and a constant to a Gompertz curve that bends at the oldest ages.
    Mortality falls over calendar time, least among the oldest.
    """
    age, year = np.asarray(age, dtype=np.float64), np.asarray(year, dtype=np.float64)
    ageing = np.where(male, 0.031 * np.exp(0.102 * (age - 70)), 0.0175 * np.exp(0.112 * (age - 70)))
    rates = 0.005 * np.exp(-3 * age) + np.where(male, 4e-4, 1.5e-4) + ageing / (1 + 0.5 * ageing)
    yearly_fall = np.interp(age, [70, OLDEST_AGE], [0.018, 0.002])
    return rates * np.exp(-yearly_fall * (year - 2000))
