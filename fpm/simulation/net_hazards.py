"""Times of death from the disease, under a user's function or a fitted model."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.patients import Patients
from fpm.errors import FpmError, NegativeHazardWarning, counted, name_rows, warn
from fpm.postestimation.fitted import Fitted
from fpm.simulation.inversion import first_passage

NetHazard = Callable[[Floats, pd.DataFrame], Any]

# A flat curve may wobble by this much in floating point.
_ROUNDING = 1e-9


def times_from_function(
    net: NetHazard, frame: pd.DataFrame, targets: Floats, horizon: float
) -> Floats:
    """Invert a function, after checking that it is a cumulative hazard."""

    def evaluate(time: Floats) -> Floats:
        value = np.asarray(net(time.copy(), frame), dtype=np.float64)
        if value.shape != time.shape:
            raise FpmError(
                f"net(time, patients) must return one value for each patient, shape {time.shape}, "
                f"not {value.shape}. Write it with NumPy functions of the array `time`."
            )
        return value

    def checked(time: Floats) -> Floats:
        value = evaluate(time)
        if (bad := ~(value >= 0)).any():
            raise FpmError(
                f"The net cumulative hazard is negative or missing for "
                f"{name_rows(frame.index, bad)}, as at {time[bad][0]:.3g} years. Return H itself, "
                "not its logarithm, and check the columns it reads for missing values."
            )
        return value

    # A function of log time may be undefined at 0, which is no fault.
    with np.errstate(all="ignore"):
        late_start = evaluate(np.zeros(len(frame))) > _ROUNDING
    if late_start.any():
        raise FpmError(
            f"The net cumulative hazard is not 0 at time 0 for {name_rows(frame.index, late_start)}"
            ". Return H, where net survival is exp(-H): not the hazard, and not the survival."
        )
    passage = first_passage(checked, targets, horizon)
    if (falls := passage.rise > _ROUNDING).any():
        raise FpmError(
            f"The net cumulative hazard falls over time for {name_rows(frame.index, falls)}, so "
            "no times of death have that distribution. Make it level off instead."
        )
    return passage.time


def times_from_fit(fitted: Fitted, patients: Patients, targets: Floats, horizon: float) -> Floats:
    """Invert each patient's fitted curve, and say where that curve is not a distribution."""
    if not fitted.converged:
        raise FpmError("The fit did not converge, so it defines no truth. Fit a simpler model.")
    for note in fitted.extrapolation(horizon):
        warn(note)
    cumulative = fitted.predictor.cumulative_for(fitted.profiles(fitted.as_spelt(patients), None))
    passage = first_passage(cumulative, targets, horizon)
    if (rising := passage.rise > _ROUNDING).any():
        warn(
            f"Fitted net survival rises over time for {counted(rising.sum(), 'patient')}, and "
            "deaths cannot be undone. They are drawn from the lowest value reached so far, which "
            f"is up to {100 * passage.rise.max():.2g} percentage points below a patient's fitted "
            f"curve, and {100 * passage.rise.mean():.2g} below the average one. If that matters, "
            "draw from a simpler model or lower max_time.",
            NegativeHazardWarning,
        )
    return passage.time
