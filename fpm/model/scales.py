"""How the linear predictor eta gives the cumulative excess hazard H."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats

# Far beyond any survival that floats can tell from 0, and small enough to square.
_LARGEST_LOG_HAZARD = 200.0


class Scale(NamedTuple):
    """One scale of the model.

    Attributes
    ----------
    description : str
        What the predictor is, with a slot for the word "excess".
    ratio : str or None
        What exp(coefficient) is, likewise.
    derivatives : callable
        Takes eta, and returns H and its first three derivatives in eta. They may be one array.
    inverse : callable
        Takes H, and returns eta.
    """

    description: str
    ratio: str | None
    derivatives: Callable[[Floats], tuple[Floats, Floats, Floats, Floats]]
    inverse: Callable[[Floats], Floats]


def _hazard(eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    # The cap is seldom needed, and costs nearly as much as the exponential.
    is_safe = np.max(eta, initial=0) < _LARGEST_LOG_HAZARD
    cumulative = np.exp(eta if is_safe else np.minimum(eta, _LARGEST_LOG_HAZARD))
    return cumulative, cumulative, cumulative, cumulative


def _odds(eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    cumulative = np.logaddexp(0, eta)
    failure, survival = np.exp(eta - cumulative), np.exp(-cumulative)
    return cumulative, failure, failure * survival, failure * survival * (survival - failure)


def _log_odds_of(cumulative: Floats) -> Floats:
    return np.log(np.expm1(cumulative))


def _probit(eta: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    from scipy.special import erfcx, log_ndtr

    mills = np.sqrt(2 / np.pi) / erfcx(eta / np.sqrt(2))
    second = mills * (mills - eta)
    return -log_ndtr(-eta), mills, second, second * (2 * mills - eta) - mills


def _probit_of(cumulative: Floats) -> Floats:
    from scipy.special import ndtri_exp

    return np.asarray(-ndtri_exp(-cumulative))


SCALES = {
    "hazard": Scale("log cumulative {}hazard", "{}hazard ratio", _hazard, np.log),
    "odds": Scale("log odds of {}death", "{}odds ratio", _odds, _log_odds_of),
    "probit": Scale("probit of {}death", None, _probit, _probit_of),
}

# Here the predictor gives h and not H, so this scale has an engine of its own.
LOG_HAZARD = "log_hazard"
