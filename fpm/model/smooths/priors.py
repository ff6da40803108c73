"""The weak normal priors that keep unpenalised effects finite."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fpm.arrays import Floats
from fpm.errors import FpmError
from fpm.model.formula import Covariates
from fpm.model.formula.covariates import Term
from fpm.model.likelihood import Sample, cholesky_naming_collinear
from fpm.model.log_hazard.penalised import Penalty
from fpm.model.log_hazard.unpenalised import exit_designs
from fpm.model.smooths.layout import SmoothLayout

USUAL_LOG_HAZARD = float(np.log(0.1))
# How many times wider the prior of the overall level is than that of an effect.
WIDER_FOR_THE_LEVEL = 2.5


def prior_of(
    layout: SmoothLayout, covariates: Covariates, sample: Sample, sd: float | None
) -> Penalty:
    """Give a prior of `sd` to each contrast of groups and each straight line's root mean square.

    It is a prior on the effects, and not on their coding: neither a factor's reference level nor
    a column's units or origin can change the fit.
    """
    size = len(layout.names)
    matrix, centre = np.zeros((size, size)), np.zeros(size)
    if sd is None:
        return Penalty(matrix, centre)
    matrix[layout.straight, layout.straight] = 1
    level, rows_of = np.eye(size)[0], {name: row for row, name in enumerate(covariates.names)}
    for terms in _families(covariates.main[1:]):
        names = [name for term in terms for name in term.columns]
        places = [layout.names.index(name) for name in names]
        columns = sample.covariates[[rows_of[name] for name in names]]
        kinds = pd.DataFrame(columns.T).drop_duplicates().to_numpy()
        level[places] = kinds.mean(axis=0)
        spread = np.atleast_2d(np.cov(kinds, rowvar=False, bias=True))
        # Groups have independent effects, so that each difference between two has the prior's SD.
        are_groups = len(kinds) == len(names) + 1 or all(map(_marks_groups, columns))
        matrix[np.ix_(places, places)] = spread * (2 * (len(names) + 1) if are_groups else 1)
    matrix += np.outer(level, level) / WIDER_FOR_THE_LEVEL**2
    centre[0] = USUAL_LOG_HAZARD - np.average(sample.offset, weights=sample.weights)
    return Penalty(matrix / sd**2, centre)


def require_distinct_effects(layout: SmoothLayout, sample: Sample) -> None:
    """Refuse columns that no penalty reaches and that the data cannot tell apart."""
    n_ordinary = min((own.start for own in layout.places.values()), default=len(layout.names))
    places = np.append(np.arange(n_ordinary), layout.straight)
    gram = np.zeros((len(places),) * 2)
    for rows, design in exit_designs(layout.basis.only(places), sample):
        gram += (design * sample.weights[rows]) @ design.T
    names = [layout.names[place] for place in places]
    cholesky_naming_collinear(gram[:n_ordinary, :n_ordinary], names)
    try:
        cholesky_naming_collinear(gram, names)
    except FpmError as error:
        raise FpmError(
            f"{str(error).partition('. Remove')[0]}. A smooth holds the straight line in each of "
            "its variables, so give each variable one place: s(time) + s(age) + ti(time, age) is "
            "right, and so is te(time, age) alone. With by=, each group needs several patients."
        ) from None


def _marks_groups(column: Floats) -> bool:
    return bool(np.isin(column, (-1, 0, 1)).all())


def _families(terms: Sequence[Term]) -> list[list[Term]]:
    """Gather the terms that share a variable, as a main effect and its interactions do."""
    families: list[list[Term]] = []
    for term in terms:
        shares = [any({*term.variables} & {*other.variables} for other in f) for f in families]
        joined = [other for f, own in zip(families, shares, strict=True) if own for other in f]
        families = [f for f, own in zip(families, shares, strict=True) if not own]
        families.append([*joined, term])
    return families
