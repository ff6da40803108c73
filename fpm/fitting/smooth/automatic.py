"""The automatic model: a fit with nothing to choose."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Floats, frozen, triangular_factor
from fpm.data.cohort import Cohort, require_cohort
from fpm.data.columns import as_floats, require_column
from fpm.data.records import Records
from fpm.data.strata import SEX_NAMES
from fpm.errors import FpmError, listing, show, suggests_keywords
from fpm.fitting.assembly import FittedRows, Maximum, Variance, assemble
from fpm.fitting.fit import Fit
from fpm.io.options import name_key
from fpm.model.formula import Covariates
from fpm.model.likelihood import Sample
from fpm.model.log_hazard.model import Smoothing
from fpm.model.smooths.automatic import MOST_GROUPS, AutomaticModel, Group, Grouping
from fpm.model.smooths.averaged import CLOCK, Average, Tensor
from fpm.model.smooths.shifted import Shift
from fpm.model.smooths.terms import factor_of, quoted
from fpm.postestimation.new_patients import other_spellings, respelt

# Life tables level off, or end, at about this age.
_OLDEST = 100.0
# With fewer, chance outweighs what the first knot of time is too late to follow.
_MANY_DEATHS = 50


@dataclass(frozen=True)
class AutomaticChoice:
    """What `auto_fit` fitted: the patients, and the columns whose groups have their own surface."""

    cohort: Cohort
    by: tuple[str, ...]


@suggests_keywords
def auto_fit(cohort: Cohort, by: str | Sequence[str] | None = None) -> Fit:
    """Fit a smooth surface of the excess hazard over time and age, with nothing to choose.

    It has a maximum however thin the data. Its excess hazard can be negative, as Pohar Perme's
    can, so that net survival is not biased down where there is no excess mortality; estimates
    can therefore pass 1. The method is fpm's own. It is tested by simulation, and not published.

    Parameters
    ----------
    cohort : Cohort
        Without expected rates, this is a model of the hazard itself. Without ages, it is a curve.
    by : str or sequence of str, optional
        Columns of groups. Each group gets a surface of its own, as does each sex if the life
        table has sexes. There can be 40 surfaces at most.

    Returns
    -------
    Fit
        Predictions need the age, the columns of `by`, and the sex if both were fitted.

    Warns
    -----
    FpmWarning
        If a group has no deaths, so that its curves rest on the prior, or if most of a group die
        within weeks, which is faster than its curves can bend.
    """
    records = require_cohort("auto_fit", cohort)
    age = records.present([records.schema.age])
    if age and records.data[age[0]].dtype.kind not in "iuf":
        # A formula would take text or categories as groups.
        ages = {age[0]: as_floats(records.data[age[0]])}
        records = records.changed(data=records.data.assign(**ages))
    asked = _read_by(records, by)
    columns = list(dict.fromkeys([*asked, *_sex_columns(records)]))
    records, notes = _in_one_spelling(records, columns)
    rows = FittedRows.of(records, [*age, *columns], None)
    # A column of `by` stays even if it has one value, so that no other is given its curves.
    columns = [name for name in columns if name in asked or rows.records.data[name].nunique() > 1]
    if (size := len(rows.records.data[columns].drop_duplicates())) > MOST_GROUPS and columns:
        raise FpmError(
            f"The values of {listing(columns)} make {size:,} groups, and auto_fit takes "
            f"{MOST_GROUPS} at most. Fit parts of the cohort apart, or let the groups share a "
            "surface in a SmoothModel."
        )
    formula = " + ".join(["1", *map(quoted, age), *map(factor_of, columns)])
    covariates = Covariates.resolve(formula, None, rows.records.data, {})
    maximum = _maximum(rows, covariates, f"te(time, {age[0]})" if age else "s(time)")
    parts = assemble(rows, Variance.of(rows, "observed", None), replace(maximum, notes=notes))
    return Fit(*parts, AutomaticChoice(rows.cohort(cohort), tuple(columns)))


def _read_by(records: Records, by: str | Sequence[str] | None) -> list[str]:
    names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
    for name in names:
        if not isinstance(name, str):
            raise FpmError(advice("{by} takes the name of a column, or a list of names."))
        if name == records.schema.age or (name == "age_group" and name not in records.data.columns):
            raise FpmError(
                f"The automatic model is already smooth in age, so leave {name!r} out here. For "
                + advice("results by age, give standardize() {by}.", by="age_group")
            )
        require_column(records.data, name, advice("{by} names"))
    return list(map(str, names))


def _sex_columns(records: Records) -> list[str]:
    if (table := records.table) is None:
        return []
    sexes = [n for n in table.by if {*map(name_key, table.names_for(n))} & {*SEX_NAMES}]
    return records.present([table.find_column(name, records.data) for name in sexes])


def _in_one_spelling(records: Records, columns: list[str]) -> tuple[Records, list[str]]:
    """Give the values that the life table takes as one their commonest spelling, and say so."""
    if records.table is None:
        return records, []
    commonest = {}
    for name in columns:
        codes, values = pd.factorize(records.data[name])
        counts = np.bincount(codes + 1, records.weights * records.first_rows())[1:]
        pairs = sorted(zip(-counts, values, strict=True), key=lambda own: (own[0], str(own[1])))
        commonest[name] = [value for _, value in pairs]
    spellings = other_spellings(records, records.table, commonest)
    notes = [
        f"In column {name!r}, {show(own)} is taken as {show(meant)}, as in the life table."
        for name, others in spellings.items()
        for own, meant in others.items()
    ]
    return respelt(records, spellings), notes


def _maximum(rows: FittedRows, covariates: Covariates, term: str) -> Maximum:
    from scipy.linalg import block_diag

    records, grouping = rows.records, Grouping(covariates)
    sample = rows.sample(covariates, "mean")
    kinds, group_of = grouping.kinds(sample.covariates)
    by_age = replace(sample, covariates=grouping.with_age(sample.covariates))
    oldest = _OLDEST if records.table is None else min(records.table.ages[-1] + 0.5, _OLDEST)
    groups, averages, deathless, sudden = [], [], [], []
    for number, levels in enumerate(kinds):
        members, words = group_of == number, grouping.name(levels, records.label)
        own, scale = by_age.take(members), _weight_scale(records, members)
        own = replace(own, weights=own.weights * scale)
        shift, tensor = Shift.under(own, oldest), Tensor.over(own)
        name = f"{term}[{words}]" if words else term
        groups.append(Group(name, tuple(levels), tensor.basis, shift, tensor.diagonals, scale))
        averages.append(tensor.fit(own, shift))
        deathless += [] if own.died.any() else [f"({words})"]
        sudden += [f"({words})" if words else "the cohort"] * _die_before_a_knot(own, tensor)
    by = [factor.variables[0] for factor in grouping.factors]
    formula = term + (f" for each {' and '.join(by)}" if by else "")
    coefficients = frozen(np.concatenate([own.coefficients for own in averages]))
    smoothing = _smoothing(formula, groups, averages)
    scaled = [(own, group.weight_scale) for own, group in zip(averages, groups, strict=True)]
    return Maximum(
        predictor=AutomaticModel(covariates, tuple(groups), coefficients, smoothing),
        sample=sample,
        information_root=block_diag(*(own.within_root * np.sqrt(scale) for own, scale in scaled)),
        converged=True,
        llf=sum(own.llf / scale for own, scale in scaled),
        iterations=sum(own.iterations for own in averages),
        convention="automatic",
        doubts=_doubts(deathless, sudden),
        covariance_root=block_diag(*(_sum(a.within_root, a.between_root) for a in averages)),
        smoothing_root=block_diag(*(_sum(a.penalty_root, a.between_root) for a in averages)),
        terms=[covariates.variables],
    )


def _weight_scale(records: Records, members: Bools) -> float:
    """Scale sampling weights to the group's own effective size, whatever those of the others."""
    if records.schema.weight_type != "sampling":
        return 1.0
    weights = records.weights[members]
    counted = weights * records.share_of_patient()[members]
    return float(counted.sum() / (counted @ weights))


