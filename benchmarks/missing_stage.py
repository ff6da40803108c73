"""Simulate cohorts in which 29% of stages are missing, and impute them.

The target is five-year net survival in each of four stages. Stage is more often missing in the old
and in those who die early. Each cohort is analysed by a model and by Pohar Perme: with no stage
missing, in complete cases, and after imputation. The exit status is 0 if, after imputation, every
bias is under 0.5 points and every coverage is from 92% to 97%.

    python -m benchmarks.missing_stage --save
    python -m benchmarks.missing_stage --colon
"""

import argparse
import json
import platform
import sys
import time
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import fpm
from benchmarks import registry
from benchmarks.studies import RESULTS, conclude, options
from fpm.arrays import Floats
from fpm.errors import collected
from fpm.running import run_tasks, seeds_from

PATIENTS, YEARS = 5000, 5
STAGES = np.array(["I", "II", "III", "IV"], dtype=object)
SURVIVAL, SHAPE = np.array([0.93, 0.80, 0.58, 0.11]), np.array([1, 0.9, 0.8, 0.65])


def population_rate(age: Floats) -> Floats:
    return 0.02 * np.exp((age - 70) / 10)


def life_table() -> fpm.LifeTable:
    """Give each year of age the mean of the smooth rate over that year."""
    ages = np.arange(106)
    rates = 10 * (population_rate(ages + 1) - population_rate(ages))
    frame = pd.DataFrame({"age": ages, "rate": rates})
    return fpm.LifeTable(frame, age="age", year=None, rate="rate")


def stage_chances(z: Floats) -> Floats:
    odds = np.array([0.17, 0.30, 0.28, 0.25]) * np.exp(np.outer(z, [0, 0.1, 0, 0.1]))
    return odds / odds.sum(axis=1, keepdims=True)


def ages_at(quantiles: Floats) -> Floats:
    return stats.norm.ppf(quantiles, 70, 11).clip(30, 90)


def truth() -> Floats:
    z = (ages_at((np.arange(200_000) + 0.5) / 200_000) - 70) / 10
    chances = stage_chances(z)
    return (chances * SURVIVAL ** np.exp(0.25 * z)[:, None]).sum(axis=0) / chances.sum(axis=0)


def patients(random: np.random.Generator, size: int = PATIENTS) -> pd.DataFrame:
    """Draw a cohort, with the true stage in `full` and the recorded one in `stage`."""
    age = ages_at(random.random(size))
    z = (age - 70) / 10
    stage = (stage_chances(z).cumsum(axis=1)[:, :-1] < random.random((size, 1))).sum(axis=1)
    by_five = -np.log(SURVIVAL[stage]) * np.exp(0.25 * z)
    cancer = YEARS * (random.exponential(size=size) / by_five) ** (1 / SHAPE[stage])
    other = 10 * np.log1p(random.exponential(size=size) / (10 * population_rate(age)))
    death, end = np.minimum(cancer, other), np.minimum(random.uniform(3, 8, size), 6)
    died = death < end
    log_odds = -1.35 + 0.5 * z + 0.3 * died + 1.5 * (death < 0.5)
    missing = random.logistic(size=size) < log_odds
    return pd.DataFrame(
        {"age": age, "t": np.minimum(death, end), "dead": died, "full": STAGES[stage]}
    ).assign(stage=np.where(missing, None, STAGES[stage]))


def by_model(cohort: fpm.Cohort, column: str = "stage") -> fpm.Estimates:
    model = fpm.Model(cohort, f"C({column}) + age", df=3, tvc=f"C({column})", df_tvc=1)
    return model.fit().meansurv(YEARS, by=column)


def by_pohar_perme(cohort: fpm.Cohort, column: str = "stage") -> fpm.Estimates:
    return fpm.estimate(cohort, YEARS, by=column)


def replicate(table: fpm.LifeTable, imputations: int, seed: np.random.SeedSequence) -> pd.DataFrame:
    random = np.random.default_rng(seed)
    frames = []
    with collected():
        cohort = fpm.Cohort(patients(random), table, time="t", event="dead", age="age")
        imputed = fpm.impute(cohort, "stage", m=imputations, seed=int(random.integers(2**32)))
        for route, analyse in (("model", by_model), ("Pohar Perme", by_pohar_perme)):
            results = {
                "no stage missing": analyse(cohort, "full"),
                "complete cases": analyse(cohort),
                "imputed": fpm.pool(analyse(each) for each in imputed),
            }
            for method, result in results.items():
                frame = result.to_frame().filter(["estimate", "se", "lower", "upper", "fmi"])
                frames.append(frame.assign(route=route, method=method, stage=STAGES))
    return pd.concat(frames)


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    true = rows["stage"].map(dict(zip(STAGES, truth(), strict=True)))
    rows = rows.assign(
        truth=100 * true,
        error=100 * (rows["estimate"] - true),
        se=100 * rows["se"],
        covers=100 * true.between(rows["lower"], rows["upper"]),
    )
    return rows.groupby(["route", "method", "stage"], sort=False, as_index=False).agg(
        truth=("truth", "first"),
        bias=("error", "mean"),
        bias_mc_error=("error", "sem"),
        empirical_se=("error", "std"),
        mean_se=("se", "mean"),
        coverage=("covers", "mean"),
        fmi=("fmi", "mean"),
    )


def time_the_colon_data() -> int:
    """Time twenty imputations of the public colon data, with their fits and the pooling."""
    cohort = fpm.Cohort(
        registry.read("colon.dta"), registry.life_table(), diagnosis="dx", exit="exit",
        event="status", died=[1, 2], age="age", add_half=["age"], max_time=10,
    )  # fmt: skip
    seconds = []
    for run in ("first, with its imports", "second"):
        start = time.process_time()
        imputed = fpm.impute(cohort, "stage", unknown="Unknown", using=["subsite", "agegrp"])
        fpm.pool(fpm.Model(each, "C(stage) + C(agegrp)", df=5).fit() for each in imputed)
        seconds.append(time.process_time() - start)
        print(f"{seconds[-1]:.1f} s of processor time: {run}")
    return conclude({"It takes under 5 s.": max(seconds) < 5})


def main() -> int:
    parser = options(__doc__, replicates=2000)
    parser.add_argument("--imputations", type=int, default=10)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--colon", action="store_true", help="time the colon data instead")
    chosen = parser.parse_args()
    if chosen.colon:
        return time_the_colon_data()
    task = partial(replicate, life_table(), chosen.imputations)
    rows = run_tasks(task, seeds_from(chosen.seed, chosen.replicates), chosen.jobs, "Cohorts")
    return show(summarise(pd.concat(rows, ignore_index=True)), chosen)


def show(summary: pd.DataFrame, chosen: argparse.Namespace) -> int:
    about = {key: vars(chosen)[key] for key in ("replicates", "imputations", "seed")}
    about["python"] = platform.python_version()
    print(summary.to_string(index=False, float_format="{:.2f}".format), about, sep="\n")
    if chosen.save:
        summary.to_csv(RESULTS / "missing_stage.csv", index=False, float_format="%.4g")
        text = json.dumps(about, indent=2) + "\n"
        (RESULTS / "missing_stage.json").write_text(text, encoding="utf-8")
    imputed = summary[summary["method"] == "imputed"]
    return conclude(
        {
            "Bias is under 0.5 points.": bool(imputed["bias"].abs().max() < 0.5),
            "Coverage is from 92% to 97%.": bool(imputed["coverage"].between(92, 97).all()),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
