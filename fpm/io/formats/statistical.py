"""Stata, SAS, SPSS and Parquet files, whose columns have types of their own."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fpm.io.dates import from_counts
from fpm.io.frames import VALUE_LABELS, Labels, plain_code
from fpm.io.options import Options, reading, require_library

_STATA_CLOCK = re.compile(r"%-?(?:t([dcCmq])|\d*d)")
_SEX_CODE = re.compile(r"\b((?:fe)?males?) ?= ?(\d)\b|\b(\d) ?= ?((?:fe)?males?)\b", re.IGNORECASE)


def read_stata(path: Path) -> pd.DataFrame:
    """Read a .dta file. Dates are converted here, since pandas drops fractions of a day."""
    with (
        reading(path, "a Stata file"),
        pd.read_stata(path, convert_categoricals=False, convert_dates=False, iterator=True) as file,
    ):
        frame = file.read()
        label_sets, descriptions = file.value_labels(), file.variable_labels()
        labels: Labels = {}
        for name, shown_as, label_set in zip(frame, file._fmtlist, file._lbllist, strict=True):
            if label_set in label_sets:
                labels[name] = {int(code): text for code, text in label_sets[label_set].items()}
            elif described := _described_sexes(frame[name], descriptions.get(name, "")):
                labels[name] = described
            if clock := _STATA_CLOCK.match(shown_as):
                frame[name] = _stata_dates(frame[name].to_numpy(dtype=np.float64), clock[1] or "d")
    frame.attrs[VALUE_LABELS] = labels
    return frame


def _stata_dates(counts: np.ndarray, unit: str) -> Any:
    if unit in "dcC":
        return from_counts(counts, "1960-01-01", 86400.0 if unit == "d" else 0.001)
    # Months and quarters stay periods, so that no day is made up for them.
    since_1970 = np.floor(counts) - (120 if unit == "m" else 40)
    ordinals = np.nan_to_num(since_1970).astype(np.int64)
    periods = pd.PeriodIndex.from_ordinals(ordinals, freq=unit.upper())
    return periods.where(~np.isnan(counts)).array


def _described_sexes(column: pd.Series, description: str) -> dict[Any, str]:
    """Read a variable label such as 'male=1,female=2', if it names just the codes in use."""
    codes = {int(b or c): a or d for a, b, c, d in _SEX_CODE.findall(description)}
    return codes if len(codes) == 2 and set(column.dropna().unique()) == set(codes) else {}


def read_sas_or_spss(path: Path, suffix: str, options: Options) -> pd.DataFrame:
    """Read a file of the kind `suffix`: sas7bdat, xpt, sav or por."""
    kind = "an SPSS file" if suffix in ("sav", "por") else "a SAS file"
    pyreadstat = require_library("pyreadstat", kind)
    read = getattr(pyreadstat, "read_xport" if suffix == "xpt" else f"read_{suffix}")
    encoding = {"encoding": options.encoding} if options.encoding and suffix != "por" else {}
    with reading(path, kind):
        frame, about = read(str(path), **encoding)
    frame.attrs[VALUE_LABELS] = {
        name: {plain_code(code): label for code, label in codes.items()}
        for name, codes in about.variable_value_labels.items()
    }
    return frame


def read_parquet(path: Path) -> pd.DataFrame:
    """Read a Parquet file. A stored index with a name becomes a column."""
    require_library("pyarrow", "a Parquet file")
    with reading(path, "a Parquet file"):
        frame = pd.read_parquet(path, engine="pyarrow")
        named = [name for name in frame.index.names if name and name not in frame.columns]
        frame = (frame.reset_index(named) if named else frame).reset_index(drop=True)
        # pandas stores attrs as JSON, which turns codes into text.
        frame.attrs[VALUE_LABELS] = {
            name: {plain_code(float(code)): label for code, label in codes.items()}
            if frame[name].dtype.kind in "iuf"
            else codes
            for name, codes in frame.attrs.get(VALUE_LABELS, {}).items()
            if name in frame.columns
        }
    return frame
