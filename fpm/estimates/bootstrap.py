"""Standard errors from resampling patients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from fpm.arrays import Floats
from fpm.errors import FpmError, whole_number
from fpm.estimates.units import Units
from fpm.running import run_tasks, seeds_from

MOST_REPLICATES = 100_000


@dataclass(frozen=True)
class Bootstrap:
    """How to resample: the keywords `n_boot`, `seed` and `n_jobs`."""

    n_boot: int = 200
    seed: int = 0
    n_jobs: int | None = None

    def source(self, patients: str) -> str:
        """Identify the replicates that these keywords draw from some patients."""
        return f"{patients}, {self.n_boot} replicates from seed {self.seed}"

    def loadings(
        self, statistic: Callable[..., Floats], *samples: Units
    ) -> tuple[Floats, list[str]]:
        """Return the replicates of `statistic`, centred and scaled so as to give its covariance.

        Parameters
        ----------
        statistic : callable
            Takes case weights, zero for a row that was not drawn, and returns an array. It must
            not warn. A replicate in which it gives NaN or raises `FpmError` is left out.
        *samples : Units
            Each is resampled by itself, and gives `statistic` one argument.

        Returns
        -------
        loadings : ndarray, shape (*statistic's shape, n_boot)
            NaN where fewer than half of the replicates gave a value.
        notes : list of str
            Says how many replicates were left out, if any were.
        """
        seeds = seeds_from(self.seed, whole_number("n_boot", self.n_boot, 2, MOST_REPLICATES))
        task = partial(_replicate, statistic, samples)
        results = run_tasks(task, seeds, self.n_jobs, "Bootstrap")
        values = [result for result in results if not isinstance(result, FpmError)]
        if not values:
            raise FpmError(f"Every bootstrap replicate failed. The first: {results[0]}")
        # A lost replicate keeps its place, so that results from one seed stay in step.
        lost_one = np.full_like(values[0], np.nan)
        kept = [lost_one if isinstance(result, FpmError) else result for result in results]
        replicates = np.stack(kept, axis=-1)
        usable = np.isfinite(replicates)
        count = usable.sum(axis=-1, keepdims=True)
        mean = np.where(usable, replicates, 0).sum(axis=-1, keepdims=True) / np.maximum(count, 1)
        divisor = np.where(count >= max(self.n_boot / 2, 2), count - 1, np.nan)
        loadings = np.where(usable, replicates - mean, 0) / np.sqrt(divisor)
        lost = self.n_boot - count[count > 0].min(initial=self.n_boot)
        note = (
            f"Up to {lost} of {self.n_boot} bootstrap replicates gave no estimate and were left "
            "out, so the limits may be too narrow; they are NaN where over half were."
        )
        return loadings, [note] if lost else []


def _replicate(
    statistic: Callable[..., Floats], samples: tuple[Units, ...], seed: np.random.SeedSequence
) -> Floats | FpmError:
    random = np.random.default_rng(seed)
    try:
        return statistic(*(units.resample(random) for units in samples))
    except FpmError as error:
        return error
