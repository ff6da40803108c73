"""Tell whether two results rest on the same patients, without keeping the patients."""

import numpy as np
import pandas as pd

from fpm.arrays import blocks
from fpm.data.cohort import Cohort
from fpm.estimates.uncertainty import fingerprint

_BUCKETS = 128
_ROWS_PER_BLOCK = 2**16


def signature(cohort: Cohort) -> str:
    """Return a fingerprint of the follow-up, and a MinHash of the deaths.

    The hash keeps one byte from each bucket, too little to give any patient away.
    """
    empty = np.iinfo(np.uint64).max
    lowest = np.full(_BUCKETS, empty, dtype=np.uint64)
    for rows in blocks(len(cohort), _ROWS_PER_BLOCK):
        dead = rows.start + np.flatnonzero(cohort.died[rows])
        hashes = pd.util.hash_array(cohort.time[dead]) * np.uint64(3)
        hashes += _hash_labels(cohort._data.index[dead])
        if cohort._schema.age:
            hashes += pd.util.hash_array(cohort.age[dead]) * np.uint64(5)
        np.minimum.at(lowest, (hashes % np.uint64(_BUCKETS)).astype(np.intp), hashes)
    kept = np.where(lowest == empty, 0, 1 + (lowest >> np.uint64(8)) % np.uint64(255))
    return f"{fingerprint(cohort.time, cohort.died)}/{kept.astype(np.uint8).tobytes().hex()}"


def _hash_labels(index: pd.Index) -> np.ndarray:
    if index.dtype == np.int64:
        return pd.util.hash_array(index.to_numpy())
    return pd.util.hash_pandas_object(index, categorize=False).to_numpy()


def are_the_same(first: str, second: str) -> bool:
    """Tell whether two signatures are of identical follow-up."""
    return bool(first) and first.partition("/")[0] == second.partition("/")[0]


def shared_deaths(first: str, second: str) -> float:
    """Estimate the share of all their deaths that two cohorts have in common."""
    one, other = (
        np.frombuffer(bytes.fromhex(s.partition("/")[2]), np.uint8) for s in (first, second)
    )
    if not (one.any() and other.any()):
        return 0.0
    return float(np.mean((one == other)[(one > 0) | (other > 0)]))
