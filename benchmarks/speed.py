"""Time fpm beside rstpm2 and relsurv, where they are installed, on the same data in one run.

    python -m benchmarks.speed [--quick] [--no-r]

Times are medians, and memory is the peak of the whole process (on Linux). --quick leaves out
the ten million patients, the command on a million, and rstpm2's fit of 155,640. The exit status is
1 if an answer disagrees with the peer's. peers.R says how rstpm2's answers are made comparable.
"""

import argparse
import compileall
import json
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import fpm
from benchmarks import registry
from benchmarks.registry import COLON_SIZE

HERE = Path(__file__).resolve().parent
ROUNDS = 5


class Race(NamedTuple):
    """A job with a peer, the ratio of times aimed at, and how far the answers may differ."""

    title: str
    job: str
    size: int
    distinct: bool
    peer: str
    target: int
    tolerance: float


# relsurv treats ties and the steps of the life table differently, hence its wider tolerance.
RACES = [
    Race("Fit", "fit", COLON_SIZE, False, "rstpm2", 60, 1e-2),
    Race("Fit", "fit", 10 * COLON_SIZE, False, "rstpm2", 100, 1e-2),
    Race("meansurv, 50 times", "meansurv", COLON_SIZE, False, "rstpm2", 500, 1e-4),
    Race("Pohar Perme, 3 times, daily", "pohar_perme", COLON_SIZE, False, "relsurv", 100, 2e-3),
    Race("Pohar Perme, 3 times, distinct", "pohar_perme", COLON_SIZE, True, "relsurv", 100, 2e-3),
    Race("Cohort and crude, 50 times, daily", "crude", COLON_SIZE, False, "relsurv", 100, 2e-3),
    Race("Cohort and crude, 50 times, distinct", "crude", COLON_SIZE, True, "relsurv", 100, 2e-3),
]
ALONE = [
    ("check by age group", "check", False, [COLON_SIZE]),
    ("Reference-adjusted crude, 50 times", "adjusted", False, [15_000, 150_000]),
    ("Pohar Perme, 50 times, daily", "pohar_perme", False, [10**5, 10**6, 10**7]),
    ("Pohar Perme, 50 times, distinct", "pohar_perme", True, [10**5, 10**6, 10**7]),
    ("Cohort, fit, meansurv, Pohar Perme, 50 times", "all", False, [10**6, 10**7]),
]
# By patients: the most times as long as the basics that all of the command's analysis may take.
COMMAND_TARGETS = {300_000: 8, 1_000_000: 5}
IMPORTS = ["import pandas", "import fpm", "from fpm import Cohort, Model, estimate"]


