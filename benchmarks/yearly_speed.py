"""Time registry_tables on a large simulated registry.

    python -m benchmarks.yearly_speed [--patients 2000000] [--times 1 5 10] [--jobs 2] [--dask]

The table has 60 sites, both sexes and their total, 8 periods and 3 times. Memory is the highest
sum, over this process and its workers, of their resident sizes while the table is made.
"""

import argparse
import sys
import threading
import time
from contextlib import ExitStack

import joblib
import numpy as np
import psutil

import fpm
from benchmarks import studies

PERIODS = [(2000, 2002), (2003, 2005), (2006, 2008), (2009, 2011)]
PERIODS += [(year, year + 1) for year in range(2012, 2020, 2)]


def cohort_of(size: int) -> fpm.Cohort:
    """Cut each site into five of unequal size, and give every site both sexes."""
    patients, table = fpm.datasets.load_registry(size)
    random = np.random.default_rng(0)
    part = random.choice(list("12345"), size, p=[0.5, 0.25, 0.13, 0.08, 0.04])
    patients["site"] = (patients["site"] + " " + part).astype("category")
    patients["sex"] = random.permutation(patients["sex"].to_numpy())
    return fpm.Cohort(patients, table, diagnosis="diagnosis", exit="exit", event="dead", age="age")


def processes() -> list[psutil.Process]:
    return [psutil.Process(), *psutil.Process().children(recursive=True)]


def cpu_seconds() -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--patients", type=int, default=2_000_000)
    parser.add_argument("--times", type=float, nargs="+", default=[1, 5, 10])
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--dask", action="store_true", help="run on a local Dask cluster")
    chosen = parser.parse_args()
    cohort, sizes, done = cohort_of(chosen.patients), [0], threading.Event()

    def watch() -> None:
        while not done.wait(0.1):
            sizes.append(sum(process.memory_info().rss for process in processes()))

    with ExitStack() as stack:
        if chosen.dask:
            from distributed import Client

            stack.enter_context(Client(n_workers=chosen.jobs, threads_per_worker=1))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        stack.callback(done.set)
        threading.Thread(target=watch).start()
        start, before = time.perf_counter(), cpu_seconds()
        frame = fpm.registry_tables(
            cohort,
            chosen.times,
            site="site",
            by="sex",
            totals="sex",
            periods=PERIODS,
            n_jobs=chosen.jobs,
        ).to_frame()
        wall, cpu = time.perf_counter() - start, cpu_seconds() - before
    gigabytes = max(sizes) / 1e9
    print(f"{len(frame):,} rows: {frame['status'].value_counts().to_dict()}")
    print(f"Sum of the estimates: {frame['estimate'].sum()!r}")
    print(f"{wall:.1f} s on the clock, {cpu:.1f} s of processor time, {gigabytes:.2f} GB")
    return studies.conclude({"Under 60 s": wall < 60, "Under 3 GB": gigabytes < 3})


if __name__ == "__main__":
    sys.exit(main())
