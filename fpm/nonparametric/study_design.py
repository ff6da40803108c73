"""Settle who is analysed, in which groups and life tables, and say what that involved."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import SAME_TIME, Bools
from fpm.data.expected import Background
from fpm.data.mortality import Mortality
from fpm.data.records import SEEMS_SPLIT, Records
from fpm.errors import FpmError, counted, listing, message_of, name_rows
from fpm.estimates.groups import columns_in_use, split
from fpm.estimates.request import Request
from fpm.nonparametric.analysis import COMPLEMENTS, Analysis
from fpm.nonparametric.continuous.stpp import StppRules
from fpm.nonparametric.expected_survival import potential_follow_up
from fpm.nonparametric.intervals.breaks import places_of, read_breaks
from fpm.nonparametric.intervals.risk_sets import Rules
from fpm.nonparametric.intervals.spans import changing_at_breaks, continued_rows
from fpm.nonparametric.keywords import METHODS, Choices, check_choices, check_entry
from fpm.nonparametric.risk_sample import RiskSample
from fpm.nonparametric.standardisation import Standardisation, at_risk_after

# stnet adds this to attained age and year before it takes their whole parts.
_STNET_MARGIN = 1e-4
_COMPLETED_UNITS = {"completed_years": 1.0, "completed_months": 1 / 12}
_WITHOUT_HISTORY = (
    "Ederer II (method='ederer2'), all-cause survival and crude probabilities without a reference "
    "table need only the rates of the time at risk."
)


class ReadyAnalysis(NamedTuple):
    """The analysis, the cohort of its rows, and what to say about it.

    `request` says where the shares really hold. `doubted` marks the groups whose estimates rest
    on a mix of patients that the warnings question.
    """

    analysis: Analysis
    cohort: Records
    request: Request
    qualifiers: list[str]
    warnings: list[str]
    notes: list[str]
    doubted: Bools


def prepare(cohort: Records, request: Request, **keywords: Any) -> ReadyAnalysis:
    """Check the `Choices` in `keywords`, and place the patients in their groups and tables."""
    choices = Choices(**keywords)
    check_choices(cohort, request, choices)
    method, standard = choices.method, request.standard
    measures = {COMPLEMENTS.get(name, name) for name in request.measures}
    projects, weighs = _projects(measures, method), _weighs(measures, method, request)
    columns = columns_in_use(cohort, request)
    cohort, warnings, notes = whole_patients(cohort, columns, request.reference)
    notes += cohort.unforeseen(columns)
    if weighs or projects or method == "hakulinen":
        require_one_stratum(cohort, cohort.table, weighs or "Expected survival from diagnosis")
    check_entry(cohort, request, method)

    unit = _COMPLETED_UNITS.get(cohort.time_unit, 0.0)
    rules = None if choices.breaks is None else _read_rules(cohort, request, choices, unit)
    if rules is not None and (continued := continued_rows(cohort)) is not None and continued.any():
        cohort = changing_at_breaks(cohort, rules.breaks)
        notes.append("A patient's weight and life table in an interval are those at its start.")
    individual = choices.weighting == "individual" or method.startswith("sasieni")
    standardisation = _standardisation(cohort, request, individual, rules is not None)
    groups = standardisation.groups
    if standardisation.landmark.all():
        request = replace(request, shares_at="given")
    if projects and groups.stand_ins.any():
        weighs = weighs or "Expected survival"

    steps = None if rules is None else "exact"
    own, reference = (
        None if table is None else placed(cohort, table, weighs, steps)
        for table in (cohort.table, request.reference)
    )
    potential, closed = (
        potential_follow_up(cohort, choices.closing) if method == "hakulinen" else (None, "")
    )
    patients = RiskSample.of(
        cohort, groups.counted, own, reference=reference, potential=potential,
        continued=continued_rows(cohort), mid_unit=mid_unit_exits(cohort),
    )  # fmt: skip
    analysis = Analysis(
        patients, standardisation, np.unique(request.times), tuple(dict.fromkeys(request.measures)),
        method, rules, unit, sampled_unequally(cohort),
        _stpp_rules(cohort, standardisation) if choices.convention else None,
    )  # fmt: skip

    doubted = np.zeros(len(groups), dtype=bool)
    if projects or (standard is not None and (individual or standard.internal)):
        doubts, doubted = _doubts(standardisation, cohort)
        warnings += doubts
        notes += _who_was_averaged(standardisation, cohort)
    if standard is not None:
        warnings += standard.too_young(cohort, np.ones(len(cohort), dtype=bool))
    if reference and measures == {"net_survival"} and not method.startswith("sasieni"):
        warnings.append(
            advice("{reference} has no effect on net survival by ")
            + f"{METHODS[method]}. Ask for all-cause or crude measures, or use "
            "method='sasieni_brentnall'."
        )
    notes += [*request.notes(), *_late_years(analysis, projects), *_about_steps(analysis, cohort)]
    qualifiers = [*_qualifiers(analysis, closed), *cohort.qualifiers()]
    return ReadyAnalysis(analysis, cohort, request, qualifiers, warnings, notes, doubted)


def whole_patients(
    cohort: Records, columns: Sequence[str], reference: Mortality | None = None
) -> tuple[Records, list[str], list[str]]:
    """Join each patient's spans and drop missing values. Return the warnings and notes too."""
    warnings: list[str] = [SEEMS_SPLIT] if cohort.seems_split else []
    notes = []
    if changing := cohort.changing(columns):
        notes.append(
            f"Patients are grouped by their first row's {listing(changing)}, which changes during "
            "the follow-up of some."
        )
    if reference is not None:
        require_one_stratum(cohort, reference, "The reference table")
        columns = [*columns, *cohort.table_columns(reference)]
    complete = cohort.as_at_first_row(columns).joined().complete(columns)
    return complete, warnings, [*complete.notes[len(cohort.notes) :], *notes]


