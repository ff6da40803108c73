"""Small simulated cohorts with the features that trip estimators up."""

import functools

import numpy as np

import fpm
from tests.support import simulated

life_table = functools.cache(simulated.life_table)


def patients(n=60, seed=0, *, ties=False, late=False, weighted=False):
    frame, random = simulated.patients(n, seed), np.random.default_rng(seed + 1000)
    if ties:
        frame["t"] = np.ceil(frame.t * 4) / 4
        frame.loc[::3, ["age", "year"]] = (2 * frame.loc[::3, ["age", "year"]]).round() / 2
    entry = frame.t * random.uniform(size=n) * (random.uniform(size=n) < 0.5) * late
    frame["entry"] = np.floor(entry * 4) / 4 if ties else entry
    frame["w"] = random.uniform(0.2, 3, n) if weighted else 1.0
    return frame


def cohort(frame, factor=1.0, **keywords):
    keywords = {"weight_type": "frequency", "add_half": [], **keywords}
    return simulated.cohort(frame, life_table(factor), entry="entry", weights="w", **keywords)


def estimate(frame, *arguments, **keywords):
    return fpm.estimate(cohort(frame), *arguments, **keywords).to_frame()


def two_ages():
    return fpm.Standard([0.3, 0.7], age_breaks=[66])


def with_brenner_weights(frame):
    old = frame.age >= 66
    observed = np.average(old, weights=frame.w * (frame.entry == 0))
    return frame.assign(factor=np.where(old, 0.7 / observed, 0.3 / (1 - observed)))
