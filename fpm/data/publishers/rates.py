"""Turn a publisher's rates, probabilities, counts or survivors into deaths per person-year."""

import re

import numpy as np
import pandas as pd

from fpm.advice import Message, Option, advice
from fpm.arrays import Floats, Ints
from fpm.data.columns import as_floats, refuse_rows
from fpm.data.plausibility import HIGHEST_PUBLISHED_LEVEL, Evidence, disagreement, divisor, level_of
from fpm.data.publishers import columns as known
from fpm.data.publishers.bands import Bands
from fpm.data.publishers.keywords import KINDS
from fpm.data.rate_grid import as_rates
from fpm.errors import FpmError, counted, show, warn
from fpm.io.cells import means_no_number
from fpm.io.numerals import possible_marks, to_number

OVER_THE_BAND = re.compile(r"(?<![a-z\d])[n5][ _]?[qp][ _(]?x|x ?\+ ?n\b", re.IGNORECASE)
_OVER_FIVE_YEARS = re.compile(r"(?<![a-z\d])5[qp][ _(]?x", re.IGNORECASE)
_NATIONAL_LEVELS = (0.27, 3.2)


def numbers(column: pd.Series) -> Floats:
    """Read a column of figures, with NaN where one is missing."""
    values, present = np.full(len(column), np.nan), column.notna().to_numpy()
    if column.dtype.kind == "O":
        # It was left as text, so some cell is no number; but that row may have been dropped since.
        present = present & ~column.map(means_no_number).to_numpy(dtype=bool)
        cells = column[present].unique()
        readings = [[to_number(c, mark) for c in cells] for mark in possible_marks(cells)]
        if readings and readings[0] == readings[-1]:
            values[present] = column[present].map(dict(zip(cells, readings[0], strict=True)))
            return values
        odd = pd.to_numeric(column.astype(str).str.replace(",", "."), errors="coerce").isna()
        remedy = advice("Correct them, list them in {missing_values}, or check {decimal}.")
        refuse_rows(column, odd.to_numpy() & present, "is not a number", remedy)
    values[present] = as_floats(column[present])
    return values


def evidence(values: Floats, kind: str, name: str, ages: Bands, span: str | None) -> Evidence:
    """Gather what the checks of plausibility need."""
    years = np.ones_like(ages.first) if span == "year" else ages.width
    return Evidence(name, kind, values, ages.first, years, HIGHEST_PUBLISHED_LEVEL)


def span_of(values: Floats, kind: str, name: str, words: str, ages: Bands, span: str | None) -> str:
    """Return what a probability covers. It is never guessed: a wrong choice is out fivefold."""
    if kind == "rate" or (ages.width == 1).all():
        if kind != "rate" and _OVER_FIVE_YEARS.search(words):
            raise FpmError(
                f"Column {name!r} is a probability over five years, but the ages are single years. "
                + advice("Name one-year probabilities with {death}, or lx with {survivors}.")
            )
        return span or "year"
    likely = _span_by_level(values, kind, name, ages)
    if span and likely not in (None, span):
        warn(
            advice("With {span}, ", span=span)
            + f"column {name!r} gives death rates that hardly any population has. "
            + advice("They would be usual with {span}.", span=likely)
        )
    # A probability for the whole band is 1 in the open band at the end, but so are some others.
    certain = values[ages.open] == (0 if kind == "survival" else 1)
    if span or OVER_THE_BAND.search(words) or (len(certain) and certain.all() and likely != "year"):
        return span or "band"
    raise FpmError(
        f"The ages come in bands, and {name!r} could be the probability over a whole band or over "
        + advice("one year in it. Set {span} to 'band' or 'year'.")
        + (advice(" Only {span} gives usual death rates.", span=likely) if likely else "")
    )