def require_one_stratum(cohort: Records, table: Mortality | None, subject: str) -> None:
    """Refuse patients who move between the strata of a table that is followed from diagnosis."""
    if table is None or cohort.patient is None:
        return
    own = table is cohort.table
    for name in [None] if own else table.columns_in(cohort.data):
        if (moves := _changes(cohort, name)).any():
            raise FpmError(
                f"{subject} follows each patient in one stratum of "
                f"{listing(table.columns_in(cohort.data))}, but that changes within a patient in "
                f"{name_rows(cohort.data.index, moves)}. Give every span the value at diagnosis. "
                + _WITHOUT_HISTORY
            )


def placed(cohort: Records, table: Mortality, subject: str, steps: str | None = None) -> Background:
    """Place patients in a table. `subject` names what needs its rates before their entry."""
    if not subject or not cohort.entry.any():
        return cohort.place(table, steps, since=cohort.entry)
    try:
        return cohort.place(table, steps)
    except FpmError as error:
        cohort.place(table, steps, since=cohort.entry)
        raise FpmError(
            f"{subject} needs expected survival from diagnosis, also for patients who enter later. "
            + message_of(error)
            + f" {_WITHOUT_HISTORY}"
        ) from None


def sampled_unequally(cohort: Records) -> bool:
    """Say whether the cohort has sampling weights that differ."""
    weights = cohort.weights
    return cohort.schema.weight_type == "sampling" and bool(np.ptp(weights) > 1e-6 * weights.max())


def mid_unit_exits(cohort: Records) -> Bools | None:
    """Mark the exits that were put in the middle of a completed month or year."""
    if not (unit := _COMPLETED_UNITS.get(cohort.time_unit)):
        return None
    marked = np.abs(cohort.time / unit % 1 - 0.5) < SAME_TIME
    if cohort.cut_by_window is not None:
        marked &= ~cohort.cut_by_window
    return np.asarray(marked & (cohort.died | (cohort.time != cohort.max_time)))


def basis(cohort: Records, request: Request) -> str:
    """Name the patients and the life tables behind a result."""
    size = counted(cohort.heads[cohort.first_rows()].sum(), "patient")
    return request.basis(f"the follow-up of {size}", cohort.table)


def _changes(cohort: Records, name: str | None) -> Bools:
    """Mark the rows whose column, or else life-table stratum, differs from the row before."""
    changes = np.zeros(len(cohort), dtype=bool)
    if cohort.patient is not None:
        order, same_patient = cohort.in_sequence()
        codes = cohort.stratum if name is None else pd.factorize(cohort.data[name])[0]
        assert codes is not None
        changes[order] = same_patient & (np.diff(codes[order], prepend=0) != 0)
    return changes


def _standardisation(
    cohort: Records, request: Request, individual: bool, intervals: bool
) -> Standardisation:
    groups, standard, given = split(cohort, request), request.standard, request.given
    internal = standard is not None and standard.internal
    landmark = np.zeros(len(groups), dtype=bool)
    if given > SAME_TIME:
        landmark[:] = [cohort.entry[rows].min() >= given - SAME_TIME for rows in groups.rows]
    # A group's own mix among its survivors follows from its mix at diagnosis.
    asked = given > SAME_TIME and request.shares_at == "given" and not internal
    plan = Standardisation(
        groups, given, standard is not None, individual, internal, landmark | asked, landmark
    )
    if not (recounted := [g for g in range(len(groups)) if plan.counts_survivors(g)]):
        return plan
    alive = at_risk_after(cohort.entry, cohort.time, given, closed=intervals)
    if (continued := continued_rows(cohort)) is not None:
        alive &= ~continued | (cohort.time > given + SAME_TIME)
    population, stand_ins = groups.counted.copy(), groups.stand_ins.copy()
    for group in recounted:
        if alive[rows := groups.rows[group]].any():
            population[rows], stand_ins[group] = alive[rows], False
    return replace(plan, groups=replace(groups, counted=population, stand_ins=stand_ins))


