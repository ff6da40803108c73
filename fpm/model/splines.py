"""Restricted cubic splines: cubic between the knots, linear outside them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from fpm.arrays import Floats, blocks, triangular_factor, unbuffered

_ROWS_PER_BLOCK = 4_096
_ROWS_FOR_A_ROUGH_TRIANGLE = 512
_WELL_CONDITIONED = 100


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

    @unbuffered()
    def orthogonalised(self, x: Floats, weights: Floats | None) -> "Spline":
        """Return the raw basis after Gram-Schmidt over `x`: mean 0 and variance 1."""

        def weighted_powers(rows: slice) -> Floats:
            powers = self._powers(x[rows])
            return powers if weights is None else powers * np.sqrt(weights[rows])

        raw = self._recipes_for(np.eye(len(self)), np.zeros(len(self)))[0]
        with_constant = np.vstack([np.eye(raw.shape[1])[-1], raw])
        triangle = _triangle_of(with_constant, weighted_powers, len(x))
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
            np.matmul(self._recipes[0], self._powers(x[rows]), out=result[:, rows])
        return result

    def slopes(self, x: Floats) -> Floats:
        """Evaluate the derivatives of the columns: shape (columns, n)."""
        return self._recipes[1] @ self._powers(x)

    @cached_property
    def _edges(self) -> Floats:
        """The knots in the direction of the basis: the reversed one is seen in a mirror."""
        return -self.knots[::-1] if self.flat_tail else self.knots

    def _powers(self, x: Floats) -> Floats:
        """Return how far x reaches into each interval and the tail, squares, cubes, x and 1."""
        size = len(self.knots)
        powers = np.empty((3 * size, len(x)))
        reach, squares = powers[:size], powers[size : 2 * size - 1]
        starts, ends = self._edges[:, None], np.append(self._edges[1:], np.inf)[:, None]
        (-x if self.flat_tail else x).clip(starts, ends, out=reach)
        reach -= starts
        np.square(reach[:-1], out=squares)
        np.multiply(squares, reach[:-1], out=powers[2 * size - 1 : -2])
        powers[-2], powers[-1] = x, 1
        return powers

    @cached_property
    def _recipes(self) -> tuple[Floats, Floats]:
        return self._recipes_for(self.rotation, self.shift)

    def _recipes_for(self, rotation: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """Return the matrices that turn `_powers` into the columns, and into their slopes.

        Truncated cubes cancel so badly on a skewed covariate that no digit is left. Here each
        column is integrated from its second derivatives at the knots, so it is a spline whatever
        the rounding in those.
        """
        edges, none = self._edges, np.zeros((len(self), 1))
        inner, widths = edges[1:-1, None], np.diff(edges)
        raw = (np.minimum(inner, edges) - edges[0]) * (edges[-1] - np.maximum(inner, edges))
        raw *= -6 / (edges[-1] - edges[0])
        linear = none if self.flat_tail else rotation[:, :1]
        # Not a matrix product, whose rounding would differ on the machine that loads a model.
        second = (rotation[:, len(self) - len(inner) :, None] * raw).sum(axis=1)
        opening, third = second[:, :-1], np.diff(second) / widths
        first = np.cumsum(widths * (opening + second[:, 1:]) / 2, axis=1)
        values = np.hstack([none, first, opening / 2, third / 6, linear, -shift[:, None]])
        slopes = np.hstack([opening, none, third / 2, 0 * third, none, linear])
        return values, -slopes if self.flat_tail else slopes


def _triangle_of(recipe: Floats, powers: Callable[[slice], Floats], n_rows: int) -> Floats:
    """Return the R of a QR decomposition of the columns ``recipe @ powers(rows)``."""
    if n_rows > _ROWS_PER_BLOCK:
        # The R of some rows leaves the columns so near to orthogonal that their cross-products,
        # which are far quicker than QR, lose no digits.
        some = slice(None, None, n_rows // _ROWS_FOR_A_ROUGH_TRIANGLE)
        rough = triangular_factor((recipe @ powers(some)).T)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            evened = np.linalg.inv(rough).T @ recipe
            parts = (evened @ powers(rows) for rows in blocks(n_rows, _ROWS_PER_BLOCK))
            products = sum((part @ part.T for part in parts), np.zeros_like(rough))
            if np.linalg.cond(products) < _WELL_CONDITIONED:
                return np.linalg.cholesky(products).T @ rough
    triangle = np.empty((0, len(recipe)))
    for rows in blocks(n_rows, _ROWS_PER_BLOCK):
        triangle = triangular_factor(np.hstack([triangle.T, recipe @ powers(rows)]).T)
    return triangle
