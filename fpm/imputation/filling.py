"""Find the patients whose value is unknown, and write drawn values into their rows."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.arrays import Bools, Ints
from fpm.data.cohort.stand_ins import NOT_KNOWN
from fpm.data.columns import MOST_IMPUTED_LEVELS, refuse_rows, require_column
from fpm.data.records import SEEMS_SPLIT, Records
from fpm.data.strata import spelling
from fpm.errors import FpmError, counted, listing, nearest, warn
from fpm.imputation.completed import Foresight, ImputedRecords, is_named_in
from fpm.imputation.grouping import FEW
from fpm.imputation.predictors import by_frequency

_MOST_COPIES = 10_000_000
_IMPUTED = "Imputed "
_CHANGES = (
    "changes within a patient",
    "Only a column with one value for each patient can be imputed.",
)
_SAYS_UNKNOWN = re.compile(
    r"(stage |[cp]?[tnmg])?x|unk|nk|nos|none|null|nan|un(staged|graded|specified|classified)"
    r"|not (staged|stated|recorded|available|specified|assessed)|.*\b(unknown|missing)\b.*"
)
_STAND_IN_CODE = re.compile(r"-?9+|-1")


@dataclass(frozen=True)
class Gaps:
    """A column with unknown values.

    Attributes
    ----------
    patient : ndarray, shape (rows,)
        Numbers each row's patient.
    level : ndarray, shape (patients,)
        Each patient's level, the commonest first, or -1.
    donors : ndarray, shape (levels,)
        A row that holds each level. Copying from it keeps the column's type.
    """

    records: Records
    column: str
    patient: Ints
    level: Ints
    donors: Ints

    @classmethod
    def find(cls, records: Records, column: str, unknown: Any) -> "Gaps":
        """Check the column, and give each patient the value that any of their rows has."""
        require_column(records.data, column, "is to be imputed")
        _require_a_covariate(records, column)
        records, known = _with_known_rows(records, column, unknown)
        values = records.data[column]
        codes = np.full(len(records), -1, dtype=np.intp)
        codes[known] = by_frequency(values[known], (records.weights * records.first_rows())[known])
        if not 2 <= codes.max() + 1 <= MOST_IMPUTED_LEVELS:
            raise FpmError(
                f"Column {column!r} has {counted(codes.max() + 1, 'known value')}. Only a column "
                f"of 2 to {MOST_IMPUTED_LEVELS} categories can be imputed: group its values, or "
                "impute it elsewhere and give the results to pool()."
            )
        own = _patients_of(records)
        level = np.full(own.max() + 1, -1, dtype=np.intp)
        level[own[known]] = codes[known]
        refuse_rows(values, known & (codes != level[own]), *_CHANGES)
        rows, copy = _copies(records, level[own] < 0)
        if copy.any():
            records = _as_separate_patients(records, rows, copy, level[own[rows]] < 0)
        patient = _patients_of(records)
        levels = np.empty(patient.max() + 1, dtype=np.intp)
        levels[patient] = level[own[rows]]
        return cls(
            records,
            column,
            patient,
            levels,
            np.unique(codes[rows], return_index=True)[1][-codes.max() - 1 :],
        )

    def filler(
        self, using: Sequence[str], by: Sequence[str]
    ) -> Callable[[np.random.SeedSequence], Records]:
        """Fit the imputation models, and return the function that makes one imputation."""
        from fpm.imputation.drawing import Drawer

        for keyword, names in ((advice("{using}"), using), (advice("{by}"), by)):
            if self.column in names:
                raise FpmError(
                    f"{self.column!r} cannot predict itself. Leave it out of " + keyword + "."
                )
            for name in names:
                require_column(self.records.data, name, keyword + " names")
        first = np.flatnonzero(self.records.first_rows())
        first = first[np.argsort(self.patient[first])]
        at_diagnosis = self.records.as_at_first_row([*using, *by])
        drawer = Drawer(at_diagnosis, self.column, self.patient, first, self.level, using, by)
        doubts = [*drawer.doubts(), *self._doubts(first), *self._made_from_it(first, [*using, *by])]
        for doubt in doubts:
            warn(doubt)
        heads, predictors = self.records.heads[first], drawer.predictors
        apart = f", separately by {' and '.join(map(repr, by))}" if by else ""
        summary = (
            f"{_IMPUTED}{self.column!r} for {heads[drawer.drawn].sum():,.0f} of "
            f"{counted(heads.sum(), 'patient')}{apart}, from {', '.join(predictors.words)}."
        )
        template = ImputedRecords(self.records.data, self.records.schema)
        vars(template).update(vars(self.records))
        codes = drawer.codes_taken_for_amounts()
        amounts = tuple(name for name in predictors.amounts if name not in codes)
        template.foresights += (
            Foresight(
                self.column, predictors.categories, amounts, tuple(by), codes, self.records.window
            ),
        )
        template.notes += (summary, *drawer.notes(), *doubts)
        values = self.records.data[self.column].array

        def fill(seed: np.random.SeedSequence) -> Records:
            level = drawer.draw(np.random.default_rng(seed))[self.patient]
            data = template.data.copy(deep=False)
            drawn = values.take(np.where(level < 0, np.arange(len(level)), self.donors[level]))
            data[self.column] = pd.Series(drawn, data.index, template.data[self.column].dtype)
            return template.changed(data=data)

        return fill

    def _made_from_it(self, first: Ints, using: Sequence[str]) -> list[str]:
        """Find predictors that the known values determine, and that put all the others together."""
        known, doubts = self.level >= 0, []
        for name in using:
            values = self.records.data[name].iloc[first]
            codes = pd.factorize(values, use_na_sentinel=False)[0]
            pairs = np.unique(codes[known] * len(self.donors) + self.level[known])
            follows = len(pairs) == len(self.donors) and np.ptp(codes[known]) > 0
            if (
                follows
                and (~known).sum() >= FEW
                and not np.ptp(codes[~known])
                and codes[~known][0] in codes[known]
            ):
                doubts.append(
                    f"Column {name!r} seems to be made from {self.column!r}: all patients with no "
                    f"value have {name}={self.records.label(name, values[~known].iloc[0])}, so "
                    "they can only be given the values that go with that. If so, impute without "
                    "it, and make it again from each imputation."
                )
        return doubts

    def _doubts(self, first: Ints) -> list[str]:
        records, name, known = self.records, self.column, self.level >= 0
        doubts: list[str] = [SEEMS_SPLIT] if records.seems_split else []
        words = [records.label(name, value) for value in records.data[name].iloc[self.donors]]
        if suspects := [word for word in words if _seems_unknown(word, words)]:
            doubts.append(
                f"In column {name!r}, {listing(suspects)} is taken as a known value, and is given "
                + advice("to other patients. If it is not one, give {unknown}.", unknown=suspects)
            )
        sizes = np.bincount(self.level[known], records.heads[first][known])
        if not known.all() and (rare := [w for w, n in zip(words, sizes, strict=True) if n < FEW]):
            doubts.append(
                f"Fewer than {FEW} patients are known to have {name}={listing(rare, write=str)}, "
                "so results for that group rest largely on imputed patients. Do not report them, "
                "or merge it with another group."
            )
        if any(is_named_in(name, query) for query in records.queries):
            doubts.append(
                f"The cohort was selected by {name!r}, so patients can only be given the values "
                "that are left. Impute in the whole cohort, and select within each imputation."
            )
        return doubts


def is_about_imputing(note: str) -> bool:
    """Tell whether a cohort's note is the one that says what was imputed, and from what."""
    return note.startswith(_IMPUTED)


