"""Values that carry their derivatives through arithmetic: the delta method, done once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fpm.arrays import Floats


@dataclass(frozen=True)
class Curve:
    """Values over time, with their derivatives in the coefficients or in patients' weights.

    Attributes
    ----------
    value : ndarray, shape (times, ...)
    jacobian : ndarray, shape (times, ..., k)
    """

    value: Floats
    jacobian: Floats

    @classmethod
    def join(cls, curves: Sequence["Curve"]) -> "Curve":
        """Put curves end to end."""
        return cls(
            np.concatenate([curve.value for curve in curves]),
            np.concatenate([curve.jacobian for curve in curves]),
        )

    def __getitem__(self, times: Any) -> "Curve":
        return Curve(self.value[times], self.jacobian[times])

    def __add__(self, other: "Curve") -> "Curve":
        return Curve(self.value + other.value, self.jacobian + other.jacobian)

    def __sub__(self, other: "Curve") -> "Curve":
        return Curve(self.value - other.value, self.jacobian - other.jacobian)

    def __rsub__(self, constant: float) -> "Curve":
        return Curve(constant - self.value, -self.jacobian)

    def __mul__(self, factor: float) -> "Curve":
        return Curve(self.value * factor, self.jacobian * factor)

    def __truediv__(self, other: "Curve") -> "Curve":
        ratio = self.value / other.value
        change = self.jacobian - ratio[..., None] * other.jacobian
        return Curve(ratio, change / other.value[..., None])

    def log(self) -> "Curve":
        """Take the natural logarithm."""
        return Curve(np.log(self.value), self.jacobian / self.value[..., None])

    def running_sum(self, weights: Floats) -> "Curve":
        """Weight the times, laid out as (panels, nodes), and sum from 0 to each panel's end."""

        def accumulate(array: Floats) -> Floats:
            rest = array.shape[1:]
            panels = np.einsum("pn,pn...->p...", weights, array.reshape(weights.shape + rest))
            return np.concatenate([np.zeros((1, *rest)), np.cumsum(panels, axis=0)])

        return Curve(accumulate(self.value), accumulate(self.jacobian))
