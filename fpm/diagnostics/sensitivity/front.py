"""Refit a model over a grid of degrees of freedom."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from fpm.advice import advice
from fpm.data.life_table import LifeTable
from fpm.data.standards.front import Standard
from fpm.diagnostics.sensitivity.result import Refit, Sensitivity
from fpm.errors import (
    ConvergenceWarning,
    FpmError,
    collected,
    listing,
    message_of,
    suggests_keywords,
    warn,
    whole_number,
)
from fpm.estimates.request import read_numbers, read_request
from fpm.estimates.table import Estimates
from fpm.fitting.assembly import Variance, assemble
from fpm.fitting.fit import Fit
from fpm.fitting.inference import parts_of
from fpm.fitting.model import Model, setup_of
from fpm.fitting.setup import Setup
from fpm.measures import MEASURES
from fpm.model.knots import MOST_DF
from fpm.running import run_tasks

DEFAULT_DF = (3, 4, 5, 6, 7)
DEFAULT_DF_TVC = (2, 3, 4)
DEFAULT_TIMES = (1.0, 5.0, 10.0)

# The df of the baseline and of the time-dependent terms. None keeps the given model's.
Cell = tuple[int | None, int | None]


@suggests_keywords
def sensitivity(
    model: Model | Fit,
    df: int | Sequence[int] | None = None,
    df_tvc: int | Sequence[int] | None = None,
    *,
    times: Any = None,
    measure: str | Sequence[str] = "net_survival",
    by: str | Sequence[str] | None = None,
    at: Mapping[str, Any] | None = None,
    standard: Standard | str | None = None,
    reference: LifeTable | None = None,
    given: float | None = None,
    level: float = 0.95,
    n_jobs: int | None = None,
    keep_mortality: bool = False,
    shares_at: str = "diagnosis",
) -> Sensitivity:
    """Refit a model with other degrees of freedom, and see how far its estimates move.

    Parameters
    ----------
    model : Model or Fit
        The given model, against which changes are measured. It is always one of the rows.
    df, df_tvc : int or sequence of int, optional
        Every combination is fitted. A `df_tvc` applies to all time-dependent terms, and 0
        removes them. One that is left out stays as in the model; with neither, `df` runs from
        3 to 7 and `df_tvc` from 2 to 4.
    times : float or sequence of float, optional
        The default is those of 1, 5 and 10 years that follow-up reaches.
    measure, by, at, standard, reference, given, level, keep_mortality, shares_at
        What to estimate from each fit, as for `Fit.standardize`. Limits are by the delta method.
        Every fit has the variance of the given `Fit`, be it robust or clustered, or else the
        default of `Model.fit`.
    n_jobs : int, optional
        Joblib workers. The numbers do not depend on it.

    Returns
    -------
    Sensitivity
        It prints as a table, and has ``to_frame()``, ``estimates()`` and ``plot()``. A fit that
        fails or does not converge is a row with its reason and no numbers.

    Warns
    -----
    FpmWarning
        As the given model does, but not again of the fitting of a `Fit`. The further warnings of
        the other fits are notes in their rows.
    """
    fit, model = model if isinstance(model, Fit) else None, _read_model(model)
    setup = setup_of(model)
    cells = _grid(setup, df, df_tvc)
    asked: dict[str, Any] = {
        "times": _default_times(setup, given) if times is None else times, "measure": measure,
        "by": by, "standard": standard, "reference": reference, "given": given, "level": level,
        "shares_at": shares_at,
    }  # fmt: skip
    measures = read_request(**asked).measures
    if len({MEASURES[name].unit for name in measures}) > 1:
        raise FpmError(
            f"The measures {listing(measures)} have different units, so their changes cannot be "
            "ranked together. Call sensitivity() once for each."
        )
    asked |= {"at": at, "keep_mortality": keep_mortality}
    # First and in this thread: a bad keyword is refused before the grid is fitted, and what the
    # given model warns of, such as dropped rows, reaches the caller once.
    with threadpool_limits(limits=1, user_api="blas"), collected() as held:
        fit = fit or model.fit()
        own = _summarise(Refit(*_own_df(setup), notes=fit.notes), fit, fit.standardize(**asked))
    for warning in held:
        warn(message_of(warning), type(warning))
    training = parts_of(fit).training
    assert training is not None
    variance = Variance(training.units, training.robust, training.cluster)
    said = frozenset(map(_gist, [*fit.notes, *map(str, held)]))
    others = run_tasks(partial(_attempt, setup, variance, asked, said), cells, n_jobs, "Fitting")
    return Sensitivity(own, others)


def _read_model(model: Any) -> Model:
    if isinstance(model, Fit):
        if parts_of(model).record.pooled:
            raise FpmError(
                "A pooled fit has no one set of patients to refit. Pass the fit to one imputation, "
                "as in sensitivity(fit.fits[0], ...). A saved fit does not keep its fits."
            )
        if model.model is None:
            raise FpmError("A loaded fit holds no patients to refit. Pass an fpm.Model instead.")
        if not isinstance(model.model, Model):
            kind = f"a {type(model.model).__name__}"
            kind = (
                kind
                if getattr(model, "laml", None) is None
                else "a penalised model, which has none"
            )
            raise FpmError(
                "sensitivity() varies the df and df_tvc of an fpm.Model, but this is the fit of "
                f"{kind}. To test it against the data, use fpm.check()."
            )
        return model.model
    if not isinstance(model, Model):
        raise FpmError(f"sensitivity() takes a Model or its Fit, not {type(model).__name__}.")
    return model


def _own_df(setup: Setup) -> tuple[int, int | None]:
    """Return the model's df and df_tvc. The second is None if its terms differ."""
    design = setup.design
    varying = {len(spline.knots) - 1 for spline in design.varying.values()} or {0}
    return len(design.baseline.knots) - 1, varying.pop() if len(varying) == 1 else None


