"""A registry's yearly tables in one call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fpm.advice import advice
from fpm.arrays import Floats, Ints
from fpm.data.cohort import Cohort, cohort_of, records_of, require_cohort
from fpm.data.columns import names_from, require_column
from fpm.data.life_table import LifeTable
from fpm.data.records import Records
from fpm.data.standards.front import Standard
from fpm.data.standards.shares import AGE_GROUP, Shares
from fpm.description import Description
from fpm.errors import FpmError, collected, counted, listing, suggests_keywords, warn, whole_number
from fpm.estimates.overlap import signature
from fpm.estimates.request import Request, read_request
from fpm.estimates.table import Estimates
from fpm.estimates.uncertainty import Uncertainty
from fpm.nonparametric.estimate import estimate
from fpm.registry.cell import MODEL, NUMBERS, POHAR_PERME, SeriesTask, TablePlan, run_series
from fpm.registry.disclosure import hide_counts, without_counts
from fpm.registry.index import index_rows, index_weights, sex_column
from fpm.registry.periods import Calendar, read_calendar
from fpm.registry.result import RegistryTables, TableOutline
from fpm.registry.rules import REPORTED, SUPPRESSED, read_rules
from fpm.registry.series import TOTAL, Dimension, bare, dimension_of, site_dimension, split_series
from fpm.registry.site_standards import SiteStandards
from fpm.running import run_tasks

_COUNTS = ("patients", "deaths", "at_risk")
_COLUMNS = (
    "period", "measure", "time", *NUMBERS, "reliable", "design", "standard", "method", *_COUNTS,
    "status", "reason",
)  # fmt: skip
_WORKING_COLUMNS = ("weight", "failed", "overlap", "baseline")
_PROGRAMME_AGES = {"uk": ("The UK procedure", 100), "nordcan": ("NORDCAN", 90)}


@suggests_keywords
def registry_tables(
    cohort: Cohort,
    times: ArrayLike = (1, 5),
    *,
    site: str | None = None,
    by: str | Sequence[str] | None = None,
    periods: int | Sequence[tuple[int, int]] | None = None,
    rules: str | Mapping[str, Any] = "uk",
    totals: str | Sequence[str] | None = None,
    model: bool = False,
    n_jobs: int | None = None,
    site_groups: str | Mapping[str, Any] | None = None,
    standard: Standard | str | Mapping[Any, Standard | str] | None = None,
    measure: str | Sequence[str] = "net_survival",
    given: float | None = None,
    reference: LifeTable | None = None,
    index: bool | Standard = False,
    hide_below: int | None = None,
    closing: Any = None,
    level: float = 0.95,
) -> Estimates:
    """Tabulate age-standardised survival by site, group and period, with rules for thin cells.

    Parameters
    ----------
    cohort : Cohort
        The eligible patients. No one is left out here: see `prepare`.
    times : array_like
        Years since diagnosis.
    site : str, optional
        Column of ICD-10 codes or of names. Its values are the groups, and decide the standards.
    by : str or sequence of str, optional
        Further group columns. "age_group" gives age-specific rows, which are not standardised.
    periods : int or sequence of (int, int), optional
        First and last calendar years, or a width, counted back from the last year of diagnosis.
        Each is a cohort where follow-up is complete for that time, and otherwise a period
        analysis. Left out, all patients and all their follow-up make one period.
    rules : {"uk", "nordcan"} or mapping
        A mapping changes some of "min_patients", "min_deaths", "min_per_age_group",
        "min_expected_survivors" and "fallbacks" in the rules named by "base", by default "uk".
    totals : str or sequence of str, optional
        Columns of `site` and `by` that also get the value "All".
    model : bool
        Give every cell a second row, from `auto_fit`, whose `method` is "model".
    n_jobs : int, optional
        Workers, as in joblib. Each gets only its own cells' patients, and the numbers are the same.
    site_groups : "default" or mapping, optional
        Group the codes by fpm's list, or by yours, as in ``{"Colorectal": "C18-C20"}``.
    standard : str, Standard or mapping, optional
        "icss" or "nordcan" gives each site its own of that family; the default follows `rules`.
        "recent" is each site's ages in the latest period, and "none" does not standardise. Any
        other standard serves all sites. A mapping from sites gives exceptions to the default.
    measure, given, reference, level
        As in `estimate`.
    index : bool or Standard
        Add an all-cancer index, standardised for age, sex and site. Its weights are the shares
        of the latest period, or those of a `Standard` by the columns of site and sex.
    hide_below : int, optional
        Hide counts below this, and any others from which they could be worked out.
    closing : date, str or float, optional
        The date to which follow-up is complete, which decides the designs. The default is the
        last exit of a living patient.

    Returns
    -------
    Estimates
        Its frame adds `period`, `design`, `standard`, `method`, `patients`, `deaths`, `status`
        ("reported", "flagged" or "suppressed") and `reason`. Only reported rows are `reliable`.
        ``contrast("period", ...)`` gives the change between periods.
    """
    records = require_cohort("registry_tables()", cohort)
    request = read_request(times, measure, by=by, given=given, reference=reference, level=level)
    _check_request(cohort, request, model, index)
    thresholds = read_rules(rules)
    least = None if hide_below is None else whole_number("hide_below", hide_below, 1, 1_000_000)
    shown, summed = _read_columns(records, site, request.by, totals, site_groups)
    sex = _sex_for_index(records, site, shown, summed) if index else None
    # The index needs each sex, whether or not the table shows them.
    unshown = [sex] if sex and sex not in shown else []
    names = [*shown, *unshown]

    records = records.as_at_first_row(records.present(names))
    sites = site_dimension(records, site, site_groups) if site else None
    standards = SiteStandards(standard, thresholds.programme, sites)
    used = standards.columns(records)
    used += records.table_columns(request.reference) if request.reference else []
    complete = records.as_at_first_row(used).numbered().complete(used)
    notes, records = list(complete.notes[len(records.notes) :]), complete
    if sites:
        sites.codes = sites.codes[records.position]
    dimensions = [sites] if sites else []
    others = names[1:] if site else names
    dimensions += [dimension_of(records, name, standards.age_breaks) for name in others]
    calendar, dates = read_calendar(records, periods, closing)
    if least and calendar.overlaps:
        raise FpmError(
            advice("Overlapping {periods} would give away the counts that {hide_below} hides.")
        )
    standards.fix_recent(records, calendar)
    plan = TablePlan(
        tuple(dict.fromkeys(request.times.tolist())), tuple(dict.fromkeys(request.measures)),
        request.given, reference, request.level, thresholds, calendar,
        (POHAR_PERME, MODEL) if model else (POHAR_PERME,), bool(index),
    )  # fmt: skip
    notes += [note for each in dimensions for note in each.notes]
    notes += [*dates, standards.describe(), *_old_ages(records, plan)]
    notes += _unforeseen(records, dimensions, standards.columns(records), calendar, site)
    if sex and sites:
        weights, note = index_weights(index, records, sites, dimensions[names.index(sex)], plan)
        notes.append(note)

    series = split_series(dimensions, [*summed, *unshown], len(records))
    tasks = _Tasks(bare(records, used), series, dimensions, standards.shares, plan)
    frame = _gather(series, dimensions, run_tasks(run_series, tasks, n_jobs, "Sites and groups"))
    if sex:
        frame = pd.concat([frame, index_rows(frame, names, sex, weights, plan)], ignore_index=True)
    for name in unshown:
        frame = frame[frame[name] == TOTAL].drop(columns=name).reset_index(drop=True)
    frame.loc[frame["status"] == SUPPRESSED, NUMBERS] = np.nan
    outline = TableOutline(
        site, request.by, summed, tuple(map(str, calendar.spans)), records_of(cohort).notes, least,
        np.stack(list(frame["overlap"])),
        {n: _share_of_total(frame, shown, n) for n in shown if n in summed or n == sex},
    )  # fmt: skip
    if least:
        frame = hide_counts(frame, shown, summed, least)
        # A share of a printed total is a count too.
        hidden = frame["patients"].isna().to_numpy()
        shares = {n: np.where(hidden, np.nan, each) for n, each in outline.share_of_total.items()}
        outline = replace(outline, share_of_total=shares)
        notes = [*map(without_counts, notes)]
        notes.append(f"Counts below {least} are hidden, with any that would give them away.")
    notes = [thresholds.describe(), *notes]
    return _finish(frame, outline, records, request, standards, notes, model)


class _Tasks(Sequence[SeriesTask]):
    """Each series' patients are copied out only when a worker is ready for them."""

    def __init__(
        self,
        records: Records,
        series: dict[tuple[int, ...], Ints],
        dimensions: list[Dimension],
        shares: list[Shares | None],
        plan: TablePlan,
    ) -> None:
        self._records, self._series, self._dimensions = records, list(series.items()), dimensions
        self._shares, self._plan = shares, plan

    def __len__(self) -> int:
        return len(self._series)

    def __getitem__(self, place: Any) -> Any:
        key, rows = self._series[place]
        pairs = zip(self._dimensions, key, strict=True)
        by_age = any(each.name == AGE_GROUP and code < len(each.levels) for each, code in pairs)
        # Without sites there is only the standard for all.
        shares = self._shares[key[0] if len(self._shares) > 1 else 0]
        return SeriesTask(self._records.take(rows), None if by_age else shares, by_age, self._plan)


