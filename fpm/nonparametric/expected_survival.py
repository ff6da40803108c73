"""Expected survival of patients whether or not they are still alive."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fpm.arrays import Floats, blocks
from fpm.data.calendar import date_text
from fpm.data.expected import Background
from fpm.data.records import Records
from fpm.data.windows import moment
from fpm.errors import FpmError, name_rows

_CELLS_PER_CHUNK = 50_000
# Follow-up that was rounded to months can end this long after the date that closed it.
_ROUNDING_OF_FOLLOW_UP = 1 / 12


def expected_survivors(placed: Background, weights: Floats, times: Floats) -> Iterator[Floats]:
    """Yield the weight expected to survive to the ascending `times`, a chunk of rows at a time."""
    width = len(times) + 4 * int(times[-1] + 2)
    for rows in blocks(len(placed), max(_CELLS_PER_CHUNK // width, 16)):
        hazard = placed.take(rows).steps(times[-1]).cumulative_hazard(times)
        yield np.exp(-hazard) @ weights[rows]


def mean_expected(placed: Background, weights: Floats, times: Floats, origin: float) -> Floats:
    """Return mean expected survival at `times` over that at `origin`: Ederer I's denominator."""
    totals = np.sum(list(expected_survivors(placed, weights, np.append(origin, times))), axis=0)
    return totals[1:] / totals[0] if totals[0] > 0 else np.full(len(times), np.nan)


def potential_follow_up(cohort: Records, closing: Any) -> tuple[Floats, str]:
    """Return how long each patient could have been followed, and the closing date in words.

    The dead could have been followed to `closing`, by default the cohort's last exit. The
    censored keep their own time.
    """
    dated = cohort.schema.diagnosis is not None
    if not dated and cohort.schema.year is None:
        raise FpmError(
            "Hakulinen's method needs the calendar time of diagnosis: give the Cohort diagnosis= "
            "or year=."
        )
    diagnosis = cohort.diagnosis_days if dated else cohort.year
    per_year = cohort.schema.days_per_year if dated else 1
    if closing is None:
        end = round(float((diagnosis + cohort.time * per_year).max()), 6)
    else:
        end = moment("closing", closing, dated)
    written = date_text(end) if dated else f"{end:.2f}"
    potential = (end - diagnosis) / per_year
    if (late := ~(cohort.time <= potential + _ROUNDING_OF_FOLLOW_UP)).any():
        raise FpmError(
            f"Follow-up ends after closing={written} in {name_rows(cohort.data.index, late)}. "
            "Give the date on which follow-up closed, or censor those rows on it."
        )
    potential = np.clip(potential, cohort.time, cohort.max_time)
    return np.where(cohort.died, potential, cohort.time), written