def _doubts(plan: Standardisation, cohort: Records) -> tuple[list[str], Bools]:
    """Return the warnings about the population's mix, and the groups that they concern."""
    groups = replace(plan.groups, counted=plan.groups.counted.copy())
    for group, rows in enumerate(groups.rows):
        # Where shares were asked for among the survivors, the mix at diagnosis plays no part.
        if plan.counts_survivors(group) and not plan.landmark[group]:
            groups.counted[rows] = True
    doubts, doubted = groups.doubts(cohort), groups.stand_ins.copy()
    if doubts:
        for group in np.flatnonzero(~doubted).tolist():
            alone = replace(groups, rows=[groups.rows[group]], stand_ins=doubted[[group]])
            doubted[group] = bool(alone.doubts(cohort))
    return doubts, doubted


def _who_was_averaged(plan: Standardisation, cohort: Records) -> list[str]:
    groups = plan.groups
    sizes: dict[str, float] = {}
    if groups.counted.all() and not plan.landmark.any():
        return []
    followed = "followed from diagnosis" if cohort.window is None else "diagnosed within the window"
    heads = cohort.heads * groups.counted
    for group in np.flatnonzero(~groups.stand_ins).tolist():
        who = f"at risk at {plan.given:g} years" if plan.counts_survivors(group) else followed
        sizes[who] = sizes.get(who, 0.0) + heads[groups.rows[group]].sum()
    if sum(sizes.values()) >= cohort.heads[cohort.first_rows()].sum() and not plan.landmark.any():
        return []
    return [f"Averaged over the {counted(size, 'patient')} {who}." for who, size in sizes.items()]


def _read_rules(cohort: Records, request: Request, choices: Choices, unit: float) -> Rules:
    edges = read_breaks(choices.breaks, float(request.times.max()))
    last = places_of("times", request.times, edges).max()
    first = places_of("given", np.array([request.given]), edges)[0]
    continued = continued_rows(cohort)
    late = np.count_nonzero(cohort.entry) > (0 if continued is None else continued.sum())
    return Rules(
        breaks=edges[: max(last, first + 1) + 1],
        # strs itself turns to the hazard form under late entry.
        actuarial=bool(choices.actuarial) and not late,
        margin=SAME_TIME if choices.actuarial else _STNET_MARGIN,
        max_time=cohort.max_time or np.inf,
        unit=unit,
    )


def _stpp_rules(cohort: Records, plan: Standardisation) -> StppRules:
    schema = cohort.schema
    dated = schema.diagnosis is not None and schema.year is None and schema.rate_steps == "exact"
    return StppRules(cohort.diagnosis_days if dated else None, plan.applies and not plan.individual)


def _projects(measures: set[str], method: str) -> bool:
    """Say whether expected survival is followed for everyone, dead or alive."""
    if "expected_survival" in measures and method not in ("ederer2", "hakulinen"):
        return True
    return "net_survival" in measures and method in ("ederer1", "sasieni_brentnall_ratio")


def _weighs(measures: set[str], method: str, request: Request) -> str:
    """Name what weights the patients by their expected survival from diagnosis, if anything."""
    if "net_survival" in measures and method.startswith(("pohar", "sasieni")):
        return METHODS[method]
    adjusted = request.reference is not None and measures - {"net_survival", "expected_survival"}
    return "Reference adjustment" if adjusted else ""


def _late_years(analysis: Analysis, projects: bool) -> list[str]:
    """Count those who outrun a table, beyond the follow-up that the cohort has warned about."""
    patients, horizon = analysis.patients, float(analysis.times[-1])
    followed = patients.exit if patients.potential is None else patients.potential
    rows = slice(None) if patients.continued is None else ~patients.continued
    span = horizon if projects else np.minimum(followed[rows], horizon)
    notes = []
    if patients.own is not None and (projects or patients.potential is not None):
        notes += patients.own.take(rows).outrun(span)
    if patients.reference is not None:
        notes += patients.reference.take(rows).outrun(span, name="reference table")
    return notes


def _about_steps(analysis: Analysis, cohort: Records) -> list[str]:
    if analysis.stpp is not None:
        return ["As in stpp, each estimate is that of the last death up to its time."]
    if not analysis.unit or analysis.rules is not None:
        return []
    unit = cohort.time_unit.removeprefix("completed_").removesuffix("s")
    return [
        f"Follow-up is in completed {unit}s. Deaths count in the middle of their {unit}, and a "
        "patient censored in it counts as half at risk of them, as in an actuarial life table."
    ]


def _qualifiers(analysis: Analysis, closed: str) -> list[str]:
    by_method = "net_survival" in analysis.bases or (
        "expected_survival" in analysis.bases and analysis.method in ("ederer2", "hakulinen")
    )
    words = [METHODS[analysis.method] if by_method else "non-parametric"]
    words += ["stpp's steps"] if analysis.stpp else []
    words += [f"follow-up closed {closed}"] if closed else []
    if analysis.rules is not None:
        words.append(f"life table, {'actuarial' if analysis.rules.actuarial else 'hazard'} form")
    standard = analysis.standardisation
    return words + (["individual weights"] if standard.applies and standard.individual else [])
