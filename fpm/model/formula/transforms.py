"""The functions of a formula, and how those that remember learn from weighted rows.

formulaic's transforms take no weights. So where rows are weighted, what they would learn from
repeated rows is worked out here and given to them as arguments.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS

from fpm.arrays import Floats
from fpm.errors import FpmError
from fpm.model.formula.contrasts import AsFactor, Sum, Treatment
from fpm.model.formula.formulaic_adapter import is_stateful, poly_state
from fpm.model.formula.parsing import MOST_COEFFICIENTS
from fpm.model.formula.rcs import ORIGIN_KEY, WEIGHTS_KEY, rcs

_OWN = {"rcs": rcs, "C": AsFactor, "Sum": Sum, "Treatment": Treatment}
_FROM_PYTHON = {f.__name__: f for f in (abs, bool, float, int, list, range, round, str)}
BUILT_IN = {**TRANSFORMS, **_OWN, **_FROM_PYTHON}

# Where each transform that makes several columns takes their number, if not by keyword.
SIZE_POSITIONS = {
    "rcs": {1: "df"},
    "bs": {1: "df", 3: "degree"},
    "cc": {1: "df"},
    "cr": {1: "df"},
    "cs": {1: "df"},
    "poly": {1: "degree"},
}

State = dict[str, Any]


@dataclass(frozen=True)
class Memory:
    """What the transforms remember, by the text of each call. It learns only if given `weights`."""

    states: dict[str, State]
    context: Mapping[str, Any]
    weights: Floats | None = None
    origin: str = "mean"

    def bind(self, function: Any, key: str) -> Any:
        """Return a function of a formula, with its state if it has one."""
        if not is_stateful(function):
            return function
        return partial(self._recall if self.weights is None else self._learn, function, key)

    def _learn(self, function: Any, key: str, /, x: Any, *args: Any, **keywords: Any) -> Any:
        assert self.weights is not None
        name = next((name for name, known in BUILT_IN.items() if known is function), "")
        sizes = [args[place - 1] for place in SIZE_POSITIONS.get(name, ()) if place <= len(args)]
        sizes += [keywords.get(word) for word in SIZE_POSITIONS.get(name, {}).values()]
        if name != "rcs" and any(size is not None and size > MOST_COEFFICIENTS for size in sizes):
            raise FpmError(f"{key} is too large: the limit is {MOST_COEFFICIENTS:,} coefficients.")
        state = self.states.setdefault(key, {})
        if not state and name in _WEIGHTED and (self.weights != 1).any():
            learn = _WEIGHTED[name]
            if isinstance(x, dict):
                state.update({k: learn(v, self.weights, *args, **keywords) for k, v in x.items()})
            else:
                state.update(learn(x, self.weights, *args, **keywords))
        context = {**self.context, WEIGHTS_KEY: self.weights, ORIGIN_KEY: self.origin}
        return function(x, *args, **keywords, _state=state, _context=context)

    def _recall(self, function: Any, key: str, /, *args: Any, **keywords: Any) -> Any:
        if key in self.states:
            # On a copy, so that threads share nothing that changes and learning can be seen.
            state = _copied(self.states[key])
            values = function(*args, **keywords, _state=state, _context=self.context)
            if _outline(state) == _outline(self.states[key]):
                return values
        raise FpmError(
            f"The model does not hold what {key} learnt from the fitted rows, and new rows cannot "
            "stand in for those. Fit the model again, or get a fresh copy of its file."
        )


def _copied(state: Any) -> Any:
    return {k: _copied(v) for k, v in state.items()} if isinstance(state, dict) else state


def _outline(state: Any) -> Any:
    return {k: _outline(v) for k, v in state.items()} if isinstance(state, dict) else state is None


def _state_after(name: str, x: Any, **keywords: Any) -> State:
    state: State = {}
    TRANSFORMS[name](x, **keywords, _state=state)
    return state


def _as_counts(x: Floats, weights: Floats) -> Floats:
    """Scale up weights too small to be counts, such as shares that add up to 1."""
    if weights.min() >= 1:
        return weights
    return weights * max(1.0, len(np.unique(x[weights > 0], axis=0)) / weights.sum())


def _quantiles(x: Floats, weights: Floats, shares: Floats) -> Floats:
    """Return NumPy's quantiles of the repeated rows: the mean of one row's worth of weight."""
    order = np.argsort(x)
    x, ends = x[order], np.cumsum(_as_counts(x, weights)[order])
    quantiles = []
    for start in shares * (ends[-1] - 1):
        first, last = np.searchsorted(ends, [start, start + 1]).clip(0, len(x) - 1)
        parts = np.diff(ends[first : last + 1].clip(start, start + 1), prepend=start)
        quantiles.append(x[first] + parts @ (x[first : last + 1] - x[first]))
    return np.array(quantiles)


def _scale(x: Any, weights: Floats, center: Any = True, scale: Any = True, ddof: Any = 1) -> State:
    x = np.asarray(x, dtype=np.float64)
    if center is True:
        center = np.average(x, axis=0, weights=weights)
    if scale is True:
        counts = _as_counts(x, weights)
        scale = np.sqrt(counts @ (x - center) ** 2 / (counts.sum() - ddof))
    return _state_after("scale", x, center=center, scale=scale, ddof=ddof)


def _standardize(
    x: Any, weights: Floats, center: Any = True, rescale: Any = True, ddof: Any = 0
) -> State:
    return _scale(x, weights, center, rescale, ddof)


def _poly(x: Any, weights: Floats, degree: int = 1, raw: bool = False) -> State:
    if raw:
        return {}
    x = np.asarray(x, dtype=np.float64)
    before, column = np.zeros(len(x)), np.ones(len(x))
    centres, norms = [], [float(weights.sum())]
    for k in range(degree):
        centres.append(float(weights @ (x * column**2) / norms[k]))
        before, column = column, (x - centres[k]) * column - norms[k] / norms[k - 1] * before
        norms.append(weights @ column**2)
    return poly_state(centres, norms)


def _b_spline(
    x: Any,
    weights: Floats,
    df: int | None = None,
    knots: Any = None,
    degree: int = 3,
    include_intercept: bool = False,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    extrapolation: Any = "raise",
) -> State:
    if not df or knots is not None or (inner := df - degree - bool(include_intercept)) <= 0:
        return {}
    x = np.asarray(x, dtype=np.float64)
    lowest = float(np.nanmin(x)) if lower_bound is None else lower_bound
    highest = float(np.nanmax(x)) if upper_bound is None else upper_bound
    used = np.isfinite(x) if extrapolation == "extend" else (x >= lowest) & (x <= highest)
    placed = _quantiles(x[used], weights[used], np.linspace(0, 1, inner + 2)[1:-1]).tolist()
    bounds = {"lower_bound": lowest, "upper_bound": highest}
    return _state_after("bs", np.array([lowest]), knots=placed, degree=degree, **bounds)


def _cubic_spline(
    name: str,
    x: Any,
    weights: Floats,
    df: int | None = None,
    knots: Any = None,
    lower_bound: float | None = None,
    upper_bound: float | None = None,
    constraints: Any = None,
    **others: Any,
) -> State:
    """Centre with weights. The knots go by the distinct values, so they need none."""
    if not (isinstance(constraints, str) and constraints == "center"):
        return {}
    keywords = {"knots": knots, "lower_bound": lower_bound, "upper_bound": upper_bound, **others}
    unbounded = {"extrapolation": "extend"} if others.get("extrapolation") == "zero" else {}
    free = TRANSFORMS[name](x, df=None if df is None else df + 1, **keywords | unbounded)
    means = np.array([[np.average(column, weights=weights) for column in free.values()]])
    return _state_after(name, x, df=df, constraints=means, **keywords)


_WEIGHTED: dict[str, Callable[..., State]] = {
    "center": partial(_scale, scale=False),
    "scale": _scale,
    "standardize": _standardize,
    "poly": _poly,
    "bs": _b_spline,
    **{name: partial(_cubic_spline, name) for name in ("cc", "cr", "cs")},
}