def _check_request(cohort: Cohort, request: Request, model: Any, index: Any) -> None:
    """Refuse here what would otherwise fail in every cell."""
    if not isinstance(model, bool | np.bool_):
        raise FpmError(advice("{model} must be True or False."))
    if not isinstance(index, bool | np.bool_ | Standard):
        raise FpmError(advice("{index} must be True, False or a Standard of sites and sexes."))
    if (request.times <= request.given).any():
        start = advice("{given}", given=request.given) if request.given else "diagnosis"
        raise FpmError(advice("Every one of {times} must be later than ") + start + ".")
    if request.reference and set(request.measures) == {"net_survival"}:
        raise FpmError(
            advice(
                "{reference} has no effect on net survival. Ask for all-cause or crude "
                "probabilities, as with {measure}.",
                measure="crude_disease",
            )
        )
    one_patient = cohort_of(records_of(cohort).take(np.arange(1)), cohort.table)
    with collected():
        estimate(one_patient, request.times.min(), list(request.measures))


def _read_columns(
    records: Records, site: Any, by: tuple[str, ...], totals: Any, site_groups: Any
) -> tuple[list[str], tuple[str, ...]]:
    """Return the table's group columns, and those of them that have totals."""
    if site is not None:
        require_column(records.data, site, advice("{site} names"))
    elif site_groups is not None:
        raise FpmError(advice("{site_groups} needs the column of codes: give {site}."))
    for name in by:
        if name != AGE_GROUP:
            require_column(records.data, name, advice("{by} names"))
    if site in by:
        raise FpmError(f"Column {site!r} is the site. " + advice("Leave it out of {by}."))
    names, summed = [site, *by] if site else list(by), names_from("totals", totals)
    if taken := [name for name in names if name in (*_COLUMNS, *_WORKING_COLUMNS)]:
        raise FpmError(f"The table has its own column {listing(taken)}. Rename it in the data.")
    if absent := [name for name in summed if name not in names]:
        raise FpmError(
            advice("{totals} names ") + listing(absent) + advice(", but {site} and {by} do not.")
        )
    return names, summed


