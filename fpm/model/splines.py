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
            powers = self._powers(x[rows], slope=False)
            return powers if weights is None else powers * np.sqrt(weights[rows])

        with_constant = np.vstack([np.eye(len(self.knots) + 2)[-1], self._raw_recipe()])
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
            np.matmul(self._recipes[0], self._powers(x[rows], slope=False), out=result[:, rows])
        return result

    def slopes(self, x: Floats) -> Floats:
        """Evaluate the derivatives of the columns: shape (columns, n)."""
        return self._recipes[1] @ self._powers(x, slope=True)

    def _powers(self, x: Floats, slope: bool) -> Floats:
        """Return the cube of the distance past each knot, x and 1; for slopes, the square."""
        powers = np.empty((len(self.knots) + 2, len(x)))
        # The reversed basis is the ordinary one seen in a mirror, without its linear column.
        past = self.knots[::-1, None] - x if self.flat_tail else x - self.knots[:, None]
        past.clip(0.0, np.inf, out=past)
        np.square(past, out=powers[:-2])
        if not slope:
            powers[:-2] *= past
        powers[-2], powers[-1] = (1, 0) if slope else (x, 1)
        return powers

    def _raw_recipe(self) -> Floats:
        """Return the matrix that turns `_powers` into the truncated-power basis."""
        knots = self.knots[::-1] if self.flat_tail else self.knots
        to_top = (knots[-1] - knots[1:-1]) / (knots[-1] - knots[0])
        recipe = np.eye(len(knots) - 1, len(knots) + 2)
        recipe[1:, 0], recipe[1:, -3] = -to_top, to_top - 1
        recipe[0, 0], recipe[0, -2] = 0, 1
        return recipe[1:] if self.flat_tail else recipe

    @cached_property
    def _recipes(self) -> tuple[Floats, Floats]:
        """The matrices that turn `_powers` into the columns, and into their slopes."""
        values = self.rotation @ self._raw_recipe()
        values[:, -1] = -self.shift
        slopes = values.copy()
        slopes[:, :-2] *= -3 if self.flat_tail else 3
        return values, slopes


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
