"""Choose the tumour records that enter a survival analysis, and account for the rest."""

import copy
from typing import Any, NamedTuple

import pandas as pd

from fpm.data.columns import require_column, spelt_as
from fpm.data.eligibility.rules import Eligibility
from fpm.errors import FpmError, listing, show, suggests_keywords, whole_number
from fpm.io import as_frame, parse_date_columns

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
    diagnosis: str | None = None,
    exit: str | None = None,
    year: str | None = None,
    age: str | None = None,
    birth: str | None = None,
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
) -> Prepared:
    """Apply the UK cancer registries' inclusion and exclusion rules.

    A rule is applied only if its columns are named. A row is counted under the first rule that
    excludes it. The caller's frame is never changed.

    Parameters
    ----------
    data : DataFrame
        One row for each tumour.
    event, time, diagnosis, exit, year, age, birth : str, optional
        Columns, as for `Cohort`.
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
    date_origin, dayfirst : optional
        As for `Cohort`.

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
    columns = {keyword: name for keyword, name in named.items() if name is not None}
    youngest = whole_number("The first of ages=", _pair("ages", ages)[0], 0, 150)
    settings = {
        "ages": (youngest, whole_number("The second of ages=", ages[1], youngest, 150)),
        "period": None if period is None else _pair("period", period),
        "sites": sites, "malignant": malignant, "dco_codes": dco_codes, "sexes": sexes,
    }  # fmt: skip
    _check_keywords(columns, settings)
    original = spelt_as(as_frame(data), columns.values())
    frame = original.copy(deep=False)
    for keyword, name in columns.items():
        require_column(frame, name, f"{keyword}= names")
    if frame.empty:
        raise FpmError("The data have no rows.")
    dates = [frame[name] for name in (birth, diagnosis, exit) if name is not None]
    for column in parse_date_columns(dates, origin=date_origin, dayfirst=dayfirst):
        frame[column.name] = column.array

    eligibility, lines = Eligibility(frame, columns, settings), []
    for rule in eligibility.rules():
        found, note = 0, f"not applied: needs {rule.needs}"
        if rule.found is not None:
            found, note = int((rule.found & eligibility.kept).sum()), rule.note
            if rule.excludes:
                eligibility.kept = eligibility.kept & ~rule.found
        remaining = int(eligibility.kept.sum())
        if not remaining:
            raise FpmError(
                f"No row is left: the last {found:,} fall under {rule.reason!r}. Check "
                f"{rule.needs}, and the codes in that column."
            )
        excluded = found if rule.excludes else 0
        lines.append((rule.reason, rule.found is not None, found, excluded, remaining, note))
    kept = frame[eligibility.kept].copy()
    kept.attrs = copy.deepcopy(original.attrs)
    heads = ["reason", "applied", "found", "excluded", "remaining", "note"]
    return Prepared(kept, pd.DataFrame(lines, columns=heads))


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
            wanted = listing(needed, write=lambda name: f"{name}=").replace(",", " or")
            raise FpmError(f"{keyword}= needs {wanted} too.")
