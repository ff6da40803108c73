"""Check a request against the cohort and the method, and lay out the analysis."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fpm.arrays import SAME_TIME
from fpm.data.cohort import Cohort, records_of
from fpm.data.records import Records
from fpm.errors import FpmError, choose, listing, show
from fpm.estimates.groups import columns_in_use, split
from fpm.estimates.request import Request
from fpm.nonparametric.expected_survival import potential_follow_up
from fpm.nonparametric.intervals.breaks import places_of, read_breaks
from fpm.nonparametric.intervals.risk_sets import Rules
from fpm.nonparametric.risk_sample import RiskSample
from fpm.nonparametric.standardisation import Analysis

METHODS = {
    "pohar_perme": "Pohar Perme",
    "ederer1": "Ederer I",
    "ederer2": "Ederer II",
    "hakulinen": "Hakulinen",
    "sasieni_brentnall": "Sasieni-Brentnall R1",
    "sasieni_brentnall_ratio": "Sasieni-Brentnall R2",
}
OFFERED = (
    "net_survival",
    "expected_survival",
    "all_cause_survival",
    "all_cause_death",
    "crude_disease",
    "crude_other",
)

# stnet adds this to attained age and year before it takes their whole parts.
_STNET_MARGIN = 1e-4


class ReadyAnalysis(NamedTuple):
    """The analysis, the cohort of its rows, and what to say about it."""

    analysis: Analysis
    cohort: Records
    qualifiers: list[str]
    warnings: list[str]
    notes: list[str]


def require_cohort(cohort: Any) -> Records:
    """Return a cohort's records, and refuse a frame, a fit or anything else in its place."""
    if not isinstance(cohort, Cohort):
        raise FpmError(
            f"The first argument must be a Cohort, not {type(cohort).__name__}. Make one with "
            "fpm.Cohort(data, table, ...)."
        )
    return records_of(cohort)


def prepare(
    cohort: Records,
    request: Request,
    *,
    method: str = "pohar_perme",
    breaks: Any = None,
    actuarial: bool = False,
    weighting: str = "stratified",
    closing: Any = None,
) -> ReadyAnalysis:
    """Check the keywords of `estimate`, and place the patients in their groups and tables."""
    choose("method", method, METHODS)
    choose("weighting", weighting, ("stratified", "individual"))
    _check_keywords(cohort, request, method, breaks is not None, actuarial, closing)
    columns = columns_in_use(cohort, request)
    columns += cohort.table_columns(request.reference) if request.reference else []
    complete = cohort.as_at_first_row(columns).joined().complete(columns)
    notes, cohort = list(complete.notes[len(cohort.notes) :]), complete
    _check_entry(cohort, request, method)

    times, horizon = np.unique(request.times), float(request.times.max())
    rules = None if breaks is None else _read_rules(cohort, request, breaks, actuarial)
    steps = None if rules is None else "exact"
    own = None if cohort.table is None else cohort.place(cohort.table, steps)
    reference = None if request.reference is None else cohort.place(request.reference, steps)
    potential, closed = (
        potential_follow_up(cohort, closing) if method == "hakulinen" else (None, "")
    )
    groups = split(cohort, request)
    patients = RiskSample.of(cohort, groups.counted, own, reference=reference, potential=potential)
    standard = request.standard
    individual = weighting == "individual" or method.startswith("sasieni")
    internal = standard is not None and standard.internal
    uses_mix = standard is not None and (individual or internal)
    analysis = Analysis(
        patients=patients,
        groups=groups,
        times=times,
        measures=tuple(dict.fromkeys(request.measures)),
        given=request.given,
        method=method,
        standardised=standard is not None,
        individual=individual,
        internal=internal,
        rules=rules,
    )
    notes += _late_years(analysis, horizon)
    warnings = groups.doubts(cohort) if uses_mix or _projects(request.measures, method) else []
    if reference and request.measures == ("net_survival",) and not method.startswith("sasieni"):
        warnings.append(
            f"reference= has no effect on net survival by {METHODS[method]}. Ask for all-cause or "
            "crude measures, or use method='sasieni_brentnall'."
        )
    return ReadyAnalysis(
        analysis, cohort, [*_qualifiers(analysis, closed), *cohort.qualifiers()], warnings, notes
    )