def _grid(setup: Setup, df: Any, df_tvc: Any) -> list[Cell]:
    """List the fits other than the given one."""
    own_df, own_tvc = _own_df(setup)
    if df is None and df_tvc is None:
        df, df_tvc = DEFAULT_DF, None if own_tvc == 0 else DEFAULT_DF_TVC

    def read(keyword: str, values: Any, lowest: int, own: int | None) -> list[int | None]:
        if values is None:
            return [None]
        sizes = {whole_number(keyword, v, lowest, MOST_DF) for v in read_numbers(keyword, values)}
        return [None if size == own else size for size in sorted(sizes)]

    # Knots placed by the user make another model than the same df at the usual centiles.
    baseline = read("df", df, 1, own_df if setup.options.knots is None else None)
    varying = read("df_tvc", df_tvc, 0, own_tvc)
    if own_tvc == 0 and varying != [None]:
        raise FpmError(
            advice(
                "{df_tvc} has nothing to vary: the model has no time-dependent terms. Give the "
                "Model {tvc}, or leave out {df_tvc}."
            )
        )
    return [cell for cell in itertools.product(baseline, varying) if cell != (None, None)]


def _default_times(setup: Setup, given: float | None) -> list[float]:
    last = float(setup.sample.time.max())
    start = 0.0 if given is None else read_numbers("given", given)[0]
    return [time for time in DEFAULT_TIMES if start < time <= last * 1.01] or [last]


def _attempt(
    setup: Setup, variance: Variance, asked: dict[str, Any], said: frozenset[str], cell: Cell
) -> Refit:
    """Fit one cell of the grid, or say why it cannot be. The warnings `said` are left out."""
    (df, df_tvc), (own_df, own_tvc) = cell, _own_df(setup)
    changes: dict[str, Any] = {} if df is None else {"df": df}
    if df_tvc is not None:
        changes |= {"df_tvc": df_tvc} if df_tvc else {"without_tvc": True}
    row = Refit(own_df if df is None else df, own_tvc if df_tvc is None else df_tvc)
    try:
        with collected() as held:
            fit = Fit(*assemble(setup.rows, variance, setup.varied(**changes).maximum()))
            estimates = fit.standardize(**asked) if fit.converged else None
    except (FpmError, np.linalg.LinAlgError) as error:
        return row._replace(notes=(message_of(error),))
    # A fault of the maximum belongs to this fit, even in the same words.
    new = [w for w in held if isinstance(w, ConvergenceWarning) or _gist(str(w)) not in said]
    return _summarise(row._replace(notes=tuple(map(message_of, new))), fit, estimates)


def _gist(warning: str) -> str:
    """Return what a warning says is wrong, without the details after a colon."""
    return warning.partition(": ")[0]


def _summarise(row: Refit, fit: Fit, estimates: Estimates | None) -> Refit:
    row = row._replace(estimates=estimates)
    if not fit.converged:
        return row
    return row._replace(
        converged=True, parameters=len(fit.params), llf=fit.llf, aic=fit.aic, bic=fit.bic
    )
