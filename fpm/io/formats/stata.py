"""Stata's .dta files."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pandas.io.stata import StataReader

from fpm.io.dates import from_counts
from fpm.io.encoding import Decoder
from fpm.io.frames import VALUE_LABELS, Labels
from fpm.io.options import Options, reading

_CLOCK = re.compile(r"%-?(?:t([dcCmqwh])|\d*d)")
_SEX_CODE = re.compile(r"\b((?:fe)?males?) ?= ?(\d)\b|\b(\d) ?= ?((?:fe)?males?)\b", re.IGNORECASE)
# Labels of the missing values . and .a to .z have the codes from here up.
_FIRST_MISSING_CODE = 2_147_483_621


class StataFile(StataReader):
    """pandas' reader, with what its public interface lacks. No other code uses its private parts.

    Text comes out with one character for each byte, since pandas takes no encoding.
    """

    def _set_encoding(self) -> None:
        self._encoding = "latin-1"

    def layout(self) -> list[tuple[str, str]]:
        """Return each column's display format and the name of its labels. Call `read` first."""
        return list(zip(self._fmtlist, self._lbllist, strict=True))

    def promises_unicode(self) -> bool:
        """Tell whether the file is from Stata 14 or later. Call `read` first."""
        return self._format_version >= 118


def read_stata(path: Path, options: Options) -> pd.DataFrame:
    """Read a .dta file. Dates are converted here, since pandas drops fractions of a day."""
    with (
        reading(path, "a Stata file"),
        StataFile(path, convert_categoricals=False, convert_dates=False) as file,
    ):
        frame = file.read()
        label_sets, descriptions = file.value_labels(), file.variable_labels()
        decoder = Decoder(path, options.encoding, unicode_first=file.promises_unicode())

        def decoded(text: str) -> str:
            return text if text.isascii() else decoder.decode(text.encode("latin-1"))

        labels: Labels = {}
        for name, (shown_as, label_set) in zip(frame, file.layout(), strict=True):
            if label_set in label_sets:
                labels[decoded(name)] = {
                    int(code): decoded(text)
                    for code, text in label_sets[label_set].items()
                    if code < _FIRST_MISSING_CODE
                }
            elif described := _described_sexes(frame[name], descriptions.get(name, "")):
                labels[decoded(name)] = described
            if clock := _CLOCK.match(shown_as):
                frame[name] = _dates(frame[name].to_numpy(dtype=np.float64), clock[1] or "d")
            elif frame[name].dtype.kind == "O" and not all(map(str.isascii, frame[name].unique())):
                frame[name] = frame[name].map({t: decoded(t) for t in frame[name].unique()})
        frame.columns = [decoded(name) for name in frame.columns]
    decoder.warn_of_guesses()
    frame.attrs[VALUE_LABELS] = labels
    return frame


def _dates(counts: np.ndarray, unit: str) -> Any:
    if unit in "dcC":
        return from_counts(counts, "1960-01-01", 86400.0 if unit == "d" else 0.001)
    if unit in "wh":
        # pandas has no such periods. As bare counts they would pass for days.
        years, parts = np.divmod(np.floor(counts), 52 if unit == "w" else 2)
        return [
            None if np.isnan(year) else f"{1960 + year:.0f}{unit}{part + 1:.0f}"
            for year, part in zip(years, parts, strict=True)
        ]
    # Months and quarters stay periods, so that no day is made up for them.
    since_1970 = np.floor(counts) - (120 if unit == "m" else 40)
    ordinals = np.nan_to_num(since_1970).astype(np.int64)
    periods = pd.PeriodIndex.from_ordinals(ordinals, freq=unit.upper())
    return periods.where(~np.isnan(counts)).array


def _described_sexes(column: pd.Series, description: str) -> dict[Any, str]:
    """Read a variable label such as 'male=1,female=2', if it names just the codes in use."""
    codes = {int(b or c): a or d for a, b, c, d in _SEX_CODE.findall(description)}
    return codes if len(codes) == 2 and set(column.dropna().unique()) == set(codes) else {}
