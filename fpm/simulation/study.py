"""Run a simulation study."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from fpm.errors import FpmError, listing, suggests_keywords, warn, whole_number
from fpm.running import run_tasks, seeds_from
from fpm.simulation.performance import RESERVED, Results, Study
from fpm.simulation.replicate import VALUES, Draw, Method, Replicate, run_replicate
from fpm.simulation.truth import read_truth, true_values

MOST_REPLICATES = 1_000_000


@suggests_keywords
def run_study(
    draw: Draw,
    methods: Mapping[str, Method],
    truth: Any,
    *,
    n_replicates: int = 1000,
    seed: int = 0,
    n_jobs: int | None = None,
) -> Study:
    """Apply methods to many simulated data sets, and measure how well they recover the truth.

    Parameters
    ----------
    draw : callable
        ``draw(random)`` takes a `numpy.random.Generator`, its only source of randomness, and
        returns one data set, usually from `draw_cohort`.
    methods : mapping of str to callable
        Each takes that data set and returns `Estimates`, or a DataFrame with the column
        ``estimate``, optionally ``se``, ``lower`` and ``upper``, and columns that identify its
        rows. All methods see the same data set, and must not change it.
    truth : DataFrame, Estimates, mapping or float
        A frame has the column ``truth`` and those in which a method's rows differ, and may have
        ``method`` too. A mapping goes from time to value. A number serves methods of one row.
    n_replicates : int
        The number of data sets.
    seed : int
        Replicate ``i`` is drawn with ``np.random.default_rng(np.random.SeedSequence(seed,
        spawn_key=[i]))``, so a longer study begins with the replicates of a shorter one.
    n_jobs : int, optional
        Joblib workers. The numbers do not depend on it. Each process runs one replicate at a
        time, with any bootstrap inside it, so more threads do not help.

    Returns
    -------
    Study
        Bias, mean squared error and coverage, with their Monte Carlo errors.

    Warns
    -----
    FpmWarning
        Once, if any replicate failed, lacked limits or warned. A replicate fails if it raises
        `FpmError` or `LinAlgError`, estimates from a fit that did not converge, or gives no
        finite estimate. Any other exception stops the study.
    """
    _check_functions(draw, methods)
    truth = read_truth(truth)
    seeds = seeds_from(seed, whole_number("n_replicates", n_replicates, 2, MOST_REPLICATES))
    task = partial(run_replicate, draw, dict(methods))
    # The first runs here, so that a mismatch with the truth shows before the long wait.
    with threadpool_limits(limits=1, user_api="blas"):
        replicates = [task(seeds[0])]
    for name in methods:
        _collect(name, replicates, truth)
    replicates += run_tasks(task, seeds[1:], n_jobs, "Simulating")

    problems = pd.DataFrame(
        [(number, *each) for number, one in enumerate(replicates) for each in one.problems],
        columns=["replicate", "method", "kind", "message"],
    )
    if not any(one.rows for one in replicates):
        first = problems.loc[problems["kind"] == "failure", "message"].iloc[0]
        raise FpmError(f"Every replicate failed. The first: {first}")
    study = Study({name: _collect(name, replicates, truth) for name in methods}, problems)
    if study.notes:
        warn(" ".join(study.notes))
    return study


def _check_functions(draw: Any, methods: Any) -> None:
    if not callable(draw):
        raise FpmError(
            f"draw must be a function that takes a random generator and returns new data, not "
            f"{type(draw).__name__}."
        )
    named = isinstance(methods, Mapping) and len(methods) > 0
    if not (named and all(isinstance(k, str) and callable(v) for k, v in methods.items())):
        raise FpmError(
            "methods must map names to functions of the drawn data, such as "
            "{'Pohar Perme': lambda cohort: fpm.estimate(cohort, [5])}."
        )


def _collect(method: str, replicates: Sequence[Replicate], truth: pd.DataFrame) -> Results:
    """Line up a method's rows, with NaN wherever a replicate did not give one."""
    frames = {n: one.rows[method] for n, one in enumerate(replicates) if method in one.rows}
    if not any(len(frame) for frame in frames.values()):
        unknown = np.full((len(VALUES), 1, len(replicates)), np.nan)
        return Results(pd.DataFrame(index=[0]), np.array([np.nan]), unknown)
    if len({frozenset(frame.columns) for frame in frames.values()}) > 1:
        raise FpmError(f"Method {method!r} must return the same columns in every replicate.")
    rows = pd.concat([frame for frame in frames.values() if len(frame)], ignore_index=True)
    names = [name for name in rows.columns if name not in VALUES]
    if clashes := [name for name in names if name in RESERVED]:
        raise FpmError(
            f"Method {method!r} returns {listing(clashes)}, which the study's own table needs. "
            "Rename that column."
        )
    replicate = np.repeat(list(frames), [len(frame) for frame in frames.values()])
    place = np.zeros(len(rows), dtype=np.intp)
    for name in names:
        codes, levels = pd.factorize(rows[name], use_na_sentinel=False)
        place = pd.factorize(place * len(levels) + codes)[0]
    if pd.Index(place * len(replicates) + replicate).has_duplicates:
        raise FpmError(
            f"Method {method!r} returns several rows that no column tells apart. Add a column "
            "that names each."
        )
    keys = rows[names].take(np.unique(place, return_index=True)[1]).reset_index(drop=True)
    true = true_values(truth, method, keys)
    values = np.full((len(VALUES), len(keys), len(replicates)), np.nan)
    values[:, place, replicate] = rows[VALUES].to_numpy().T
    return Results(keys, true, values)
