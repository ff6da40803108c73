"""Who stands behind the report's numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

import fpm
from fpm.arrays import Floats
from fpm.data.records import Records
from fpm.data.standards.shares import Shares
from fpm.errors import counted
from fpm.estimates.request import read_request
from fpm.fitting.inference import parts_of
from fpm.postestimation.averages.cells import Plan, make_plan
from fpm.report.settings import Settings

# Half of the last digit that the tables show.
_UNSEEN_SHARE = 0.0005


class Averaged(NamedTuple):
    """The patients of the model's averages: how many each group has, and who they are.

    `harmless` holds the warnings about them that cannot show in the report's digits.
    """

    sizes: Floats
    who: str
    harmless: list[str]

    def __str__(self) -> str:
        return f"the {counted(self.sizes.sum(), 'patient')} {self.who}"


def averaged(fits: Sequence[fpm.Fit], settings: Settings) -> Averaged:
    """Count the patients that `Fit.standardize` takes, on average over any imputations."""
    each = [_averaged(fit, settings) for fit in fits]
    if len(each) == 1:
        return each[0][1]
    # Like the pooled results, this keeps the groups that every imputation has.
    by_group = [
        dict(zip(map(tuple, keys.to_numpy()), own.sizes, strict=True)) for keys, own in each
    ]
    common = [key for key in by_group[0] if all(key in own for own in by_group)]
    sizes = np.mean([[own[key] for key in common] for own in by_group], axis=0)
    return Averaged(sizes, each[0][1].who, each[0][1].harmless)


def _averaged(fit: fpm.Fit, settings: Settings) -> tuple[pd.DataFrame, Averaged]:
    fitted, _, training = parts_of(fit)
    assert training is not None
    request = read_request(settings.times, "net_survival", **settings.averaging)
    plan = make_plan(fitted, training, request)
    who = "followed from diagnosis"
    if training.source.window is not None:
        who = "diagnosed within the window"
        if training.source.window.kind == "hybrid":
            who = "whom the window follows from diagnosis"
    if plan.groups.stand_ins.all():
        who = "who entered late, since none was followed from diagnosis"
    elif plan.groups.stand_ins.any():
        who += ", or who entered late in a group that has no others"
    sizes = np.array([plan.patients.heads[rows].sum() for rows in plan.groups.rows])
    harmless = []
    if (standard := request.standard) and _share_outside(standard, plan) < _UNSEEN_SHARE:
        harmless = standard.too_young(plan.patients, plan.groups.counted)
    return plan.groups.keys, Averaged(sizes, who, harmless)


def _share_outside(standard: Shares, plan: Plan) -> float:
    """Return the largest share that patients of other ages have in any group's average."""
    outside = (plan.patients.age < standard.youngest) | (plan.patients.age >= standard.too_old)
    members = (plan.groups.members(g, plan.patients.weights) for g in range(len(plan.groups)))
    return max(float(shares @ outside[rows]) for rows, shares in members)


def patients_in(records: Records) -> float:
    """Count patients, however many rows each has and however many a row stands for."""
    return float(records.heads @ records.first_rows())
