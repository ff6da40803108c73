"""Simulate four cancers, and compare auto_fit with Pohar Perme where the truth is known.

    python -m benchmarks.automatic_study [--replicates 200] [--jobs 2] [--seed 2026] [--save]

Each cancer is drawn at 200, 500, 2,000 and 10,000 patients in five years, as a cohort diagnosed in
1985-89 and as a period analysis of 1990-94. The sexes are equally likely, other deaths follow the
Finnish life table, and deaths are rounded up to days. Figures are in percentage points. The exit
status is 1 if a target for standardised net survival at 1 or 5 years is missed.
"""

import itertools
import json
import sys
import time
from functools import partial

import numpy as np
import pandas as pd

import fpm
from benchmarks import registry, studies
from fpm.data.life_table import mortality_of
from fpm.data.patients import Patients, Schema
from fpm.errors import collected
from fpm.running import run_tasks, seeds_from
from fpm.simulation.inversion import other_cause_times

AGES = np.arange(18.5, 99)
BREAKS = np.array([45, 55, 65, 75])
SHARES = np.array([0.07, 0.12, 0.23, 0.29, 0.29])
TIMES = [1, 5, 10]
SIZES = (200, 500, 2_000, 10_000)
# Every fourth sample is checked too.
CHECK_EVERY = 4


def colon(t: np.ndarray, z: np.ndarray) -> np.ndarray:
    early = 0.18 * np.exp(0.45 * z + 0.05 * z**2) * -np.expm1(-5 * t)
    return early + 0.55 * np.exp(0.05 * z) * -np.expm1(-0.4 * t) + 0.01 * t


def melanoma(t: np.ndarray, z: np.ndarray) -> np.ndarray:
    return 0.22 * np.exp(0.2 * z) * (1 - (1 + t / 2) * np.exp(-t / 2)) + 0.001 * t


def lethal(t: np.ndarray, z: np.ndarray) -> np.ndarray:
    return np.exp(0.25 * z - 0.02 * z**2) * -(1.6 * np.expm1(-t) + 1.5 * np.expm1(-t / 6))


def zero(t: np.ndarray, z: np.ndarray) -> np.ndarray:
    """No excess mortality from age 75."""
    return 0.04 * t * np.clip((0.5 - z) / 2, 0, 1)


# The cumulative excess hazard, of time and z = (age - 70) / 10, and the mean and SD of age.
SCENARIOS = {
    "colon": (colon, 70, 12), "melanoma": (melanoma, 56, 16), "lethal": (lethal, 70, 11),
    "zero": (zero, 62, 15),
}  # fmt: skip


def age_shares(scenario: str) -> np.ndarray:
    _, mean, sd = SCENARIOS[scenario]
    density = np.exp(-0.5 * ((AGES - mean) / sd) ** 2)
    return density / density.sum()


def truth(scenario: str, who: str, years: float) -> float:
    net = SCENARIOS[scenario][0]
    if who != "standardised":
        return float(np.exp(-net(years, (float(who.split()[1]) - 70) / 10)))
    group, shares = np.searchsorted(BREAKS, AGES), age_shares(scenario)
    weights = shares * (SHARES / np.bincount(group, shares))[group]
    return float(weights @ np.exp(-net(years, (AGES - 70) / 10)))


def draw(
    scenario: str, size: int, design: str, table: fpm.LifeTable, random: np.random.Generator
) -> fpm.Cohort:
    first, last = (1985, 1990) if design == "cohort" else (1980, 1995)
    count = size * (last - first) // 5
    place = random.choice(len(AGES), count, p=age_shares(scenario))
    patients = pd.DataFrame(
        {
            "age": AGES[place],
            "sex": random.integers(1, 3, count),
            "year": random.uniform(first, last, count),
        }
    )
    # Each age's curve, day by day, gives the day of death from the disease.
    days, targets = np.arange(3654) / 365.24, random.standard_exponential(count)
    disease = np.empty(count)
    for own in np.unique(place):
        curve = SCENARIOS[scenario][0](days, (AGES[own] - 70) / 10)
        disease[place == own] = np.searchsorted(curve, targets[place == own]) / 365.24
    placed = Patients(patients, Schema(age="age", year="year")).place(mortality_of(table), "exact")
    other = other_cause_times(placed, random.standard_exponential(count), 10.5)
    death = np.minimum(disease, np.ceil(other * 365.24) / 365.24)
    closing = np.minimum(10, 1995 - patients["year"])
    opening = np.maximum(1990 - patients["year"], 0) * (design == "period")
    data = patients.assign(t=np.minimum(death, closing), dead=death <= closing, entry=opening)
    return fpm.Cohort(
        data[data["t"] > data["entry"]], table, time="t", entry="entry", event="dead", age="age",
        year="year",
    )  # fmt: skip


