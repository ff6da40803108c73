"""Repeat the two-cohort simulation of Sasieni and Brentnall (2017), Biometrics, section 7.

    python -m benchmarks.sasieni_brentnall [--replicates 500] [--jobs 2] [--save]

Two cohorts of women aged 65 or 75 have the same excess hazard, but differ in their mix of ages
and their other mortality. A standardised measure should be the same in both. The paper drew
5,000 samples of each.

The paper says only that the excess hazard is "3% greater per year from age 65". Its Table 1
gives each SD and Var/R^2, and so implies the true values R. The default, --excess inferred, is the
Gompertz curve in attained age that meets two of them: 48.8% for R2 and 30.0% for net survival,
at 20 years. --excess literal is 0.03 a year at age 65, rising by 3% with each year of age.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import quad

import fpm
from benchmarks import studies
from fpm.data.cohort import records_of
from fpm.estimates.request import read_request
from fpm.nonparametric.study_design import prepare
from fpm.simulation import draw_cohort, run_study

TIMES = [5, 10, 15, 20]
AGES = np.array([65.0, 75.0])
SHARE_AGED_65 = {1: 0.6, 2: 0.7}
HALF_AND_HALF = fpm.Standard([0.5, 0.5], age_breaks=[70])
CENSORING = ("none", "uniform")
KEYS = ["censoring", "cohort", "method", "time"]
STRATIFIED, WEIGHTED = "Pohar Perme, stratified", "Pohar Perme, weighted"

# Deaths per 100,000 US women within a year, at ages 65 to 95 in 1980: figures of the National
# Center for Health Statistics, as in survexp.us of R's survival package.
US_WOMEN_1980 = np.array([
    1427, 1538, 1664, 1811, 1980, 2169, 2375, 2600, 2842, 3106, 3388, 3704, 4073, 4515, 5033,
    5622, 6269, 6973, 7722, 8519, 9409, 10405, 11420, 12427, 13471, 14661, 16024, 17460, 18904,
    20348, 21823,
])  # fmt: skip
TABLE_AGES = np.arange(65, 96)

# Multiples of those rates under 70, from 70 to 85, and from 86.
MULTIPLES = {1: (1, 1, 1), 2: (1.2, 2, 4), "standard": (2, 4, 100)}


def gompertz_through(r2: float, net: float) -> tuple[float, float]:
    """Solve for the excess hazard at 65 and its log growth a year, from values at 20 years.

    The standard population has no one left of the older group, so R2 is the younger's survival.
    """
    younger, older = -np.log([r2, 2 * net - r2])
    growth = np.log(older / younger) / (AGES[1] - AGES[0])
    return younger * growth / np.expm1(20 * growth), growth


EXCESS = {"inferred": gompertz_through(0.488, 0.300), "literal": (0.03, np.log(1.03))}


def net_cumulative_hazard(excess: str, time: Any, age: Any) -> np.ndarray:
    level, growth = EXCESS[excess]
    return level / growth * np.exp(growth * (age - 65)) * np.expm1(growth * time)


def rates(population: int | str) -> np.ndarray:
    multiple = np.array(MULTIPLES[population])[np.digitize(TABLE_AGES, [70, 86])]
    return -np.log1p(-US_WOMEN_1980 / 100_000) * multiple


def life_table(population: int | str) -> fpm.LifeTable:
    frame = pd.DataFrame({"age": TABLE_AGES, "rate": rates(population)})
    # The work grows with the highest rate. Only 2 in 100,000 of the standard population outlive
    # age 86, so its later rates are immaterial; the true values use them all.
    max_age = 86 if population == "standard" else None
    return fpm.LifeTable(frame, age="age", year=None, rate="rate", per=1, max_age=max_age)


def true_values(excess: str) -> pd.DataFrame:
    """Calculate each estimator's target from its definition, without fpm."""
    level, growth = EXCESS[excess]
    cumulative = np.cumsum([0, *rates("standard")[:-1]])

    def standard(time: float) -> np.ndarray:
        start, end = (np.interp(age, TABLE_AGES, cumulative) for age in (AGES, AGES + time))
        return np.exp(start - end)

    def net(time: float) -> np.ndarray:
        return np.exp(-net_cumulative_hazard(excess, time, AGES))

    def mean_excess_hazard(time: float) -> float:
        hazard = level * np.exp(growth * (AGES + time - 65))
        return np.average(hazard, weights=standard(time) * net(time))

    yearly = [quad(mean_excess_hazard, year, year + 1)[0] for year in range(TIMES[-1])]
    return pd.DataFrame(
        {"method": method, "time": time, "truth": truth}
        for time in TIMES
        for method, truth in {
            STRATIFIED: net(time).mean(),
            WEIGHTED: net(time).mean(),
            "R1": np.exp(-sum(yearly[:time])),
            "R2": np.average(net(time), weights=standard(time)),
        }.items()
    )


