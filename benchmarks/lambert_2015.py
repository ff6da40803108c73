"""Repeat the simulation of Lambert, Dickman and Rutherford (2015), BMC Med Res Methodol 15:64.

    python -m benchmarks.lambert_2015 [--replicates 1000] [--jobs 2] [--save]

The ages and excess hazards are inferred from the paper's Table 2, which they reproduce. Its life
table is not known. A simulated one of western Europe in 2000 stands in, with as many men as
women, so the biases can match in size but not in digits. Figures are in percentage points.
"""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import norm

import fpm
from benchmarks import studies
from fpm.simulation import draw_cohort, run_study
from fpm.simulation.mortality import OLDEST_AGE, western_rates

SCENARIOS = (1, 2)
TIMES = [5, 10, 15]
MEAN_AGE, SD_AGE, TOP_AGE = 66, 13, 99
AGE_BREAKS = [45, 55, 65, 75]
ICSS_1 = np.array([0.07, 0.12, 0.23, 0.29, 0.29])
KEYS = ["scenario", "weights", "method", "time"]

POHAR_PERME = "Pohar Perme"
ALL_AGES = "Ederer II, all ages"
STANDARDISED = "Ederer II, standardised"
GROUPED = "Model, grouped age"
CONTINUOUS = "Model, continuous age"


def net_cumulative_hazard(scenario: int, time: Any, age: Any) -> np.ndarray:
    """Age matters in the first year in scenario 1, and throughout in scenario 2."""
    root = np.sqrt(time)
    if scenario == 1:
        first_year = np.minimum(root, 1)
        return 0.2 * (first_year * np.exp(0.05 * (age - MEAN_AGE)) + root - first_year)
    return 0.2 * root * np.exp(0.03 * (age - MEAN_AGE))


def true_values(scenario: int, times: list[int]) -> pd.DataFrame:
    """Average net survival exactly over the whole ages, as they are and weighted to ICSS 1."""
    ages = np.arange(TOP_AGE + 1)
    internal = np.diff([0, *norm.cdf(ages[1:], MEAN_AGE, SD_AGE), 1])
    group = np.digitize(ages, AGE_BREAKS)
    external = internal * (ICSS_1 / np.bincount(group, internal))[group]
    return pd.DataFrame(
        {
            "weights": name,
            "time": time,
            "truth": shares @ np.exp(-net_cumulative_hazard(scenario, time, ages)),
        }
        for name, shares in {"internal": internal, "external": external}.items()
        for time in times
    )


def life_table() -> fpm.LifeTable:
    keys = pd.MultiIndex.from_product([[0, 1], range(OLDEST_AGE + 1)], names=["male", "age"])
    frame = keys.to_frame(index=False)
    frame["rate"] = western_rates(frame["age"], 2000, frame["male"] == 1)
    return fpm.LifeTable(frame, age="age", year=None, by="male", rate="rate")


def draw(scenario: int, size: int, table: fpm.LifeTable, random: np.random.Generator) -> fpm.Cohort:
    age = np.clip(np.floor(random.normal(MEAN_AGE, SD_AGE, size)), 0, TOP_AGE)
    patients = pd.DataFrame(
        {"age": age, "band": np.digitize(age, AGE_BREAKS), "male": random.integers(2, size=size)}
    )
    return draw_cohort(
        patients, lambda time, _: net_cumulative_hazard(scenario, time, age), table,
        age="age", max_time=TIMES[-1], seed=random,
    )  # fmt: skip


def both(internal: fpm.Estimates, external: fpm.Estimates) -> pd.DataFrame:
    return pd.concat(
        [
            internal.to_frame().assign(weights="internal"),
            external.to_frame().assign(weights="external"),
        ]
    )


def monthly(method: str, internal: str | None, weighting: str, cohort: fpm.Cohort) -> pd.DataFrame:
    estimate = partial(fpm.estimate, cohort, TIMES, method=method, breaks="monthly")
    return both(estimate(standard=internal), estimate(standard="icss1", weighting=weighting))


def modelled(age: str, cohort: fpm.Cohort) -> pd.DataFrame:
    fit = fpm.Model(cohort, age, df=5, tvc=age, df_tvc=3).fit()
    return both(fit.meansurv(TIMES), fit.meansurv(TIMES, standard="icss1"))


METHODS: dict[str, Callable[[fpm.Cohort], pd.DataFrame]] = {
    POHAR_PERME: partial(monthly, "pohar_perme", None, "stratified"),
    # With external weights this is Brenner's method.
    ALL_AGES: partial(monthly, "ederer2", None, "individual"),
    STANDARDISED: partial(monthly, "ederer2", "internal", "stratified"),
    GROUPED: partial(modelled, "C(band)"),
    CONTINUOUS: partial(modelled, "rcs(age, df=3)"),
}


def run_scenario(
    scenario: int, replicates: int = 1000, size: int = 15_000, n_jobs: int | None = None
) -> pd.DataFrame:
    study = run_study(
        partial(draw, scenario, size, life_table()), METHODS, true_values(scenario, TIMES),
        n_replicates=replicates, seed=scenario, n_jobs=n_jobs,
    )  # fmt: skip
    frame = studies.summary(study).assign(scenario=scenario)
    points = ["truth", "bias", "bias_mcse", "sd", "mean_se", "coverage", "coverage_mcse"]
    frame[points] *= 100
    frame[["mse", "mse_mcse"]] *= 100**2
    return frame[[*KEYS, *frame.columns.drop(KEYS)]]


def findings(results: pd.DataFrame) -> dict[str, bool]:
    """Check the paper's findings against a run of full size."""
    model = results[(results["scenario"] == 2) & (results["method"] == CONTINUOUS)]
    late = results[results["time"] == 15].pivot(index=["scenario", "weights"], columns="method")
    variance, mse = late["sd"] ** 2, late["mse"]
    return {
        "Scenario 2: the continuous-age model's bias is under 0.15 points": (
            (model["bias"].abs() < 0.15).all()
        ),
        "Scenario 2: its coverage is 93% to 97%": model["coverage"].between(93, 97).all(),
        "Scenario 2: all-age Ederer II is 1.5 to 2.5 points too high at 15 years": (
            1.5 < late["bias"].loc[(2, "internal"), ALL_AGES] < 2.5
        ),
        "At 15 years Pohar Perme has over twice the variance of any other method": (
            (variance.pop(POHAR_PERME) > 2 * variance.max(axis=1)).all()
        ),
        # In the paper too, the bias of all-age Ederer II outweighs that variance in scenario 2.
        "and over twice the mean squared error of any but all-age Ederer II": (
            (mse[POHAR_PERME] > 2 * mse[[STANDARDISED, GROUPED, CONTINUOUS]].max(axis=1)).all()
        ),
    }


def main() -> int:
    chosen = studies.options(__doc__, replicates=1000).parse_args()

    def run() -> pd.DataFrame:
        parts = [run_scenario(each, chosen.replicates, n_jobs=chosen.jobs) for each in SCENARIOS]
        return pd.concat(parts, ignore_index=True)

    return studies.conclude(findings(studies.report("lambert_2015", run, KEYS, chosen)))


if __name__ == "__main__":
    sys.exit(main())