def last_line_of(command: list[str]) -> dict[str, Any]:
    done = subprocess.run(command, cwd=HERE.parent, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def ours(job: str, size: int, distinct: bool, times: list[float]) -> dict[str, Any]:
    asked = {"job": job, "size": size, "distinct": distinct, "times": times}
    return last_line_of([sys.executable, "-m", "benchmarks.speed_jobs", json.dumps(asked)])


def installed(package: str) -> bool:
    command = ["Rscript", "-e", f"library({package})"]
    return (
        bool(shutil.which("Rscript"))
        and not subprocess.run(command, capture_output=True).returncode
    )


def theirs(race: Race) -> dict[str, Any]:
    """Hand R the cohort, with fpm's knots and age columns so that the model is the same."""
    table = registry.life_table()
    cohort = registry.cohort(registry.colon(race.size, race.distinct), table)
    fit, data = registry.model(cohort).fit(), cohort.data
    patients = data[["sex", "age", "dx"]].assign(
        t=cohort.time, dead=cohort.died.astype(int), rate=cohort.expected_rate
    )
    splines = {"baseline": fit.knots, "tvc": fit.tvc_knots[registry.AGE]}
    files = {
        "patients": patients.join(fpm.rcs(data["age"], df=3).add_prefix("age")),
        "knots": pd.DataFrame({"spline": splines.keys(), "years": splines.values()}).explode(
            "years"
        ),
        "rates": table.to_frame(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, frame in files.items():
            frame.to_csv(Path(folder) / f"{name}.csv", index=False)
        return last_line_of(["Rscript", str(HERE / "peers.R"), folder, race.job])


def race_all(with_r: bool, quick: bool) -> bool:
    print("| Job | Patients | fpm | Peer | Ratio | Target | Largest difference |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    agreed = True
    for race in RACES:
        name, job = (race.title, f"{race.size:,}"), (race.job, race.size, race.distinct)
        if not (with_r and installed(race.peer)) or (quick and race.size > COLON_SIZE):
            row(*name, cost([ours(*job, [])]), f"{race.peer} not run", "", race.target, "")
            continue
        # Taking turns lets a change in the machine's load fall on both.
        peer, own = [], []
        for _ in range(ROUNDS):
            peer.append(theirs(race))
            own.append(ours(*job, peer[-1]["times"]))
        gap = np.abs(np.subtract(own[-1]["values"], peer[-1]["values"])).max()
        agreed &= bool(gap < race.tolerance)
        verdict = f"{gap:.1e}" + ("" if gap < race.tolerance else " DISAGREES")
        row(*name, cost(own), f"{race.peer} {cost(peer)}", ratio(peer, own), race.target, verdict)
    return agreed


def scale_all(quick: bool) -> None:
    print("\n| Job | Patients | fpm | Growth |\n|---|--:|--:|--:|")
    for title, job, distinct, sizes in ALONE:
        runs: dict[int, list] = {size: [] for size in sizes if not (quick and size > 10**6)}
        # Up and down again, so that a drift in the machine's load falls on all sizes.
        for size in [*runs, *reversed(runs)]:
            runs[size].append(ours(job, size, distinct, []))
        before = None
        for size, own in runs.items():
            row(title, f"{size:,}", cost(own), f"{seconds(own) / before:.1f}" if before else "")
            before = seconds(own)


def time_the_command(quick: bool) -> None:
    print("\n| Patients | analyse | Reading, fit, meansurv, Pohar Perme | Ratio | Target |")
    print("|--:|--:|--:|--:|--:|")
    for size, target in list(COMMAND_TARGETS.items())[: 1 if quick else None]:
        basics, whole = [], []
        for _ in range(ROUNDS):
            basics.append(ours("basics", size, False, []))
            whole.append(ours("analyse", size, False, []))
        row(f"{size:,}", cost(whole), cost(basics), ratio(whole, basics, ".1f"), target)


def time_imports() -> None:
    def once(statement: str) -> float:
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", statement], cwd=HERE.parent, check=True)
        return time.perf_counter() - start

    # pip leaves bytecode with every package it installs, but a checkout may have none.
    compileall.compile_dir(Path(fpm.__file__).parent, quiet=1)
    rounds = [[once(statement) for statement in IMPORTS] for _ in range(3 * ROUNDS)]
    print("\n| In a new Python process | Seconds |\n|---|--:|")
    for statement, median in zip(IMPORTS, np.median(rounds, axis=0), strict=True):
        row(f"`{statement}`", f"{median:.2f}")


def seconds(runs: list[dict[str, Any]]) -> float:
    return statistics.median(run["seconds"] for run in runs)


def ratio(slower: list[dict[str, Any]], faster: list[dict[str, Any]], form: str = ",.0f") -> str:
    ratios = [one["seconds"] / other["seconds"] for one, other in zip(slower, faster, strict=True)]
    return f"{statistics.median(ratios):{form}} ({min(ratios):{form}} to {max(ratios):{form}})"


def cost(runs: list[dict[str, Any]]) -> str:
    return f"{seconds(runs):.3g} s, {max(run['bytes'] for run in runs) / 1e9:.2f} GB"


def row(*cells: Any) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--no-r", action="store_true")
    chosen = parser.parse_args()
    warnings.simplefilter("ignore", fpm.FpmWarning)
    agreed = race_all(not chosen.no_r, chosen.quick)
    scale_all(chosen.quick)
    time_the_command(chosen.quick)
    time_imports()
    return 0 if agreed else 1


if __name__ == "__main__":
    sys.exit(main())
