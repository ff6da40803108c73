"""A simulated registry of a dozen sites, and the true net survival of its patients."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.datasets.common import (
    DAYS_PER_YEAR,
    END_OF_FOLLOW_UP,
    draw_dates,
    exit_dates,
    population_rates,
    simulated_table,
)
from fpm.datasets.example import Example
from fpm.errors import suggests_keywords, whole_number
from fpm.running import seeds_from
from fpm.simulation.drawing import draw_cohort

_FIRST_DIAGNOSIS = "2000-01-01"


class _SimulatedSite(NamedTuple):
    """Invented figures, of a plausible size.

    Attributes
    ----------
    ages : (float, float)
        The parameters of a beta distribution over the ages 15 to 100.
    early, lasting : float
        The two parts of the cumulative excess hazard, for a woman of 65 diagnosed in 2010.
    progress : float
        The yearly fall of the log excess hazard.
    """

    codes: tuple[str, ...]
    share: float
    male: float
    ages: tuple[float, float]
    early: float
    lasting: float
    progress: float


_SITES = {
    "Stomach": _SimulatedSite(("C16.0", "C16.9"), 5, 0.62, (6.4, 3.6), 0.8, 0.55, 0.015),
    "Colon": _SimulatedSite(("C18.0", "C18.7", "C18.9"), 16, 0.5, (6.2, 3.4), 0.2, 0.2, 0.025),
    "Pancreas": _SimulatedSite(("C25.0", "C25.9"), 5, 0.5, (6.6, 3.8), 1.5, 0.7, 0.012),
    "Lung": _SimulatedSite(("C34.1", "C34.3", "C34.9"), 17, 0.56, (7.2, 4.4), 0.9, 0.65, 0.02),
    "Bone": _SimulatedSite(("C40.2", "C41.9"), 0.3, 0.55, (1.1, 1.9), 0.1, 0.35, 0.01),
    "Melanoma": _SimulatedSite(("C43.5", "C43.7"), 8, 0.48, (2.8, 2.6), 0.01, 0.09, 0.04),
    "Breast": _SimulatedSite(("C50.4", "C50.9"), 21, 0, (4.2, 3.4), 0.01, 0.1, 0.03),
    "Cervix": _SimulatedSite(("C53.9",), 2.5, 0, (1.9, 2.8), 0.08, 0.28, 0.012),
    "Prostate": _SimulatedSite(("C61",), 21, 1, (10, 5.6), 0.005, 0.08, 0.045),
    "Testis": _SimulatedSite(("C62.9",), 1.2, 1, (1.8, 5.5), 0.03, 0.05, 0.02),
    "Brain": _SimulatedSite(("C71.1", "C71.9"), 2.3, 0.56, (2.9, 2.8), 0.6, 0.8, 0.01),
    "Hodgkin lymphoma": _SimulatedSite(("C81.1", "C81.9"), 0.7, 0.55, (1, 1.9), 0.1, 0.12, 0.03),
}
# Each area's share of the patients, and its ratio of excess hazards.
_AREAS = {
    "A": (20, 1), "B": (16, 0.88), "C": (14, 1), "D": (12, 1.02), "E": (10, 1), "F": (9, 1.25),
    "G": (7, 0.98), "H": (5, 1), "I": (4, 1), "J": (3, 1),
}  # fmt: skip


@suggests_keywords
def load_registry(n: int = 60_000, seed: int = 0) -> Example:
    """Simulate a registry of twelve sites, and its life table. No real person or place is in it.

    Patients aged 15 to 99 are diagnosed from 2000 to 2019 and followed to 31 December 2020.
    Survival improves at every site. Bone, Hodgkin lymphoma and testis are rare, and have few old
    patients. Of ten regions, F has 25% more excess hazard than most, and B 12% less.

    Parameters
    ----------
    n : int
        The number of patients.
    seed : int
        The same seed gives the same patients.

    Returns
    -------
    patients : DataFrame
        With the columns ``id``, ``site`` (a name), ``icd10`` (such as "C18.7"), ``sex``
        ("female", "male"), ``region`` ("A" to "J"), the dates ``birth``, ``diagnosis`` and
        ``exit``, ``age`` (exact, at diagnosis) and ``dead`` (0, 1).
    table : LifeTable
        By sex, for ages 0 to 105 and the years 2000 to 2035.

    Examples
    --------
    >>> patients, table = fpm.datasets.load_registry()
    >>> cohort = fpm.Cohort(
    ...     patients, table, diagnosis="diagnosis", exit="exit", event="dead", age="age"
    ... )
    >>> tables = fpm.registry_tables(cohort, site="site", by="sex", periods=5)
    """
    random = np.random.default_rng(seeds_from(seed, 1)[0])
    patients = draw_patients(whole_number("n", n, 1, 100_000_000), random)
    table = simulated_table(population_rates({}))
    hazard = true_cumulative_hazard(patients)
    cohort = draw_cohort(
        patients[["sex", "age", "diagnosis"]], lambda time, _: hazard(time), table, age="age",
        diagnosis="diagnosis", end=END_OF_FOLLOW_UP, max_time=22, seed=random,
    )  # fmt: skip
    patients.insert(7, "exit", exit_dates(patients["diagnosis"], cohort.time))
    patients["dead"] = cohort.died.astype(np.int64)
    return Example(patients, table)


def draw_patients(size: int, random: np.random.Generator) -> pd.DataFrame:
    """Draw the registry's patients as they are at diagnosis."""
    sites = pd.DataFrame(_SITES.values())
    site = random.choice(len(sites), size, p=sites["share"] / sites["share"].sum())
    widths = sites["codes"].map(len).to_numpy()
    code = (np.cumsum(widths) - widths)[site] + random.integers(widths[site])
    age = 15 + 84.99 * random.beta(*np.array(list(sites["ages"]))[site].T)
    dates = draw_dates(age, _FIRST_DIAGNOSIS, random)
    male = random.random(size) < sites["male"].to_numpy()[site]
    area = random.choice(len(_AREAS), size, p=[share / 100 for share, _ in _AREAS.values()])
    return pd.DataFrame(
        {
            "id": np.arange(1, size + 1),
            "site": np.array(list(_SITES), dtype=object)[site],
            "icd10": sites["codes"].explode().to_numpy(dtype=object)[code],
            "sex": np.array(["female", "male"], dtype=object)[male.astype(np.intp)],
            "region": np.array(list(_AREAS), dtype=object)[area],
            **dates,
        }
    )


def true_cumulative_hazard(patients: pd.DataFrame) -> Callable[[Floats | float], Floats]:
    """Return the function of time that gives each patient's net cumulative hazard, H.

    A patient's true net survival is exp(-H). Tests and benchmarks take the truth from here.
    """
    sites = pd.DataFrame(_SITES.values())[["early", "lasting", "progress"]].to_numpy()
    early, lasting, progress = sites[pd.Index(list(_SITES)).get_indexer(patients["site"])].T
    ratios = np.array([ratio for _, ratio in _AREAS.values()])
    years = (patients["diagnosis"] - pd.Timestamp("2010-01-01")).dt.days / DAYS_PER_YEAR
    shared = ratios[pd.Index(list(_AREAS)).get_indexer(patients["region"])] * np.exp(
        0.08 * (patients["sex"] == "male").to_numpy(dtype=bool) - progress * years.to_numpy()
    )
    older = patients["age"].to_numpy() - 65
    early, lasting = shared * early * np.exp(0.03 * older), shared * lasting * np.exp(0.012 * older)
    return lambda time: early * time / (time + 0.4) + lasting * np.log1p(time / 1.5)
