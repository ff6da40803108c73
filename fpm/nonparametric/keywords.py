"""The choices of `estimate`, and the combinations that it refuses."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fpm.advice import advice
from fpm.arrays import SAME_TIME
from fpm.data.records import Records
from fpm.errors import FpmError, choose, listing, show
from fpm.estimates.request import Request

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
    "net_death",
    "expected_survival",
    "all_cause_survival",
    "all_cause_death",
    "crude_disease",
    "crude_other",
)
_STPP_METHODS = ("pohar_perme", "ederer2", "sasieni_brentnall")


class Choices(NamedTuple):
    """The keywords that only this route has, as the caller gave them."""

    method: str = "pohar_perme"
    breaks: Any = None
    actuarial: Any = False
    weighting: str = "stratified"
    closing: Any = None
    convention: str | None = None


def check_choices(cohort: Records, request: Request, choices: Choices) -> None:
    """Refuse what is not known, and what does not go together."""
    method, actuarial = choose("method", choices.method, METHODS), choices.actuarial
    choose("weighting", choices.weighting, ("stratified", "individual"))
    stpp = choices.convention is not None and choose("convention", choices.convention, ["stpp"])
    intervals = choices.breaks is not None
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
            f"method={method!r} needs the life table of a standard population: "
            + advice("give {reference}, such as table.at_year(2000)."),
        ),
        (
            bool(stpp)
            and (
                intervals or method not in _STPP_METHODS or "expected_survival" in request.measures
            ),
            "convention='stpp' steps from death to death: it has no breaks= and no expected "
            f"survival, and its methods are {listing(_STPP_METHODS)}. Leave out convention=.",
        ),
        (
            choices.closing is not None and method != "hakulinen",
            "closing= sets the potential follow-up of method='hakulinen' and nothing else. To end "
            "follow-up on a date, use cohort.period().",
        ),
    )
    for broken, remedy in rules:
        if broken:
            raise FpmError(remedy)


def check_entry(cohort: Records, request: Request, method: str) -> None:
    """Refuse the methods that count on patients who died before they could enter."""
    if method not in ("hakulinen", "sasieni_brentnall_ratio") or not cohort.entry.any():
        return
    if np.abs(cohort.entry - request.given).max() > SAME_TIME:
        fault = "delayed entry" if cohort.patient is None else "gaps or changes within patients"
        raise FpmError(
            f"{METHODS[method]} needs every patient from diagnosis, or all from the time given=, "
            f"but this cohort has {fault}. Use method='pohar_perme', 'ederer2' or "
            "'sasieni_brentnall'."
        )
