"""Array types, and the small array tools that every layer uses."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Rows = Ints | Bools | slice

ArrayT = TypeVar("ArrayT", bound=np.ndarray)

# Times closer than this, half a minute, differ by rounding alone, in single precision too.
SAME_TIME = 1e-6
_ROWS_PER_BLOCK = 2**15


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cut ``range(length)`` into slices of at most `size`, so that work stays in the cache."""
    size = max(size, 1)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def by_blocks(function: Callable[..., Floats], *columns: np.ndarray) -> Floats:
    """Apply a function of each row to long columns, without its temporaries being long too."""
    result = np.empty(len(columns[0]))
    for rows in blocks(len(result), _ROWS_PER_BLOCK):
        result[rows] = function(*(column[rows] for column in columns))
    return result


@contextmanager
def unbuffered() -> Iterator[None]:
    """Keep NumPy from copying the rows of a block into its buffers each time it broadcasts."""
    usual = np.setbufsize(1024)
    try:
        yield
    finally:
        np.setbufsize(usual)


def stable_order(times: Floats) -> Ints:
    """Return the stable argsort of times that are not negative.

    NumPy sorts 16-bit integers in linear time, and that settles times in whole days. Its usual
    argsort takes ten times as long on their many ties.
    """
    longest = times.max(initial=0) or 1
    order = np.argsort((times / longest * (2**16 - 1)).astype(np.uint16), kind="stable")
    roughly = times[order]
    if (roughly[1:] >= roughly[:-1]).all():
        return order
    return order[np.argsort(roughly, kind="stable")]


def triangular_factor(matrix: Floats) -> Floats:
    """Return the R of a QR decomposition: a small matrix with the same cross-products."""
    return np.asarray(np.linalg.qr(matrix, mode="r"), dtype=np.float64)


def frozen(array: ArrayT) -> ArrayT:
    """Make an array that fpm owns read-only, and return it."""
    array.flags.writeable = False
    return array
