"""Fit 19 parameters to small samples of localised melanoma, and verify how each fit ends.

    python -m benchmarks.hard_fits [--replicates 500] [--jobs 2]

Samples are drawn without replacement and followed for ten years. The period window is applied to
the sample. The exit status is 1 if a maximum is false, or a failure lacks its cause or a remedy.
"""

import argparse
import re
import sys
import warnings
from collections import Counter
from functools import partial

import numpy as np

import fpm
from benchmarks import registry
from fpm.running import run_tasks, seeds_from

SIZES = (200, 500, 2000)
WINDOW = ("1990-01-01", "1994-12-31")
ENDINGS = (
    "Verified maximum", "Infinite coefficients", "Unbounded likelihood", "Still moving",
    "Refused", "Faulty",
)  # fmt: skip


def is_maximum(fit: fpm.Fit) -> bool:
    """Rebuild the likelihood apart from fpm's, and take its Hessian by complex steps."""
    cohort, design = fit.model.cohort, fit._fitted.predictor.design
    covariates = design.covariates.evaluate(cohort.data)[design.covariate_of]

    def columns(times: np.ndarray, rows: np.ndarray, slopes: bool = False) -> np.ndarray:
        return design.time_functions(np.log(times[rows]), slopes) * covariates[:, rows]

    dead, everyone = cohort.died, np.ones(len(cohort), dtype=bool)
    exits, entries = columns(cohort.time, everyone), columns(cohort.entry, cohort.entry > 0)
    deaths, slopes = exits[:, dead], columns(cohort.time, dead, True) / cohort.time[dead]

    def llf_and_gradient(b: np.ndarray) -> tuple[float, np.ndarray]:
        at_exit, at_entry = np.exp(b @ exits), np.exp(b @ entries)
        excess = at_exit[dead] * (b @ slopes)
        total = cohort.expected_rate[dead] + excess
        gradient = deaths @ (excess / total) + slopes @ (at_exit[dead] / total)
        llf = np.log(total).sum() - at_exit.sum() + at_entry.sum()
        return llf, gradient - exits @ at_exit + entries @ at_entry

    # In units of the reported standard errors, a true maximum has the identity as its information.
    b, root = fit.params.to_numpy(), fit._fitted.covariance_root
    llf, gradient = llf_and_gradient(b)
    information = [-1e20 * llf_and_gradient(b + 1e-20j * axis)[1].imag @ root for axis in root.T]
    return bool(
        abs(llf - fit.llf) < 1e-6
        and np.linalg.norm(gradient @ root) < 1e-4
        and np.abs(np.array(information) - np.eye(len(b))).max() < 1e-2
    )


def remedy_works(cohort: fpm.Cohort, message: str) -> bool:
    """Fit the simpler model that a message names. Advice to drop covariates cannot be tried."""
    named = re.search(r"Try a simpler model: (.*) reaches a maximum", message)
    if named is None:
        return "try a simpler model with fewer covariates" in message
    keywords = {"df": 5, "tvc": registry.AGE}
    for name, value in (part.split("=") for part in named[1].split(", ")):
        keywords[name] = None if value == "None" else int(value)
    simpler = fpm.Model(cohort, f"{registry.AGE} + C(sex)", **keywords).fit()
    return simpler.converged and not simpler.unbounded and is_maximum(simpler)


def ending(
    localised: fpm.Cohort, size: int, windowed: bool, seed: np.random.SeedSequence
) -> tuple[str, bool]:
    """Return how one sample's fit ends, and whether it named a simpler model that works."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.FpmWarning)
        data = localised.data.sample(size, random_state=np.random.default_rng(seed))
        cohort = registry.cohort(data, localised.table)
        cohort = cohort.period(*WINDOW) if windowed else cohort
        try:
            fit = registry.model(cohort).fit()
        except fpm.FpmError as error:
            return "Refused" if "can carry" in str(error) else "Faulty", False
        if fit.converged and not fit.unbounded:
            return "Verified maximum" if is_maximum(fit) else "Faulty", False
        message = fit.notes[0]
        if not remedy_works(cohort, message):
            return "Faulty", False
    kind = "Unbounded likelihood" if "likelihood is unbounded" in message else "Still moving"
    return "Infinite coefficients" if fit.unbounded else kind, "reaches a maximum" in message


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=2)
    chosen, faults = parser.parse_args(), 0
    melanoma = registry.cohort(registry.read("melanoma.dta"), registry.life_table())
    print(f"| Patients | Window | {' | '.join(ENDINGS)} | Simpler model verified |")
    print("|--:|---|" + "--:|" * (len(ENDINGS) + 1))
    for windowed in (False, True):
        for size in SIZES:
            seeds = seeds_from(size, chosen.replicates)
            task = partial(ending, melanoma.query("stage == 1"), size, windowed)
            results = run_tasks(task, seeds, chosen.jobs, "Samples")
            counts = Counter(kind for kind, _ in results)
            cells = [*(counts[kind] for kind in ENDINGS), sum(named for _, named in results)]
            window = "1990-94" if windowed else "none"
            print(f"| {size:,} | {window} | {' | '.join(map(str, cells))} |", flush=True)
            faults += counts["Faulty"]
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main())
