"""Restricted cubic splines: cubic between the knots, linear outside them."""

from dataclasses import dataclass, replace

import numpy as np

from fpm.arrays import Floats, blocks, triangular_factor

_ROWS_PER_BLOCK = 4_096


@dataclass(frozen=True)
class Spline:
    """The columns ``rotation @ truncated_powers(x) - shift``.

    Attributes
    ----------
    knots : ndarray, shape (K,)
        Ascending, boundaries included.
    rotation : ndarray, shape (columns, columns)
    shift : ndarray, shape (columns,)
    flat_tail : bool
        The reversed basis of cure models, zero from the last knot on. It has K - 2 columns;
        the ordinary basis has K - 1.
    """

    knots: Floats
    rotation: Floats
    shift: Floats
    flat_tail: bool = False

    @classmethod
    def raw(cls, knots: Floats, flat_tail: bool = False) -> "Spline":
        """Return the truncated-power basis as it is."""
        size = len(knots) - 1 - flat_tail
        return cls(knots, np.eye(size), np.zeros(size), flat_tail)

    def __len__(self) -> int:
        return len(self.shift)

    def orthogonalised(self, x: Floats, weights: Floats | None) -> "Spline":
        """Return the raw basis after Gram-Schmidt over `x`: mean 0 and variance 1."""
        triangle = np.empty((0, len(self) + 1))
        for rows in blocks(len(x), _ROWS_PER_BLOCK):
            columns = np.vstack([np.ones(len(x[rows])), self._powers(x[rows], slope=False)])
            if weights is not None:
                columns *= np.sqrt(weights[rows])
            triangle = triangular_factor(np.hstack([triangle.T, columns]).T)
        triangle *= np.sign(np.diag(triangle))[:, None] / abs(triangle[0, 0])
        rotation = np.linalg.inv(triangle[1:, 1:]).T.astype(np.float64, order="C")
        shift = np.zeros(len(self)) if self.flat_tail else rotation @ triangle[0, 1:]
        return replace(self, rotation=rotation, shift=shift)

    def zero_at(self, origin: float) -> "Spline":
        """Return the same columns, shifted to be zero at `origin`."""
        return replace(self, shift=self.shift + self.values(np.array([origin]))[:, 0])

    def values(self, x: Floats) -> Floats:
        """Evaluate the columns: shape (columns, n)."""
        result = np.empty((len(self), len(x)))
        for rows in blocks(len(x), _ROWS_PER_BLOCK):
            result[:, rows] = self.rotation @ self._powers(x[rows], slope=False)
            result[:, rows] -= self.shift[:, None]
        return result

    def slopes(self, x: Floats) -> Floats:
        """Evaluate the derivatives of the columns: shape (columns, n)."""
        return self.rotation @ self._powers(x, slope=True)

    def _powers(self, x: Floats, slope: bool) -> Floats:
        # The reversed basis is the ordinary one seen in a mirror, without its linear column.
        direction = -1 if self.flat_tail else 1
        knots = direction * self.knots[::direction]
        excess = direction * x - knots[:, None]
        np.maximum(excess, 0, out=excess)
        powers = excess * excess
        powers *= 3 * direction if slope else excess
        to_top = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        ends = np.column_stack([to_top, 1 - to_top])
        powers[1:-1] -= np.matmul(ends, powers[:: len(knots) - 1], out=excess[1:-1])
        if self.flat_tail:
            return powers[1:-1]
        powers[0] = 1 if slope else x
        return powers[:-1]