def _span_by_level(values: Floats, kind: str, name: str, ages: Bands) -> str | None:
    """Return the span that gives human mortality, if only one does."""
    fitting = []
    for span in ("band", "year"):
        rates, first, impossible = evidence(values, kind, name, ages, span).rates(None)
        if impossible or not (first >= 60).any():
            return None
        # A band's rate is that of its middle age.
        level = level_of(rates, first + int(np.median(ages.width)) // 2)
        fitting += [span] if _NATIONAL_LEVELS[0] <= level <= _NATIONAL_LEVELS[1] else []
    return fitting[0] if len(fitting) == 1 else None


def annual_rates(values: Floats, kind: str, name: str, ages: Bands, span: str) -> Floats:
    """Return deaths per person-year: NaN where missing, and infinite where death is certain."""
    certain = values == {"rate": np.inf, "survival": 0, "death": 1}[kind]
    usable = ~np.isnan(values) & ~certain
    rates = np.where(certain, np.inf, np.nan)
    rates[usable] = as_rates(pd.Series(values, name=name)[usable], kind)
    if kind == "rate" or span == "year" or (ages.width == 1).all():
        return rates
    # An open band has no length to spread its probability over.
    return np.where(ages.open, np.inf, rates / ages.width)


def from_counts(deaths: pd.Series, population: pd.Series) -> Floats:
    """Divide deaths by person-years. Where nobody lived, there is no rate."""
    died, lived = numbers(deaths), numbers(population)
    for column, values in ((deaths, died), (population, lived)):
        refuse_rows(column, values < 0, "of the life table is negative", "Correct those counts.")
    return np.divide(died, lived, out=np.full(len(died), np.nan), where=lived > 0)


def from_survivors(column: pd.Series, ages: Bands, group: Ints) -> Floats:
    """Return the rate that leads from each row's survivors to those of the next age."""
    alive = numbers(column)
    keys = pd.MultiIndex.from_arrays([group, ages.first])
    if keys.has_duplicates:
        raise FpmError(
            f"The life table has several values of {column.name!r} at one age. "
            + advice("Tell them apart with {by} or {year}, or keep some with {where}.")
        )
    following = keys.get_indexer(pd.MultiIndex.from_arrays([group, ages.last + 1]))
    later = np.where(following >= 0, alive[following], np.nan)
    refuse_rows(
        column,
        (later > alive) | (alive < 0),
        "of the life table is negative, or rises to the next age,",
        advice("Survivors never do: check {survivors}."),
    )
    usable = later > 0
    return (
        np.log(np.divide(alive, later, out=np.full(len(alive), np.nan), where=usable)) / ages.width
    )


def counts_remedy(frame: pd.DataFrame, ages: Bands) -> str:
    """Advise the columns of deaths and population, if there are such and they give sound rates."""
    deaths = known.find(frame.columns, known.DEATHS, "deaths")
    population = known.find(frame.columns, known.POPULATION, "population")
    if not (
        deaths and population and {frame[c].dtype.kind for c in (deaths, population)} < {*"iuf"}
    ):
        return ""
    rates = from_counts(frame[deaths], frame[population])
    if evidence(rates, "rate", deaths, ages, "year").fitting_unit() != 1:
        return ""
    remedy = "It has counts: name only those, as {deaths} and {population}."
    return advice(remedy, deaths=deaths, population=population)


def look_like_survivors(frame: pd.DataFrame, ages: Bands) -> list[str]:
    """Return the columns that fall from a round number at birth."""
    born, order = ages.first == 0, np.argsort(ages.first)
    found = []
    for name in frame.columns:
        if frame[name].dtype.kind in "iuf" and born.any() and frame[name].nunique() > 5:
            alive = numbers(frame[name])
            by_age = pd.Series(alive[order]).groupby(ages.first[order]).median().dropna()
            if np.isin(alive[born], 10.0 ** np.arange(8)).all() and by_age.is_monotonic_decreasing:
                found.append(name)
    return found


def compare(
    frame: pd.DataFrame, rates: Floats, used: str, others: dict[str, str], ages: Bands, source: str
) -> None:
    """Warn if a column of probabilities disagrees with the rates that were used."""
    for kind, name in others.items():
        if kind not in KINDS or frame[name].dtype.kind not in "iuf":
            continue
        values = numbers(frame[name]) / divisor(known.stated_base(name))
        death = values if kind == "death" else 1 - values
        differs = disagreement(rates, death, ages.first, ages.width) & ~ages.open
        if differs.any() and (ages.width > 1).any():
            # The probabilities of an abridged table may be for one year instead.
            yearly = disagreement(rates, death, ages.first, np.ones_like(ages.width)) & ~ages.open
            differs = min(differs, yearly, key=np.sum)
        if differs.any():
            row = int(differs.argmax())
            fault = (
                f"In {source}, {used!r} and {name!r} disagree in {counted(differs.sum(), 'row')}, "
                f"such as {show(rates[row])} against {show(values[row])} at age {ages.first[row]}. "
                f"{used!r} was used. Choose with "
            )
            warn(Message(fault, Option("rate", used), " or ", Option(kind, name), "."))
            return