def _sex_for_index(
    records: Records, site: str | None, names: list[str], totals: tuple[str, ...]
) -> str:
    sex = sex_column(records)
    if site is None or sex is None or sex == site:
        raise FpmError(advice("{index} needs {site}, and a column of sex."))
    if AGE_GROUP in names and AGE_GROUP not in totals:
        raise FpmError(advice("{index} needs standardised rows: give {totals}.", totals=AGE_GROUP))
    return sex


def _old_ages(records: Records, plan: TablePlan) -> list[str]:
    who, limit = _PROGRAMME_AGES[plan.rules.programme]
    if not records.schema.age:
        return []
    old = records.heads[(records.age >= limit) & records.first_rows()].sum()
    note = f"{who} leaves out ages from {limit}, but this table includes {counted(old, 'patient')}"
    return [f"{note} so old."] if old else []


def _unforeseen(
    records: Records,
    dimensions: list[Dimension],
    standardised: list[str],
    calendar: Calendar,
    site: str | None,
) -> list[str]:
    """Note the groups and periods of the table that an imputation did not allow for."""
    groups: dict[Any, Any] = {name: records.data[name].array for name in standardised}
    groups |= {each.name: each.codes for each in dimensions}
    if not calendar.whole:
        edges = sorted(year for span in calendar.spans for year in (span.first, span.last + 1))
        dated = records.schema.year or records.schema.diagnosis
        groups.setdefault(dated, np.searchsorted(edges, records.year, "right"))
    return records.unforeseen(pd.DataFrame(groups, copy=False), site)


