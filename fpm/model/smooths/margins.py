"""One margin of a smooth: a natural cubic spline, rotated so that its penalty is diagonal."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Floats
from fpm.model.splines import Spline


class Margin(NamedTuple):
    """The columns other than the constant: a straight line, and then ever rougher curves.

    Over the knots, the columns are orthogonal and have a root mean square of 1.

    Attributes
    ----------
    roughness : ndarray, shape (knots - 1,)
        The integral of each column's squared second derivative, over the number of knots.
    """

    spline: Spline
    roughness: Floats

    @classmethod
    def on(cls, knots: Floats, means: Floats | None = None) -> "Margin":
        """Make columns that sum to 0 over the knots, or over rows with these `cardinal_means`."""
        size = len(knots)
        means = np.full(size, 1 / size) if means is None else means
        frame = np.linalg.qr(np.column_stack([means, knots - means @ knots]), mode="complete")[0]
        roughness, turn = np.linalg.eigh(frame[:, 2:].T @ _penalty(knots) @ frame[:, 2:])
        values = np.column_stack([frame[:, 1], frame[:, 2:] @ turn]) * np.sqrt(size)
        values *= np.where(values[-1] < 0, -1, 1)
        weights = np.linalg.solve(_with_constant(knots, knots).T, values)
        return cls(Spline(knots, weights[1:].T.copy(), -weights[0]), np.append(0.0, roughness))


def cardinal_means(knots: Floats, x: Floats, weights: Floats) -> Floats:
    """Return the mean of each spline that is 1 at one knot and 0 at the others."""
    means = _with_constant(knots, x) @ weights / weights.sum()
    return np.linalg.solve(_with_constant(knots, knots), means).astype(np.float64)


def _with_constant(knots: Floats, x: Floats) -> Floats:
    return np.vstack([np.ones(len(x)), Spline.raw(knots).values(x)])


def _penalty(knots: Floats) -> Floats:
    """Return P, for which v'Pv integrates the squared curvature of the spline through values v."""
    widths = np.diff(knots)
    bends = np.diff(np.diff(np.eye(len(knots)), axis=0) / widths[:, None], axis=0)
    overlaps = np.diag((widths[:-1] + widths[1:]) / 3)
    inner = np.arange(len(overlaps) - 1)
    overlaps[inner, inner + 1] = overlaps[inner + 1, inner] = widths[1:-1] / 6
    return bends.T @ np.linalg.solve(overlaps, bends)
