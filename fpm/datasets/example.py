"""A simulated cohort of one cancer, to try things on."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.data.life_table import LifeTable
from fpm.errors import suggests_keywords, whole_number
from fpm.running import seeds_from
from fpm.simulation.drawing import draw_cohort
from fpm.simulation.mortality import OLDEST_AGE, western_rates

_DAYS_PER_YEAR = 365.24
_FIRST_DIAGNOSIS, _LAST_DIAGNOSIS, _END = "2005-01-01", "2019-12-31", "2020-12-31"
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
    older and more deprived than the South and has higher background mortality, but a like patient
    has only 5% more excess hazard there.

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
        age="age", diagnosis="diagnosis", end=_END, max_time=16, seed=random,
    )  # fmt: skip
    days = np.maximum(np.rint(cohort.time * _DAYS_PER_YEAR), 1).astype("timedelta64[D]")
    patients.insert(4, "exit", patients["diagnosis"].to_numpy() + days)
    patients.insert(6, "dead", cohort.died.astype(np.int64))
    return Example(patients, table)


def _life_table() -> LifeTable:
    keys = {
        "sex": ["female", "male"],
        "region": ["North", "South"],
        "deprivation": range(1, 6),
        "year": range(2000, 2036),
        "age": range(OLDEST_AGE + 1),
    }
    frame = pd.MultiIndex.from_product(keys.values(), names=list(keys)).to_frame(index=False)
    gap = 0.14 * (frame["deprivation"] - 3) + np.where(frame["region"] == "North", 0.2, -0.15)
    # Social differences in mortality narrow among the oldest.
    gap *= np.interp(frame["age"], [65, OLDEST_AGE], [1, 0.2])
    frame["rate"] = western_rates(frame["age"], frame["year"], frame["sex"] == "male") * np.exp(gap)
    table = LifeTable(frame, age="age", year="year", by=list(keys)[:3], rate="rate")
    table.source = "a simulated population"
    return table


def _patients(size: int, random: np.random.Generator) -> pd.DataFrame:
    north = random.random(size) < 0.45
    deprivation = 1 + (5 * random.random(size) ** np.where(north, 0.75, 1.3)).astype(np.int64)
    age = 18 + 81 * random.beta(np.where(north, 4.4, 3.5), 2.7)
    lateness = random.logistic(size=size) + 0.08 * (deprivation - 3)
    first, last = np.datetime64(_FIRST_DIAGNOSIS), np.datetime64(_LAST_DIAGNOSIS)
    diagnosis = first + random.integers((last - first).astype(int), size=size, endpoint=True)
    days_lived = np.ceil(age * _DAYS_PER_YEAR)
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "sex": np.where(random.random(size) < 0.52, "male", "female"),
            "birth": (diagnosis - days_lived.astype("timedelta64[D]")).astype("datetime64[ns]"),
            "diagnosis": diagnosis.astype("datetime64[ns]"),
            "age": days_lived / _DAYS_PER_YEAR,
            "stage": _STAGES[np.digitize(lateness, [-1.3, 0.1, 1.4])],
            "deprivation": deprivation,
            "region": np.where(north, "North", "South"),
        }
    )


def _risks(patients: pd.DataFrame) -> tuple[Floats, Floats]:
    """Return each patient's multipliers of the early and of the lasting excess hazard."""
    years = (patients["diagnosis"] - pd.Timestamp("2012-01-01")).dt.days / _DAYS_PER_YEAR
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
