"""Time SmoothModel beside survPen, where it is installed, and time auto_fit.

    python -m benchmarks.smooth_speed [--quick] [--no-r]

Times are of the processor, on one thread, and include reading the formula. Each fpm job runs in a
process of its own, whose peak memory is reported (on Linux). --quick leaves out survPen's two slow
fits. The exit status is 1 if net survival differs from survPen's by more than 0.0001.
"""

import argparse
import json
import os
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import fpm
from benchmarks import registry
from benchmarks.registry import COLON_SIZE
from benchmarks.speed import HERE, installed, last_line_of
from fpm.errors import collected

TIME_AND_AGE = "female + te(time, age, k=[6, 5])", "~ female + tensor(t, age, df = c(6, 5))"
WITH_YEAR = (
    "female + te(time, age, year, k=[6, 5, 4])",
    "~ female + tensor(t, age, year, df = c(6, 5, 4))",
)
# The formulas, the number of patients, and the ratio of times aimed at.
RACES = {
    "Time and age": (TIME_AND_AGE, COLON_SIZE, 30),
    "Time, age and year": (WITH_YEAR, COLON_SIZE, 50),
    "Time and continuous age": (TIME_AND_AGE, 10 * COLON_SIZE, 15),
}
AT = {"age": [45, 65, 85], "female": 1, "year": 1985}


def colon(size: int) -> fpm.Cohort:
    with collected():
        return registry.cohort(registry.colon(size, distinct=False), registry.life_table())


def patients(size: int) -> pd.DataFrame:
    cohort = colon(size)
    data = cohort.data
    columns = {"t": cohort.time, "dead": cohort.died * 1, "rate": cohort.expected_rate}
    return data[["age"]].assign(female=(data["sex"] == 2) * 1, year=data["dx"].dt.year, **columns)


def timed(job: Callable[[], fpm.Fit], rounds: int) -> tuple[float, fpm.Fit]:
    seconds = []
    for _ in range(rounds):
        start, fit = time.process_time(), job()
        seconds.append(time.process_time() - start)
    return statistics.median(seconds), fit


def ours(title: str) -> dict[str, Any]:
    (formula, _), size, _ = RACES[title]
    cohort = fpm.Cohort(patients(size), time="t", event="dead", expected_rate="rate")
    seconds, fit = timed(
        lambda: fpm.SmoothModel(cohort, formula, clock="time", prior=None).fit(), 3
    )
    return {
        "seconds": seconds,
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
        "survival": fit.predict(AT, 5).to_frame()["estimate"].tolist(),
    }


def automatic() -> dict[int, float]:
    cohorts = {size: colon(size) for size in (2_000, 20_000, 200_000)}
    return {size: timed(lambda c=c: fpm.auto_fit(c), 3)[0] for size, c in cohorts.items()}


def theirs(title: str) -> dict[str, Any]:
    (_, formula), size, _ = RACES[title]
    with tempfile.TemporaryDirectory() as folder:
        patients(size).to_csv(path := Path(folder) / "patients.csv", index=False)
        return last_line_of(["Rscript", str(HERE / "survpen.R"), str(path), formula])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--no-r", action="store_true")
    parser.add_argument("--job", help=argparse.SUPPRESS)
    chosen, agreed = parser.parse_args(), True
    if chosen.job:
        print(json.dumps(ours(chosen.job) if chosen.job in RACES else automatic()))
        return 0
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    command = [sys.executable, "-m", "benchmarks.smooth_speed", "--job"]
    with_r = not chosen.no_r and installed("survPen")
    print("| Tensor | Patients | fpm | Memory | survPen | Ratio | Target | Largest difference |")
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    for place, (title, (_, size, target)) in enumerate(RACES.items()):
        own, cells = last_line_of([*command, title]), ["", "", target, ""]
        if with_r and not (chosen.quick and place):
            peer = theirs(title)
            gap = np.abs(np.subtract(own["survival"], peer["survival"])).max()
            ratio = peer["seconds"] / own["seconds"]
            cells = [f"{peer['seconds']:.1f} s", f"{ratio:.0f}", target, f"{gap:.0e}"]
            agreed &= gap < 1e-4
        cells = [
            title,
            f"{size:,}",
            f"{own['seconds']:.2f} s",
            f"{own['megabytes']:.0f} MB",
            *cells,
        ]
        print(f"| {' | '.join(map(str, cells))} |", flush=True)
    for size, seconds in last_line_of([*command, "auto_fit"]).items():
        print(f"auto_fit, {int(size):,} patients of both sexes and continuous age: {seconds:.3f} s")
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