def _require_a_covariate(records: Records, column: str) -> None:
    if not records.imputable([column]):
        raise FpmError(
            f"Column {column!r} defines the follow-up or the expected rates, so it cannot be "
            "imputed within the Cohort. Impute it beforehand, make a Cohort of each imputation, "
            "and give their results to pool()."
        )


def _with_known_rows(records: Records, column: str, unknown: Any) -> tuple[Records, Bools]:
    """Mark the rows with a value, after taking any from the spans that were removed."""
    values, labels = records.data[column], records.schema.labels.get(column, {})
    if records.at_first is not None:
        records = records.changed(at_first=records.at_first.drop(columns=column, errors="ignore"))
    if not (removed := [rows for rows in records.removed_spans if column in rows]):
        return records, ~_unknown_rows(values, unknown, labels)
    every = pd.concat(rows[[records.schema.id, column]] for rows in (records.data, *removed))
    known, size = ~_unknown_rows(every[column], unknown, labels), len(values)
    patient, codes = (pd.factorize(each)[0] for _, each in every.items())
    source = np.full(patient.max() + 1, -1)
    source[patient[known]] = np.flatnonzero(known)
    changes = np.isin(patient, patient[known & (codes != codes[source[patient]])])
    remedy = f"{_CHANGES[1]} Spans that were left out of the cohort count too."
    refuse_rows(values, changes[:size], _CHANGES[0], remedy)
    source = source[patient[:size]]
    data = records.data.copy(deep=False)
    found = every[column].array.take(np.where(source < 0, np.arange(size), source))
    data[column] = pd.Series(found, data.index, values.dtype)
    others = tuple(rows.drop(columns=column, errors="ignore") for rows in records.removed_spans)
    return records.changed(data=data, removed_spans=others), source >= 0


