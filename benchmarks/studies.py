"""What the two published simulations share: options, clocks and result files."""

import argparse
import json
import os
import platform
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from joblib.externals.loky import get_reusable_executor

from fpm.simulation import Study

RESULTS = Path(__file__).resolve().parent / "results"


def published(name: str) -> pd.DataFrame:
    """Read a paper's figures."""
    return pd.read_csv(RESULTS / f"{name}_published.csv", comment="#")


def summary(study: Study) -> pd.DataFrame:
    """Tabulate a study, with the number of replicates in which each method warned."""
    problems, frame = study.problems(), study.to_frame().drop(columns="measure")
    warned = problems[problems["kind"] == "warning"].groupby("method")["replicate"].nunique()
    return frame.assign(warned=[warned.get(method, 0) for method in frame["method"]])


def options(description: str | None, replicates: int) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--replicates", type=int, default=replicates)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--save", action="store_true", help="write to benchmarks/results")
    return parser


def report(
    name: str, run: Callable[[], pd.DataFrame], keys: list[str], chosen: argparse.Namespace
) -> pd.DataFrame:
    """Run and time a study, and print it beside the paper's figures."""
    start, before = time.perf_counter(), sum(os.times()[:4])
    ours = run()
    # Workers count towards the processor time only once they have ended.
    get_reusable_executor(reuse=True).shutdown(wait=True)
    timing = {
        **{key: value for key, value in vars(chosen).items() if key != "save"},
        "wall_seconds": round(time.perf_counter() - start, 1),
        "cpu_seconds": round(sum(os.times()[:4]) - before, 1),
        "cores": os.cpu_count(),
        "python": platform.python_version(),
    }
    both = ours.merge(published(name), on=keys, how="left", suffixes=("", "_paper"))
    print(both.to_string(index=False, float_format="{:.2f}".format))
    print(timing)
    if chosen.save:
        ours.to_csv(RESULTS / f"{name}.csv", index=False, float_format="%.6g")
        (RESULTS / f"{name}.json").write_text(json.dumps(timing, indent=2) + "\n", encoding="utf-8")
    return ours


def conclude(findings: dict[str, bool]) -> int:
    """Print which of the paper's findings reappear, and return the exit status."""
    for finding, holds in findings.items():
        print(f"{'yes' if holds else 'NO '}  {finding}")
    return 0 if all(findings.values()) else 1