def _gather(
    series: Mapping[tuple[int, ...], Ints], dimensions: list[Dimension], found: list[list[dict]]
) -> pd.DataFrame:
    frame = pd.DataFrame([row for rows in found for row in rows])
    for place, each in enumerate(dimensions):
        values = pd.Series([each.value(key[place]) for key in series], dtype=object)
        frame[each.name] = values.repeat(len(found[0])).reset_index(drop=True)
    return frame


def _share_of_total(frame: pd.DataFrame, groups: list[str], name: str) -> Floats:
    others = [*(key for key in groups if key != name), "period", "method", "measure", "time"]
    total = frame["weight"].where(frame[name] == TOTAL)
    total = total.groupby([frame[key] for key in others], sort=False).transform("max")
    return (frame["weight"] / total.where(total > 0)).fillna(0).to_numpy(dtype=np.float64)


def _finish(
    frame: pd.DataFrame,
    outline: TableOutline,
    records: Records,
    request: Request,
    standards: SiteStandards,
    notes: list[str],
    model: bool,
) -> RegistryTables:
    groups = [outline.site, *outline.by] if outline.site else list(outline.by)
    if frame["failed"].any():
        notes.append(
            f"An error left {frame['failed'].sum():,} of the table's estimates suppressed. Their "
            f"reasons say what to correct, as in: {frame['reason'][frame['failed']].iloc[0]}"
        )
        warn(notes[-1])
    frame = frame.assign(reliable=frame["status"] == REPORTED)
    frame = frame[[name for name in (*groups, *_COLUMNS) if name in frame]].infer_objects()
    for name in _COUNTS:
        if name in frame and (frame[name] % 1 == 0).all():
            frame[name] = frame[name].astype(np.int64)
    labels = {name: book for name, book in records.schema.labels.items() if name in groups}
    methods = "Pohar Perme" if "net_survival" in request.measures else "non-parametric"
    standardised = ["age-standardised"] if (frame["standard"] != "none").any() else []
    about = Description(
        groups=(*groups, "period", *(["method"] if model else [])),
        level=request.level,
        qualifiers=(
            f"{methods} and the automatic model" if model else methods,
            *standardised, *records.qualifiers(), *request.qualifiers(),
        ),
        notes=tuple(notes),
        labels=labels,
        steps=True,
        fingerprints=(*request.fingerprints(records.table), *standards.fingerprints),
        basis=request.basis(
            "the cohort's patients" if outline.hide_below else counted(
                records.heads[records.first_rows()].sum(), "patient"
            ),
            records.table,
        ),
    )  # fmt: skip
    errors = Uncertainty.independent(frame["se"].to_numpy(dtype=np.float64), signature(records))
    return RegistryTables(frame, errors, about, outline)
