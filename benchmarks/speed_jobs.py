"""Time one job of fpm. speed.py runs each in a process of its own, for its peak memory."""

import json
import re
import statistics
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import fpm
from benchmarks import registry
from fpm.model.formula.parsing import _parse_text
from fpm.report.analysis import analyse
from fpm.report.settings import Settings, TableSource

FIFTY_TIMES = np.linspace(0.2, 10, 50).tolist()
REPORTED_TIMES = [1.0, 5.0, 10.0]
CRUDE = ["crude_disease", "crude_other"]
FEWEST_REPEATS = 3
# About as long as a peer's job, so that a brief change in the machine's load weighs no more.
FEWEST_SECONDS = 3


def work_of(job: str, size: int, distinct: bool, times: list[float]) -> Callable[[], Any]:
    """Prepare whatever the job does not count, and return the job."""
    data, table = registry.colon(size, distinct), registry.life_table()

    def whole_job() -> fpm.Estimates:
        cohort = registry.cohort(data, table)
        registry.model(cohort).fit().meansurv(times)
        return fpm.estimate(cohort, times)

    if job == "all":
        return whole_job
    if job == "crude":
        # The peer's times come first, since the answers are compared there.
        fifty = [*times, *FIFTY_TIMES[len(times) :]]
        return lambda: fpm.estimate(registry.cohort(data, table), fifty, CRUDE)
    cohort = registry.cohort(data, table)
    if job == "fit":
        return lambda: registry.model(cohort).fit()
    if job == "pohar_perme":
        return lambda: fpm.estimate(cohort, times)
    if job == "check":
        proportional = fpm.Model(cohort, f"{registry.AGE} + C(sex)").fit()
        return lambda: fpm.check(proportional, by="age_group")
    fit = registry.model(cohort).fit()
    if job == "meansurv":
        return lambda: fit.meansurv(times)
    return lambda: fit.standardize(times, CRUDE, standard="icss1", reference=table.at_year(2000))


def work_on_files(job: str, size: int, folder: Path) -> Callable[[], Any]:
    """Write the files, and return all that the command computes, or the basics of it."""
    patients, rates = str(folder / "patients.csv"), str(folder / "rates.csv")
    registry.colon(size, distinct=False).to_csv(patients, index=False)
    registry.life_table().to_frame().to_csv(rates, index=False)
    columns = {"diagnosis": "dx", "exit": "exit", "event": "status", "age": "age"}
    keywords = {**columns, "died": [1, 2], "max_time": 10}

    def basics() -> None:
        cohort = fpm.Cohort(fpm.read_data(patients), fpm.LifeTable.read(rates), **keywords)
        registry.model(cohort).fit().meansurv(REPORTED_TIMES)
        fpm.estimate(cohort, REPORTED_TIMES)

    settings = Settings(patients, TableSource([rates]), keywords, times=REPORTED_TIMES)
    return basics if job == "basics" else lambda: analyse(settings)


def peak_bytes() -> float:
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024 * float(found[1]) if found else np.nan


def measure(job: str, size: int, distinct: bool, times: list[float]) -> dict:
    if job not in ("basics", "analyse"):
        return timed(work_of(job, size, distinct, times or FIFTY_TIMES), job, times)
    with tempfile.TemporaryDirectory() as folder:
        return timed(work_on_files(job, size, Path(folder)), job, times)


def timed(work: Callable[[], Any], job: str, times: list[float]) -> dict:
    seconds: list[float] = []
    while len(seconds) < FEWEST_REPEATS or sum(seconds) < FEWEST_SECONDS:
        result = None  # so that the last result's memory is free before the next run
        _parse_text.cache_clear()
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    values = [result.llf] if job == "fit" else []
    if isinstance(result, fpm.Estimates):
        values = result.to_frame()["estimate"].tolist()[: len(times)]
    return {"seconds": statistics.median(seconds), "bytes": peak_bytes(), "values": values}


if __name__ == "__main__":
    warnings.simplefilter("ignore", fpm.FpmWarning)
    print(json.dumps(measure(**json.loads(sys.argv[1]))))