def standard_for(cohort: fpm.Cohort) -> fpm.Standard:
    """An empty age group joins its older neighbour, and the oldest its younger."""
    held = np.unique(np.searchsorted(BREAKS, cohort.age[cohort.entry == 0]))
    joins = np.searchsorted(held, range(len(SHARES))).clip(max=len(held) - 1)
    return fpm.Standard(np.bincount(joins, SHARES), age_breaks=BREAKS[held[:-1]])


def replicate(
    table: fpm.LifeTable, setting: tuple[str, int, str], task: tuple[int, np.random.SeedSequence]
) -> list[tuple]:
    number, seed = task
    with collected():
        cohort = draw(*setting, table, np.random.default_rng(seed))
        standard, fit = standard_for(cohort), fpm.auto_fit(cohort)
        results = {
            ("auto_fit", "standardised"): fit.standardize(TIMES, standard=standard),
            ("Pohar Perme", "standardised"): fpm.estimate(
                cohort, TIMES, standard=standard, weighting="individual"
            ),
        }
        frames = {key: result.to_frame() for key, result in results.items()}
        ages = pd.DataFrame({"age": [50.0, 50, 80, 80], "sex": [1, 2, 1, 2]})
        for age, frame in fit.standardize(TIMES, over=ages, by="age").to_frame().groupby("age"):
            frames["auto_fit", f"age {age:.0f}"] = frame
        pvalue = fpm.check(fit).pvalue if number % CHECK_EVERY == 0 else np.nan
    columns = ["time", "estimate", "lower", "upper"]
    return [
        (*setting, *key, *row, pvalue)
        for key, frame in frames.items()
        for row in frame[columns].itertuples(index=False)
    ]


def simulate(replicates: int, jobs: int, seed: int, sizes: list[int]) -> pd.DataFrame:
    table, rows = registry.life_table(), []
    for place, setting in enumerate(itertools.product(SCENARIOS, sizes, ("cohort", "period"))):
        tasks = list(enumerate(seeds_from(100 * seed + place, replicates)))
        for own in run_tasks(partial(replicate, table, setting), tasks, jobs, "Samples"):
            rows += own
    names = "scenario size design method who time estimate lower upper pvalue"
    frame = pd.DataFrame(rows, columns=names.split())
    keys = frame[["scenario", "who", "time"]].drop_duplicates()
    return frame.merge(keys.assign(truth=[truth(*key) for key in keys.itertuples(index=False)]))


def performance(frame: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """Summarise the samples that gave an estimate, whether or not it was marked as reliable."""
    error = 100 * (frame["estimate"] - frame["truth"])
    covered = (frame["lower"] <= frame["truth"]) & (frame["truth"] <= frame["upper"])
    parts = frame[keys].assign(
        bias=error, rmse=error**2, coverage=(100.0 * covered).where(error.notna()),
        missing=100.0 * error.isna(),
        check_rejects=(100.0 * (frame["pvalue"] < 0.05)).where(frame["pvalue"].notna()),
    )  # fmt: skip
    table = parts.groupby(keys).mean()
    return table.assign(rmse=np.sqrt(table["rmse"]))


def main() -> int:
    parser = studies.options(__doc__, 200)
    parser.add_argument("--seed", type=int, default=2026)
    parser.add_argument("--sizes", type=int, nargs="+", default=SIZES)
    chosen, start = parser.parse_args(), time.process_time()
    frame = simulate(chosen.replicates, chosen.jobs, chosen.seed, chosen.sizes)
    keys = ["who", "time", "scenario", "method"]
    pooled = performance(frame, keys)
    print(pooled.drop(columns="check_rejects").round(2).to_string())
    checked = frame.query("method == 'auto_fit' and who == 'standardised' and time == 5")
    print(performance(checked, ["size", "design"]).round(2).to_string())
    print(performance(checked, ["scenario"])["check_rejects"].round(1).to_string())
    if chosen.save:
        each = performance(frame, [*keys, "size", "design"])
        each.to_csv(studies.RESULTS / "automatic_study.csv", float_format="%.3f")
        about = {**vars(chosen), "cpu_seconds_of_main_process": round(time.process_time() - start)}
        text = json.dumps({key: value for key, value in about.items() if key != "save"}, indent=2)
        (studies.RESULTS / "automatic_study.json").write_text(text + "\n", encoding="utf-8")
    aimed = pooled.loc["standardised"].loc[[1, 5]]
    ours, theirs = (aimed.xs(name, level="method") for name in ("auto_fit", "Pohar Perme"))
    return studies.conclude(
        {
            "Bias is under 1 point": bool((ours["bias"].abs() < 1).all()),
            "Coverage is at least 92%": bool((ours["coverage"] >= 92).all()),
            "The error is smaller than Pohar Perme's": bool((ours["rmse"] < theirs["rmse"]).all()),
        }
    )


if __name__ == "__main__":
    sys.exit(main())
