"""A simulated cohort of one cancer, to try things on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.life_table import LifeTable
from fpm.datasets.common import (
    DAYS_PER_YEAR,
    END_OF_FOLLOW_UP,
    draw_dates,
    exit_dates,
    population_rates,
    simulated_table,
)
from fpm.errors import suggests_keywords, whole_number
from fpm.running import seeds_from
from fpm.simulation.drawing import draw_cohort
from fpm.simulation.mortality import OLDEST_AGE

_FIRST_DIAGNOSIS = "2005-01-01"
_STAGES = np.array(["I", "II", "III", "IV"])
_STAGE_RATIOS = np.array([0.4, 0.7, 1.2, 2.8])


class Example(NamedTuple):
    """Simulated patients, and the simulated life table of the population they come from."""

    patients: pd.DataFrame
    table: LifeTable


@suggests_keywords
def load_example(n: int = 20_000, seed: int = 0) -> Example:
    """Simulate a cancer registry and its life table. No real person or place is in it.

    Adults are diagnosed from 2005 to 2019 and followed to 31 December 2020. Excess mortality
    rises with stage and deprivation, and falls over calendar time. It rises steeply at old ages,
    most of all soon after diagnosis, so its hazards are not proportional in age. The North is
    older and more deprived than the South and has higher background mortality, but a similar
    patient has only 5% more excess hazard there.

    Parameters
    ----------
    n : int
        The number of patients.
    seed : int
        The same seed gives the same patients.

    Returns
    -------
    patients : DataFrame
        With the columns ``id``, ``sex`` ("female", "male"), the dates ``birth``, ``diagnosis``
        and ``exit``, ``age`` (exact, at diagnosis), ``dead`` (0, 1), ``stage`` ("I" to "IV"),
        ``deprivation`` (1 to 5, the most deprived) and ``region`` ("North", "South").
    table : LifeTable
        By sex, region and deprivation, for ages 0 to 105 and the years 2000 to 2035.

    Examples
    --------
    >>> patients, table = fpm.datasets.load_example()
    >>> cohort = fpm.Cohort(
    ...     patients, table, diagnosis="diagnosis", exit="exit", event="dead", age="age"
    ... )
    """
    random = np.random.default_rng(seeds_from(seed, 1)[0])
    patients, table = _patients(whole_number("n", n, 1, 100_000_000), random), _life_table()
    early, lasting = _risks(patients)
    cohort = draw_cohort(
        patients, lambda time, _: _net_cumulative_hazard(time, early, lasting), table,
        age="age", diagnosis="diagnosis", end=END_OF_FOLLOW_UP, max_time=16, seed=random,
    )  # fmt: skip
    patients.insert(4, "exit", exit_dates(patients["diagnosis"], cohort.time))
    patients.insert(6, "dead", cohort.died.astype(np.int64))
    return Example(patients, table)


def _life_table() -> LifeTable:
    frame = population_rates({"region": ["North", "South"], "deprivation": range(1, 6)})
    gap = 0.14 * (frame["deprivation"] - 3) + np.where(frame["region"] == "North", 0.2, -0.15)
    # Social differences in mortality narrow among the oldest.
    gap *= np.interp(frame["age"], [65, OLDEST_AGE], [1, 0.2])
    frame["rate"] *= np.exp(gap)
    return simulated_table(frame)


def _patients(size: int, random: np.random.Generator) -> pd.DataFrame:
    north = random.random(size) < 0.45
    deprivation = 1 + (5 * random.random(size) ** np.where(north, 0.75, 1.3)).astype(np.int64)
    age = 18 + 81 * random.beta(np.where(north, 4.4, 3.5), 2.7)
    lateness = random.logistic(size=size) + 0.08 * (deprivation - 3)
    dates = draw_dates(age, _FIRST_DIAGNOSIS, random)
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "sex": np.where(random.random(size) < 0.52, "male", "female"),
            **dates,
            "stage": _STAGES[np.digitize(lateness, [-1.3, 0.1, 1.4])],
            "deprivation": deprivation,
            "region": np.where(north, "North", "South"),
        }
    )


def _risks(patients: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each patient's multipliers of the early and of the lasting excess hazard."""
    years = (patients["diagnosis"] - pd.Timestamp("2012-01-01")).dt.days / DAYS_PER_YEAR
    shared = _STAGE_RATIOS[pd.Index(_STAGES).get_indexer(patients["stage"])] * np.exp(
        0.06 * (patients["deprivation"] - 3)
        + 0.08 * (patients["sex"] == "male")
        + np.log(1.05) * (patients["region"] == "North")
        - 0.03 * years
    ).to_numpy(dtype=np.float64)
    age = patients["age"].to_numpy()
    years_past_60 = 6 * np.logaddexp(0, (age - 60) / 6)
    return shared * np.exp(0.075 * years_past_60), shared * np.exp(0.012 * years_past_60)


def _net_cumulative_hazard(time: Floats, early: Floats, lasting: Floats) -> Floats:
    return 0.06 * early * time / (time + 0.4) + 0.22 * lasting * np.log1p(time / 1.5)
