"""Choose the tumour records that enter a survival analysis, and account for the rest."""

import copy
from typing import Any, NamedTuple

import pandas as pd

from fpm.advice import Message, Option, advice, separated
from fpm.data.cohort.dating import Named, check_partial_dates, find_columns
from fpm.data.cohort.suspicions import about_missing_exits
from fpm.data.eligibility.readable import read_dates, read_numbers
from fpm.data.eligibility.rules import Eligibility
from fpm.data.patients import Schema
from fpm.errors import FpmError, show, suggests_keywords, whole_number
from fpm.io import as_frame, value_labels

# A keyword, and the keywords of which it needs one.
_NEEDS = {
    "birth": ("diagnosis",),
    "patient": ("diagnosis", "year"),
    "period": ("diagnosis", "year"),
    "sites": ("site",),
    "malignant": ("behaviour",),
    "dco_codes": ("dco",),
    "sexes": ("sex",),
}


class Prepared(NamedTuple):
    """The result of `prepare`.

    Attributes
    ----------
    data : DataFrame
        The rows kept, with their index and order, and the named dates as datetimes.
    exclusions : DataFrame
        One row for each rule, in order: `reason`, whether it was `applied`, the rows it `found`
        among those still there, the rows `excluded`, the rows `remaining`, and a `note`.
    """

    data: pd.DataFrame
    exclusions: pd.DataFrame


@suggests_keywords
def prepare(
    data: Any,
    *,
    event: str | None = None,
    time: str | None = None,
    diagnosis: Named | None = None,
    exit: Named | None = None,
    year: str | None = None,
    age: str | None = None,
    birth: Named | None = None,
    sex: str | None = None,
    patient: str | None = None,
    site: str | None = None,
    behaviour: str | None = None,
    dco: str | None = None,
    ages: tuple[int, int] = (15, 99),
    period: tuple[Any, Any] | None = None,
    sites: Any = None,
    malignant: Any = None,
    dco_codes: Any = None,
    sexes: Any = None,
    date_origin: str | None = None,
    dayfirst: bool | None = None,
    partial_dates: str | None = None,
) -> Prepared:
    """Apply the UK cancer registries' inclusion and exclusion rules.

    A rule is applied only if its columns are named. A row is counted under the first rule that
    excludes it. A date or number that cannot be read counts as missing, with a note. The caller's
    frame is never changed.

    Parameters
    ----------
    data : DataFrame
        One row for each tumour.
    event, time, diagnosis, exit, year, age, birth : str, optional
        Columns, as for `Cohort`. A date may be a tuple of columns: year, month and any day.
    sex, patient, site : str, optional
        Columns of the sex, the patient's identifier and the tumour's site. ICD codes are the same
        site if their first three characters agree.
    behaviour, dco : str, optional
        Columns of the ICD-O behaviour code, and of a flag for death-certificate-only cases.
    ages : (int, int)
        The youngest and oldest age at diagnosis, in completed years.
    period : (int, int) or (date, date), optional
        The first and last year, or day, of diagnosis.
    sites : list, optional
        The eligible sites. ``"C18"`` takes in C18.0 to C18.9, and ``"C18-C20"`` is a range.
    malignant, dco_codes, sexes : list, optional
        The values that mean malignant, death certificate only, and a known sex, where these
        columns use codes of their own.
    date_origin, dayfirst, partial_dates : optional
        As for `Cohort`. Without `partial_dates`, incomplete dates are counted and excluded.

    Returns
    -------
    Prepared
        The rows kept, and the table of exclusions by reason.

    Notes
    -----
    The order is that of Appendix 1 of the UK and Ireland registries' standard operating procedure
    for cancer survival: site, behaviour and period; untraced; death certificate only; sex; dates;
    age; later tumours. Dates in an impossible order are excluded just before the rule on age.
    """
    named = {
        "event": event, "time": time, "diagnosis": diagnosis, "exit": exit, "year": year,
        "age": age, "birth": birth, "sex": sex, "patient": patient, "site": site,
        "behaviour": behaviour, "dco": dco,
    }  # fmt: skip
    original, columns, sources = find_columns(as_frame(data), named)
    youngest = whole_number("The youngest eligible age", _pair("ages", ages)[0], 0, 150)
    settings = {
        "ages": (youngest, whole_number("The oldest eligible age", ages[1], youngest, 150)),
        "period": None if period is None else _pair("period", period),
        "sites": sites, "malignant": malignant, "dco_codes": dco_codes, "sexes": sexes,
    }  # fmt: skip
    _check_keywords(columns, settings)
    if original.empty:
        raise FpmError("The data have no rows.")
    schema = Schema(
        date_origin=date_origin, dayfirst=dayfirst, labels=value_labels(original),
        partial_dates=check_partial_dates(partial_dates),
    )  # fmt: skip
    dates, about_dates = read_dates(original, sources, schema)
    numbers, about_numbers = read_numbers(original, columns, schema)
    frame = original.copy(deep=False)
    for name, column in {**dates, **numbers}.items():
        frame[name] = column.array
    if event is not None and (end := columns.get("exit") or time):
        about_missing_exits(frame[end], frame[event])

    eligibility = Eligibility(frame, columns, settings, [*about_dates, *about_numbers])
    lines = []
    for rule in eligibility.rules():
        found = 0
        note: str = "not applied: needs " + advice(rule.needs)
        if rule.found is not None:
            found, note = int((rule.found & eligibility.kept).sum()), rule.note
            if rule.excludes:
                eligibility.kept = eligibility.kept & ~rule.found
        remaining = int(eligibility.kept.sum())
        if not remaining:
            raise FpmError(
                f"No row is left: the last {found:,} fall under {rule.reason!r}. Check "
                + advice(rule.needs)
                + ", and the codes in that column."
            )
        excluded = found if rule.excludes else 0
        lines.append((rule.reason, rule.found is not None, found, excluded, remaining, note))
    kept = frame[eligibility.kept].copy()
    kept.attrs = copy.deepcopy(original.attrs)
    heads = ["reason", "applied", "found", "excluded", "remaining", "note"]
    exclusions = pd.DataFrame(lines, columns=heads)
    # As objects, the notes keep the keywords that they recommend.
    exclusions["note"] = pd.Series([line[-1] for line in lines], dtype=object)
    return Prepared(kept, exclusions)


def _pair(keyword: str, value: Any) -> tuple[Any, Any]:
    if not (isinstance(value, list | tuple) and len(value) == 2):
        raise FpmError(f"{keyword} takes the first and the last as a pair, not {show(value)}.")
    return value[0], value[1]


def _check_keywords(columns: dict[str, str], settings: dict[str, Any]) -> None:
    if not columns:
        raise FpmError("Name the columns to check, as in prepare(data, age='age', sex='sex').")
    for keyword, needed in _NEEDS.items():
        given = keyword in columns or settings.get(keyword) is not None
        if given and not columns.keys() & needed:
            wanted = separated(" or ", map(Option, needed))
            raise FpmError(Message(Option(keyword), " needs ", wanted, " too."))
