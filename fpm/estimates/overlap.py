"""Tell whether two results rest on the same patients, without keeping the patients.

A signature is a fingerprint of the follow-up, and MinHash sketches of the deaths. The sketches keep
one byte from each bucket, too little to give any patient away. Each knows a death in another way:
by its row label or id with its time, by its times and dates, and by its whole row.
"""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from fpm.data.records import Records
from fpm.estimates.uncertainty import fingerprint

_BUCKETS = 128
# Deaths this often alike within one cohort would be alike between two cohorts by chance.
_MOST_ALIKE = 0.02
_MOST_IN_ONE_MONTH = 0.07
_HASHES_TO_JUDGE_BY = 4096


def signature(records: Records) -> str:
    """Sketch a cohort's deaths."""
    schema, dead = records.schema, np.flatnonzero(records.died)
    time, labels = records.time[dead], _hashes(records.data.index[dead])
    exact = pd.util.hash_array(time) * np.uint64(3)
    known = exact + pd.util.hash_array(records.age[dead]) * np.uint64(5) if schema.age else exact
    # The month of death is the same whatever the unit of time and the length of a year.
    months = (time * 12 + 1e-3).astype(np.intp)
    if np.sum((np.bincount(months) / max(len(dead), 1)) ** 2) < _MOST_IN_ONE_MONTH:
        roughly = pd.util.hash_array(months) * np.uint64(11)
    else:
        roughly = known
    by_id = (
        "" if schema.id is None else _sketch(roughly + _hashes(records.data[schema.id].iloc[dead]))
    )
    by_label, by_dates, by_row = _sketch(known + labels), "", ""
    if schema.diagnosis or schema.year:
        calendar = records.diagnosis_days if schema.diagnosis else records.year
        dates = pd.util.hash_array(calendar[dead]) * np.uint64(7)
        by_dates = _sketch(exact + dates) if _tell_apart(exact + dates) else ""
        known = known + dates
    by_age = _sketch(known) if _tell_apart(known) else ""
    if not by_age:
        rows = known + row_hashes(column.iloc[dead] for _, column in records.data.items())
        by_row = _sketch(rows) if _tell_apart(rows) else ""
    # Labels that repeat, with the month alone, may be alike in two cohorts by chance.
    telling = records.data.index.is_unique or _tell_apart(roughly + labels)
    by_month = _sketch(roughly + labels) if telling else ""
    sketches = by_label, by_month, by_dates, by_age, by_row, by_id
    return "/".join([fingerprint(records.time, records.died), *sketches])


def row_hashes(columns: Iterable[pd.Series]) -> np.ndarray:
    """Hash rows by their values, whatever the index and the order of the columns."""
    total = np.zeros(1, dtype=np.uint64)
    for column in columns:
        # A column of lists or mappings has no hash, and no analysis can use it.
        with suppress(TypeError, ValueError):
            name = pd.util.hash_array(np.array([str(column.name)], dtype=object))
            total = total + _hashes(column) * (name | np.uint64(1))
    return total


def are_the_same(first: str, second: str) -> bool:
    """Tell whether two signatures are of identical follow-up."""
    return bool(first) and first.partition("/")[0] == second.partition("/")[0]


def shared_deaths(first: str, second: str) -> float:
    """Estimate the share of all their deaths that two cohorts have in common."""
    shares = [0.0]
    for pair in zip(first.split("/")[1:], second.split("/")[1:], strict=False):
        one, other = (np.frombuffer(bytes.fromhex(sketch), np.uint8) for sketch in pair)
        if one.any() and other.any():
            shares.append(float(np.mean((one == other)[(one > 0) | (other > 0)])))
    return max(shares)


def _hashes(values: pd.Series | pd.Index) -> np.ndarray:
    if values.dtype == np.int64:
        return pd.util.hash_array(values.to_numpy())
    return pd.util.hash_pandas_object(values, index=False, categorize=False).to_numpy()


def _tell_apart(hashes: np.ndarray) -> bool:
    # Chosen by their value, so that equal hashes are taken or left together.
    some = hashes[hashes <= np.uint64((2**64 - 1) // (1 + len(hashes) // _HASHES_TO_JUDGE_BY))]
    return len(pd.unique(some)) >= (1 - _MOST_ALIKE) * len(some)


def _sketch(hashes: np.ndarray) -> str:
    empty = np.uint64(2**64 - 1)
    lowest = np.full(_BUCKETS, empty, dtype=np.uint64)
    np.minimum.at(lowest, (hashes & np.uint64(_BUCKETS - 1)).astype(np.intp), hashes)
    kept = np.where(lowest == empty, 0, 1 + (lowest >> np.uint64(8)) % np.uint64(255))
    return kept.astype(np.uint8).tobytes().hex()