def _die_before_a_knot(sample: Sample, tensor: Tensor) -> bool:
    """Tell whether most patients die before the first time at which the surface can bend."""
    early = sample.weights @ (sample.died & (sample.time < CLOCK.years(tensor.basis.knots)[1]))
    return bool(early >= _MANY_DEATHS and early > sample.weights.sum() / 2)


def _doubts(deathless: list[str], sudden: list[str]) -> list[str]:
    doubts = []
    if deathless:
        doubts.append(
            f"Nobody died in {listing(deathless, 4, str)}, so the curves there rest largely on the "
            "model's prior. Do not report those patients by themselves."
        )
    if sudden:
        doubts.append(
            f"Most patients in {listing(sudden, 4, str)} die within weeks of diagnosis, which is "
            "faster than the automatic model can follow, so its survival may be several points "
            "out. Check the unit of time, or fit fpm.SmoothModel(cohort, clock='log')."
        )
    return doubts


def _smoothing(formula: str, groups: list[Group], averages: list[Average]) -> Smoothing:
    pairs = list(zip(groups, averages, strict=True))
    return Smoothing(
        formula=formula,
        edf=sum(own.edf for own in averages),
        laml=sum(own.laml for own in averages),
        edf_of={group.name: own.edf for group, own in pairs},
        multipliers={
            f"{group.name}: {margin}": float(np.exp(value))
            for group, own in pairs
            for margin, value in zip(("time", "age"), own.log_multipliers, strict=False)
        },
    )


def _sum(*roots: Floats) -> Floats:
    """Return a square root of the sum of some covariances."""
    return triangular_factor(np.hstack(roots).T).T