def _check_keywords(
    cohort: Records, request: Request, method: str, intervals: bool, actuarial: Any, closing: Any
) -> None:
    unknown = [name for name in request.measures if name not in OFFERED]
    needs_table = request.reference is not None or any(
        not name.startswith("all_cause") for name in request.measures
    )
    rules: Sequence[tuple[bool, str]] = (
        (
            bool(unknown),
            f"{listing(unknown)} cannot be estimated without a model: use Fit.standardize(). "
            f"The non-parametric measures are {listing(OFFERED)}.",
        ),
        (
            needs_table and cohort.table is None,
            "This needs expected rates over the whole of follow-up: give the Cohort a life table. "
            "Without one, measure='all_cause_survival' gives the Kaplan-Meier estimate.",
        ),
        (
            not isinstance(actuarial, bool | np.bool_),
            f"actuarial must be True or False, not {show(actuarial)}.",
        ),
        (
            (actuarial is True or actuarial is np.True_) and not intervals,
            "actuarial=True needs intervals: give breaks=, such as 'monthly' or [0, 1, 2].",
        ),
        (
            intervals and (request.reference is not None or method.startswith("sasieni")),
            "Reference adjustment and the Sasieni-Brentnall methods work in continuous time: "
            "leave out breaks=.",
        ),
        (
            method.startswith("sasieni") and request.reference is None,
            f"method={method!r} needs the life table of a standard population: give reference=, "
            "such as table.at_year(2000).",
        ),
        (
            closing is not None and method != "hakulinen",
            "closing= sets the potential follow-up of method='hakulinen' and nothing else. To end "
            "follow-up on a date, use cohort.period().",
        ),
    )
    for broken, remedy in rules:
        if broken:
            raise FpmError(remedy)


def _check_entry(cohort: Records, request: Request, method: str) -> None:
    """Refuse the methods that count on patients who died before they could enter."""
    if method not in ("hakulinen", "sasieni_brentnall_ratio") or not cohort.entry.any():
        return
    if np.abs(cohort.entry - request.given).max() > SAME_TIME:
        raise FpmError(
            f"{METHODS[method]} needs every patient from diagnosis, or all from the time given=, "
            "but this cohort has delayed entry. Use method='pohar_perme', 'ederer2' or "
            "'sasieni_brentnall'."
        )


def _read_rules(cohort: Records, request: Request, breaks: Any, actuarial: bool) -> Rules:
    edges = read_breaks(breaks, float(request.times.max()))
    last = places_of("times", request.times, edges).max()
    first = places_of("given", np.array([request.given]), edges)[0]
    return Rules(
        breaks=edges[: max(last, first + 1) + 1],
        # strs itself turns to the hazard form under late entry.
        actuarial=bool(actuarial) and not cohort.entry.any(),
        margin=SAME_TIME if actuarial else _STNET_MARGIN,
        max_time=cohort.max_time or np.inf,
    )


def _projects(measures: Sequence[str], method: str) -> bool:
    """Say whether expected survival is followed for everyone, dead or alive."""
    if "expected_survival" in measures and method not in ("ederer2", "hakulinen"):
        return True
    return "net_survival" in measures and method in ("ederer1", "sasieni_brentnall_ratio")


def _late_years(analysis: Analysis, horizon: float) -> list[str]:
    """Count those who outrun a table, beyond the follow-up that the cohort has warned about."""
    patients, projects = analysis.patients, _projects(analysis.measures, analysis.method)
    followed = patients.exit if patients.potential is None else patients.potential
    notes = []
    if patients.own is not None and (projects or patients.potential is not None):
        notes += patients.own.outrun(horizon if projects else np.minimum(followed, horizon))
    if patients.reference is not None:
        notes += patients.reference.outrun(
            horizon if projects else np.minimum(followed, horizon), name="reference table"
        )
    return notes


def _qualifiers(analysis: Analysis, closed: str) -> list[str]:
    by_method = "net_survival" in analysis.measures or (
        "expected_survival" in analysis.measures and analysis.method in ("ederer2", "hakulinen")
    )
    words = [METHODS[analysis.method] if by_method else "non-parametric"]
    words += [f"follow-up closed {closed}"] if closed else []
    if analysis.rules is not None:
        words.append(f"life table, {'actuarial' if analysis.rules.actuarial else 'hazard'} form")
    return words + (["individual weights"] if analysis.standardised and analysis.individual else [])
