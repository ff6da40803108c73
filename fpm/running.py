"""Long work: progress bars, and seeded tasks that give the same numbers wherever they run."""

import sys
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from fpm.advice import Message, Refused
from fpm.errors import FpmError, show, whole_number

Item = TypeVar("Item")
Result = TypeVar("Result")

SECONDS_BEFORE_BAR = 2.0


def someone_is_watching() -> bool:
    """Tell a terminal or a notebook from a log file or a pipe."""
    return type(sys.stderr).__module__.startswith("ipykernel") or (
        sys.stderr is not None and sys.stderr.isatty()
    )


def progress(items: Iterable[Item], title: str, total: int | None = None) -> Iterable[Item]:
    """Iterate, with a bar that appears only if the work is slow and someone is watching."""
    if not someone_is_watching():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=title, total=total, delay=SECONDS_BEFORE_BAR, leave=False)


def seeds_from(seed: int, count: int) -> list[np.random.SeedSequence]:
    """Give each task its own random stream, so that the order of running does not matter."""
    return np.random.SeedSequence(whole_number("seed", seed, 0, 2**63 - 1)).spawn(count)


def run_tasks(
    task: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None, title: str
) -> list[Result]:
    """Apply `task` to every item through joblib, keeping the order.

    `n_jobs` has joblib's meaning: None defers to an enclosing ``joblib.parallel_config``.
    """
    from joblib import Parallel, delayed
    from joblib.parallel import get_active_backend

    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise FpmError(
            Message(Refused("n_jobs"))
            + f" must be a number of workers, or -1 for all, not {show(n_jobs)}."
        )
    streams = getattr(get_active_backend()[0], "supports_return_generator", False)
    pool = Parallel(n_jobs=n_jobs, return_as="generator" if streams else "list")
    results = pool(delayed(_on_one_thread)(task, item) for item in items)
    return list(progress(results, title, total=len(items)))


def _on_one_thread(task: Callable[[Any], Result], item: Any) -> Result:
    from threadpoolctl import threadpool_limits

    # A threaded matrix product adds in an order that depends on the number of threads.
    with threadpool_limits(limits=1, user_api="blas"):
        return task(item)