def _seems_unknown(word: str, words: Sequence[str]) -> bool:
    """Tell whether a level reads like 'unstaged', or is a 9 that does not follow an 8."""
    spelt = spelling(word)
    if _STAND_IN_CODE.fullmatch(word):
        return not {str(int(word) - 1), str(int(word) + 1)} & set(words)
    return spelt in NOT_KNOWN or bool(_SAYS_UNKNOWN.fullmatch(str(spelt)))


def _unknown_rows(values: pd.Series, unknown: Any, labels: dict[Any, str]) -> Bools:
    listed = list(unknown) if pd.api.types.is_list_like(unknown) else [unknown]
    listed = [value for value in listed if not pd.isna(value)]
    codes, found = pd.factorize(values)
    declared = [*found, *labels, *labels.values(), *getattr(values.dtype, "categories", [])]
    spelt = set(map(spelling, declared))
    if absent := [value for value in listed if spelling(value) not in spelt]:
        raise FpmError(
            advice("{unknown} lists ")
            + f"{listing(absent)}, but column {values.name!r} holds only "
            f"{listing(dict.fromkeys(declared), most=20)}.{nearest(absent[0], declared)}"
        )
    wanted = set(map(spelling, listed))
    is_unknown = [bool({spelling(v), spelling(labels.get(v, v))} & wanted) for v in found]
    rows = np.array([*is_unknown, True])[codes]
    if not rows.any() and not listed:
        raise FpmError(
            f"Column {values.name!r} has no missing values, so there is nothing to impute. It "
            f"holds {listing((labels.get(value, value) for value in found), most=20)}. "
            + advice("Say which of these mean unknown, with {unknown}.")
        )
    return rows


def _patients_of(records: Records) -> Ints:
    if records.patient is None:
        return np.arange(len(records))
    return pd.factorize(records.patient)[0]


def _copies(records: Records, unknown: Bools) -> tuple[Ints, Ints]:
    """Repeat the rows that count several patients with no value, and number the copies."""
    weights, kind = records.weights, records.schema.weight_type
    counts = np.ones(len(records), dtype=np.intp)
    if kind == "frequency" or (kind is None and not (weights % 1).any()):
        if (weights[unknown] % 1).any() or weights[unknown].sum() > _MOST_COPIES:
            raise FpmError(
                "Each copy of a patient is imputed separately, so frequency weights must be whole "
                f"and count at most {_MOST_COPIES:,} patients with no value. "
                + advice("If they are not counts, give {weight_type}.", weight_type="sampling")
            )
        counts[unknown] = weights[unknown]
    rows = np.repeat(np.arange(len(records)), counts)
    return rows, np.arange(len(rows)) - np.repeat(np.cumsum(counts) - counts, counts)


def _as_separate_patients(records: Records, rows: Ints, copy: Ints, unknown: Bools) -> Records:
    name = records.schema.weights
    assert name is not None
    if records.patient is not None:
        moved = (
            records.as_at_first_row([name]).data[name].to_numpy() != records.data[name].to_numpy()
        )
        refuse_rows(records.data[name], moved, "changes within a patient", "Give each one count.")
    note = "Each copy of a patient whose value is imputed has a row of its own, of weight 1."
    taken = records.take(rows, note)
    data = taken.data.copy()
    data[name] = data[name].mask(
        unknown, data[name].dtype.type(1) if data[name].dtype.kind in "iuf" else 1
    )
    changes: dict[str, Any] = {"data": data, "weights": np.where(unknown, 1.0, taken.weights)}
    if taken.patient is not None:
        changes["patient"] = pd.factorize(taken.patient * (copy.max() + 1) + copy)[0]
    return taken.changed(**changes)
