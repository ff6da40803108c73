"""Run auto_fit where the usual model fails: on 48 real cells, and on the samples of hard_fits.

    python -m benchmarks.automatic_thin_data [--replicates 500] [--jobs 2]

The cells are those of site, sex, stage and three period windows in the colon and melanoma data.
The exit status is 1 if a fit fails, or if at five years the median distance from Pohar Perme is
0.4 of its standard errors or more.
"""

import argparse
import itertools
import sys
from collections import Counter
from functools import partial

import numpy as np

import fpm
from benchmarks import registry
from benchmarks.hard_fits import SIZES, WINDOW
from fpm.errors import collected
from fpm.running import run_tasks, seeds_from

TIMES = [1, 5]


def is_sound(fit: fpm.Fit) -> bool:
    return fit.converged and bool(np.isfinite(fit.params).all() and np.isfinite(fit.bse).all())


def distances(table: fpm.LifeTable) -> np.ndarray:
    """Return how far standardised net survival lies from Pohar Perme's, in SEs: (cells, times)."""
    found = []
    for site, standard in (("colon", "icss1"), ("melanoma", "icss2")):
        cells = registry.read(f"{site}.dta").groupby(["sex", "stage"])
        for (_, data), first in itertools.product(cells, (1980, 1985, 1990)):
            with collected():
                cohort = registry.cohort(data, table).period(years=(first, first + 4))
                ages = cohort.age[cohort.entry == 0]
                breaks = np.array([45, 55, 65, 75])
                held = np.unique(np.searchsorted(breaks, ages, side="right"))
                shares = fpm.Standard.icss(int(standard[-1])).merged(breaks[held[:-1]])
                fit = fpm.auto_fit(cohort)
                model = fit.standardize(TIMES, standard=shares).to_frame()
                other = fpm.estimate(cohort, TIMES, standard=shares, weighting="individual")
            empirical = other.to_frame()
            gap = (model["estimate"] - empirical["estimate"]).abs() / empirical["se"]
            found.append(gap if is_sound(fit) else [np.inf] * len(TIMES))
    return np.array(found)


def ending(localised: fpm.Cohort, size: int, windowed: bool, seed: np.random.SeedSequence) -> str:
    with collected():
        data = localised.data.sample(size, random_state=np.random.default_rng(seed))
        cohort = registry.cohort(data, localised.table)
        cohort = cohort.period(*WINDOW) if windowed else cohort
        if not cohort.died.any():
            return "no death"
        try:
            return "fitted" if is_sound(fpm.auto_fit(cohort)) else "failed"
        except fpm.FpmError:
            return "failed"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--replicates", type=int, default=500)
    parser.add_argument("--jobs", type=int, default=2)
    chosen, table = parser.parse_args(), registry.life_table()
    gaps = distances(table)
    failures = int(np.isinf(gaps[:, 0]).sum())
    print(f"{len(gaps) - failures} of {len(gaps)} cells fitted.")
    for years, own in zip(TIMES, gaps.T, strict=True):
        print(
            f"At {years} years: median distance {np.nanmedian(own):.2f}, largest "
            f"{np.nanmax(own):.1f}, {(own > 2).sum()} over 2, {np.isnan(own).sum()} not compared.",
            flush=True,
        )
    with collected():
        localised = registry.cohort(registry.read("melanoma.dta"), table).query("stage == 1")
    for windowed, size in itertools.product((False, True), SIZES):
        task, seeds = (
            partial(ending, localised, size, windowed),
            seeds_from(size, chosen.replicates),
        )
        counts = Counter(run_tasks(task, seeds, chosen.jobs, "Samples"))
        print(
            f"{size:,} patients, {'period' if windowed else 'cohort'}: {dict(counts)}", flush=True
        )
        failures += counts["failed"]
    return 1 if failures or np.nanmedian(gaps[:, -1]) >= 0.4 else 0


if __name__ == "__main__":
    sys.exit(main())