def draw(
    excess: str, cohort: int, censoring: str, table: fpm.LifeTable, random: np.random.Generator
) -> fpm.Cohort:
    size = 2000
    age = np.where(random.random(size) < SHARE_AGED_65[cohort], *AGES)
    return draw_cohort(
        pd.DataFrame({"age": age, "closing": random.uniform(1, 25, size)}),
        lambda time, _: net_cumulative_hazard(excess, time, age), table, age="age",
        max_time=TIMES[-1], censoring="closing" if censoring == "uniform" else None, seed=random,
    )  # fmt: skip


def estimated(keywords: dict[str, Any], cohort: fpm.Cohort) -> fpm.Estimates:
    return fpm.estimate(cohort, TIMES, standard=HALF_AND_HALF, **keywords)


def ratio(reference: fpm.LifeTable, cohort: fpm.Cohort) -> pd.DataFrame:
    """Return R2 without the bootstrap that fpm.estimate adds: the paper studies no limits."""
    request = read_request(TIMES, "net_survival", standard=HALF_AND_HALF, reference=reference)
    analysis = prepare(records_of(cohort), request, method="sasieni_brentnall_ratio").analysis
    values = analysis.values(cohort.weights)[0, 0]
    return pd.DataFrame({"measure": "net_survival", "time": TIMES, "estimate": values})


def methods() -> dict[str, Callable[[fpm.Cohort], Any]]:
    reference = life_table("standard")
    return {
        STRATIFIED: partial(estimated, {}),
        WEIGHTED: partial(estimated, {"weighting": "individual"}),
        "R1": partial(estimated, {"method": "sasieni_brentnall", "reference": reference}),
        "R2": partial(ratio, reference),
    }


def run_cohort(
    cohort: int,
    censoring: str,
    replicates: int = 500,
    excess: str = "inferred",
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Return percentage points, and the paper's two relative measures on its scales."""
    study = run_study(
        partial(draw, excess, cohort, censoring, life_table(cohort)), methods(),
        true_values(excess), n_replicates=replicates, n_jobs=n_jobs,
        seed=10 * cohort + CENSORING.index(censoring),
    )  # fmt: skip
    frame = studies.summary(study).assign(cohort=cohort, censoring=censoring)
    medians = study.replicates().groupby(["method", "time"], sort=False)["estimate"].median()
    frame = frame.join(medians.rename("median"), on=["method", "time"])
    points = ["truth", "median", "bias", "bias_mcse", "sd"]
    frame[points] *= 100
    return frame[[*KEYS, "used", "failed", "warned", *points]].assign(
        relative_bias=100 * frame["bias"] / frame["truth"],
        relative_variance=10_000 * (frame["sd"] / frame["truth"]) ** 2,
    )


def findings(results: pd.DataFrame) -> dict[str, bool]:
    """Check the paper's findings at 20 years against a run of full size."""
    late = results[results["time"] == 20].pivot(index=["method", "censoring"], columns="cohort")
    late = late.sort_index()
    gap = (late["bias"][2] - late["bias"][1]).abs()
    lost = late["failed"][2] / (late["failed"][2] + late["used"][2])
    spread = late["sd"][2]
    return {
        "R1 and R2 agree between the cohorts to within a point, and never fail": (
            (gap[["R1", "R2"]] < 1).all() and not late["failed"].loc[["R1", "R2"]].any(axis=None)
        ),
        "Stratified Pohar Perme gives no estimate for most samples of cohort 2": (
            (lost[STRATIFIED] > 0.5).all()
        ),
        # Not the mean, which rare and enormous estimates bring back to the truth.
        "Weighted Pohar Perme's median differs between the cohorts by over 2 points": (
            ((late["median"][2] - late["median"][1]).abs()[WEIGHTED] > 2).all()
        ),
        "Weighted Pohar Perme has over three times the SD of R1 in cohort 2": (
            (spread[WEIGHTED] > 3 * spread["R1"]).all()
        ),
    }


def main() -> int:
    parser = studies.options(__doc__, replicates=500)
    parser.add_argument("--excess", choices=list(EXCESS), default="inferred")
    chosen = parser.parse_args()

    def run() -> pd.DataFrame:
        parts = [
            run_cohort(cohort, censoring, chosen.replicates, chosen.excess, chosen.jobs)
            for censoring in CENSORING
            for cohort in SHARE_AGED_65
        ]
        return pd.concat(parts, ignore_index=True)

    return studies.conclude(findings(studies.report("sasieni_brentnall", run, KEYS, chosen)))


if __name__ == "__main__":
    sys.exit(main())
