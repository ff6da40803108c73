"""Time one job of fpm. speed.py runs each in a process of its own, for its peak memory."""

import json
import re
import statistics
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import fpm
from benchmarks import registry
from fpm.model.formula.parsing import _parse_text

FIFTY_TIMES = np.linspace(0.2, 10, 50).tolist()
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
    cohort = registry.cohort(data, table)
    if job == "fit":
        return lambda: registry.model(cohort).fit()
    if job == "pohar_perme":
        return lambda: fpm.estimate(cohort, times)
    if job == "crude":
        return lambda: fpm.estimate(cohort, times, CRUDE)
    if job == "check":
        proportional = fpm.Model(cohort, f"{registry.AGE} + C(sex)").fit()
        return lambda: fpm.check(proportional, by="age_group")
    fit = registry.model(cohort).fit()
    if job == "meansurv":
        return lambda: fit.meansurv(times)
    return lambda: fit.standardize(times, CRUDE, standard="icss1", reference=table.at_year(2000))


def peak_bytes() -> float:
    status = Path("/proc/self/status")
    found = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return 1024 * float(found[1]) if found else np.nan


def measure(job: str, size: int, distinct: bool, times: list[float]) -> dict:
    work, seconds = work_of(job, size, distinct, times or FIFTY_TIMES), []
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
