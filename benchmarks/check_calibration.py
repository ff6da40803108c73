"""How often fpm.check rejects a correct model, and a wrong one, in simulated cohorts.

    python -m benchmarks.check_calibration [--replicates 600] [--jobs 2] [--smooth]

The cohorts are those of Lambert, Dickman and Rutherford (2015), followed for 15 years. A model
with proportional age effects is correct in scenario 2 and wrong in scenario 1. `--smooth` checks
the log-hazard, penalised and automatic models instead, in scenario 2.
"""

import argparse
import sys
import warnings
from functools import partial
from typing import Any

import numpy as np

import fpm
from benchmarks import lambert_2015
from fpm.running import run_tasks, seeds_from

BY_AGE = {"by": "age_group"}


def checks(table: fpm.LifeTable) -> dict[str, dict[str, Any]]:
    """The keywords of each check. The reference table gives men's rates to everyone."""
    men = table.to_frame().query("male == 1")
    reference = fpm.LifeTable(men, age="age", year=None, rate="rate")
    return {
        "whole cohort": {},
        "by age group": BY_AGE,
        "by sex, standardised": {"by": "male", "standard": "icss1"},
        "crude disease by age group": {**BY_AGE, "measure": "crude_disease"},
        "crude other causes by age group": {**BY_AGE, "measure": "crude_other"},
        "reference-adjusted crude disease, standardised": {
            "measure": "crude_disease", "standard": "icss1", "reference": reference,
        },
    }  # fmt: skip


def entering_late(cohort: fpm.Cohort, random: np.random.Generator) -> fpm.Cohort:
    """Half the patients come under observation within five years, if they are still alive."""
    entry = np.maximum(random.uniform(-5, 5, len(cohort)), 0)
    data = cohort.data.assign(entry=entry).query("time > entry")
    return fpm.Cohort(data, cohort.table, time="time", event="dead", age="age", entry="entry")


def pvalues(scenario: int, size: int, seed: np.random.SeedSequence) -> dict[str, float]:
    random, table = np.random.default_rng(seed), lambert_2015.life_table()
    cohort = lambert_2015.draw(scenario, size, table, random)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.FpmWarning)
        fit = fpm.Model(cohort, "rcs(age, df=3)").fit()
        chosen = checks(table) if scenario == 2 else {"whole cohort": {}, "by age group": BY_AGE}
        found = {name: fpm.check(fit, **keywords).pvalue for name, keywords in chosen.items()}
        late = fpm.Model(entering_late(cohort, random), "rcs(age, df=3)").fit()
        return {**found, "by age group, delayed entry": fpm.check(late, **BY_AGE).pvalue}


def smooth_pvalues(scenario: int, size: int, seed: np.random.SeedSequence) -> dict[str, float]:
    random, table = np.random.default_rng(seed), lambert_2015.life_table()
    cohort = lambert_2015.draw(scenario, size, table, random)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.FpmWarning)
        fits = {
            "log-hazard scale": fpm.Model(cohort, "rcs(age, df=3)", scale="log_hazard").fit(),
            "SmoothModel": fpm.SmoothModel(cohort, "s(time) + s(age)").fit(),
            "auto_fit": fpm.auto_fit(cohort),
        }
        return {f"by age group, {k}": fpm.check(fit, **BY_AGE).pvalue for k, fit in fits.items()}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=600)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--smooth", action="store_true")
    chosen = parser.parse_args()
    task, settings = pvalues, [("correct", 2, 5_000), ("wrong", 1, 15_000)]
    if chosen.smooth:
        task, settings = smooth_pvalues, [("correct", 2, 2_000)]
    print(
        "| Model | Patients | Check | Rejected at 5% | Monte Carlo error |\n|---|--:|---|--:|--:|"
    )
    for model, scenario, size in settings:
        seeds = seeds_from(scenario, chosen.replicates)
        results = run_tasks(partial(task, scenario, size), seeds, chosen.jobs, "Cohorts")
        for name in results[0]:
            share = np.mean([result[name] < 0.05 for result in results])
            error = np.sqrt(share * (1 - share) / len(results))
            print(f"| {model} | {size:,} | {name} | {share:.1%} | {100 * error:.1f} |", flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main())
