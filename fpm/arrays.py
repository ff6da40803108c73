"""Array types, and the small array tools that every layer uses."""

from collections.abc import Iterator
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
Rows = Ints | Bools | slice

ArrayT = TypeVar("ArrayT", bound=np.ndarray)


def blocks(length: int, size: int) -> Iterator[slice]:
    """Cut ``range(length)`` into slices of at most `size`, so that work stays in the cache."""
    size = max(size, 1)
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def triangular_factor(matrix: Floats) -> Floats:
    """Return the R of a QR decomposition: a small matrix with the same cross-products."""
    return np.asarray(np.linalg.qr(matrix, mode="r"), dtype=np.float64)


def frozen(array: ArrayT) -> ArrayT:
    """Make an array that fpm owns read-only, and return it."""
    array.flags.writeable = False
    return array
