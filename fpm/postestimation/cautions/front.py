"""Judge a model's estimates, and say what is wrong with them."""

from typing import NamedTuple

import numpy as np

from fpm.arrays import Bools, Floats
from fpm.errors import FpmWarning
from fpm.estimates.request import Request
from fpm.postestimation.cautions.marks import mark
from fpm.postestimation.cautions.messages import explain
from fpm.postestimation.cautions.support import Support
from fpm.postestimation.fitted import Fitted


class Judgement(NamedTuple):
    """Judgement of shape (groups, measures, times), and what to say about them."""

    reliable: Bools
    extrapolated: Bools
    warnings: list[tuple[str, type[FpmWarning]]]
    notes: list[str]


def review(
    fitted: Fitted,
    request: Request,
    axis: str | None,
    estimate: Floats,
    se: Floats,
    support: Support,
) -> Judgement:
    """Judge estimates, and their standard errors, of shape (groups, measures, times)."""
    marks = mark(fitted, request, axis, estimate, se, support)
    guessed = marks.early | marks.bridged | marks.outside
    doubted = marks.unseen | guessed | marks.negative | marks.vague | marks.deathless
    reliable = ~doubted & np.isfinite(estimate)
    reliable &= np.reshape(support.sound, (-1, 1, 1)) & fitted.converged
    extrapolated = guessed | (marks.asked & (marks.moment > marks.closes * 1.01))
    return Judgement(reliable, extrapolated, *explain(marks, fitted, support))
