"""``rcs()``: a spline of a covariate, as a stateful transform for formulaic and for patsy."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import FpmError, calling_frame, choose, listing, suggests_keywords, whole_number
from fpm.model.formula.formulaic_adapter import mark_stateful
from fpm.model.knots import MOST_DF, Distribution, even_percents
from fpm.model.splines import Spline

# Keys under which a model tells rcs() its case weights and its convention's origin.
WEIGHTS_KEY = "__fpm_weights__"
ORIGIN_KEY = "__fpm_origin__"


@suggests_keywords
def rcs(
    x: Any,
    df: int | None = None,
    knots: Sequence[float] | None = None,
    winsor: tuple[float, float] | None = None,
    origin: str | float | None = None,
    *,
    _state: dict[str, Any] | None = None,
    _context: Mapping[str, Any] | None = None,
    _metadata: Any = None,
    _spec: Any = None,
) -> Any:
    """Expand a continuous covariate into a restricted cubic spline.

    Within a formula, of fpm, formulaic or patsy, it remembers its knots for new data. patsy
    needs the bare name, after ``from fpm import rcs``.

    Parameters
    ----------
    x : array_like, shape (n,)
    df : int, optional
        Number of columns, 3 by default. Knots go at the minimum, the maximum and evenly spaced
        centiles.
    knots : sequence of float, optional
        All knots, the two boundaries included, in place of `df`.
    winsor : (float, float), optional
        Centiles at which `x` is clipped first, such as (2, 98).
    origin : {"mean", "upper"} or float, optional
        Where the columns are zero: on average, at the top knot, or at a value. This changes a
        model with time-dependent effects. The default is "mean", as in stpm2, and "upper"
        in a model with ``convention="stpm3"``.

    Returns
    -------
    DataFrame or ndarray, shape (n, df)
        Orthogonal columns of variance 1. A Series gives a frame, with columns from 1.
    """
    if _state is None and _within_patsy():
        raise FpmError(
            "patsy remembers knots only for a bare name, so predictions would be wrong. Use "
            "`from fpm import rcs`, and write rcs(...) in the formula without a prefix."
        )
    state = {} if _state is None else _state
    values = _as_numbers(x)
    if not state:
        context = _context if _context is not None else {}
        origin = context.get(ORIGIN_KEY, "mean") if origin is None else origin
        state.update(_learn(values, context.get(WEIGHTS_KEY), df, knots, winsor, origin))
    spline = Spline(state["knots"], state["rotation"], state["shift"])
    columns = spline.values(np.clip(values, *state["clip"]) if state["clip"] else values).T
    if _spec is not None:
        # formulaic cannot look for missing values in a frame.
        return dict(enumerate(columns.T, start=1))
    if isinstance(x, pd.Series):
        return pd.DataFrame(columns, x.index, range(1, len(spline) + 1), copy=False)
    return columns


class _PatsyTransform:
    """patsy's protocol: see all the data in chunks, then transform."""

    def __init__(self) -> None:
        self._chunks: list[Floats] = []
        self._state: dict[str, Any] = {}

    def memorize_chunk(self, x: Any, *args: Any, **keywords: Any) -> None:
        self._chunks.append(_as_numbers(x))
        self._options = args, keywords

    def memorize_finish(self) -> None:
        args, keywords = self._options
        rcs(np.concatenate(self._chunks), *args, **keywords, _state=self._state)
        self._chunks = []

    def transform(self, x: Any, *args: Any, **keywords: Any) -> Any:
        return rcs(x, _state=self._state)


mark_stateful(rcs)
vars(rcs).update(__patsy_stateful_transform__=_PatsyTransform)


def _within_patsy() -> bool:
    evaluator = calling_frame()[0].f_back
    return evaluator is not None and evaluator.f_globals.get("__name__") == "patsy.eval"


def _as_numbers(x: Any) -> Floats:
    try:
        return pd.Series(x).to_numpy(dtype=np.dtype(np.float64), na_value=np.nan)
    except (TypeError, ValueError):
        raise FpmError("rcs() needs one column of numbers. Use C() for categories.") from None


def _learn(
    values: Floats,
    weights: Floats | None,
    df: int | None,
    knots: Sequence[float] | None,
    winsor: tuple[float, float] | None,
    origin: str | float,
) -> dict[str, Any]:
    if df is not None and knots is not None:
        raise FpmError("Give rcs() df= or knots=, not both.")
    if not (known := np.isfinite(values)).all():
        values, weights = values[known], None if weights is None else weights[known]
    if not len(values):
        raise FpmError("rcs() was given no finite value.")
    clip = None
    if winsor is not None:
        if np.shape(winsor) != (2,) or not 0 <= winsor[0] < winsor[1] <= 100:
            raise FpmError("winsor takes two centiles in order, such as (2, 98).")
        clip = Distribution(values, weights).centiles(np.array(winsor)).tolist()
        values = np.clip(values, *clip)
    distribution = Distribution(values, weights)
    if knots is None:
        size = whole_number("In rcs(), df", 3 if df is None else df, 1, MOST_DF)
        placed = _place(distribution, size)
    else:
        placed = _check_knots(distribution, knots)
    spline = Spline.raw(placed).orthogonalised(values, weights)
    if isinstance(origin, numbers.Real):
        spline = spline.zero_at(float(np.clip(float(origin), *clip) if clip else origin))
    elif choose("origin", origin, ("mean", "upper")) == "upper":
        spline = spline.zero_at(placed[-1])
    return {"knots": placed, "rotation": spline.rotation, "shift": spline.shift, "clip": clip}


def _place(distribution: Distribution, df: int) -> Floats:
    for size in range(df, 0, -1):
        knots = distribution.centiles(even_percents(size))
        if (np.diff(knots) > 0).all() and distribution.n_distinct > size:
            if size == df:
                return knots
            raise FpmError(
                f"rcs() would repeat a knot with df={df}: the column has "
                f"{distribution.n_distinct:,} distinct values and can carry df={size}."
            )
    raise FpmError("rcs() was given a column with a single value. Leave it out of the formula.")


def _check_knots(distribution: Distribution, knots: Sequence[float]) -> Floats:
    placed = _as_numbers(knots)
    if not 2 <= len(placed) <= MOST_DF + 1 or not (np.diff(placed) > 0).all():
        raise FpmError(
            f"rcs() needs 2 to {MOST_DF + 1} increasing knots with no repeats, the boundaries "
            f"included, not {listing(placed)}."
        )
    lowest, highest = distribution.values[[0, -1]]
    if distribution.n_distinct < len(placed) or highest <= placed[0] or lowest >= placed[-1]:
        raise FpmError(
            f"The knots {listing(placed)} do not suit {distribution.n_distinct:,} distinct values "
            f"from {lowest:g} to {highest:g}. Use fewer knots, within that range."
        )
    return placed
