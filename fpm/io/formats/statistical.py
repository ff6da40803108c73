"""SAS, SPSS and Parquet files, whose columns have types of their own."""

import codecs
import re
from pathlib import Path

import pandas as pd

from fpm.io.encoding import wrong_encoding
from fpm.io.frames import VALUE_LABELS, plain_code
from fpm.io.options import Options, reading, require_library

# Python's names for encodings, where pyreadstat's iconv knows them by others.
_ICONV_NAMES = {"mac-roman": "macintosh", "utf-8-sig": "utf-8", "shift_jis": "shift_jis"}


def read_sas_or_spss(path: Path, suffix: str, options: Options) -> pd.DataFrame:
    """Read a file of the kind `suffix`: sas7bdat, xpt, sav or por.

    pyreadstat makes SAS's special missing values, and SPSS's user-defined ones, missing.
    """
    kind = "an SPSS file" if suffix in ("sav", "por") else "a SAS file"
    pyreadstat = require_library("pyreadstat", kind)
    read = getattr(pyreadstat, "read_xport" if suffix == "xpt" else f"read_{suffix}")
    # A portable file carries its own table of characters.
    encoding = options.encoding if suffix != "por" else None
    with reading(path, kind):
        try:
            frame, about = read(str(path), **({"encoding": _iconv(encoding)} if encoding else {}))
        except (UnicodeError, pyreadstat.ReadstatError) as error:
            if isinstance(error, UnicodeError) or re.search("encoding|character set", str(error)):
                raise wrong_encoding(path, encoding) from None
            raise
    frame.attrs[VALUE_LABELS] = {
        name: {plain_code(code): label for code, label in codes.items() if code == code}
        for name, codes in about.variable_value_labels.items()
    }
    return frame


def _iconv(encoding: str) -> str:
    name = codecs.lookup(encoding).name
    return _ICONV_NAMES.get(name, name.replace("iso8859", "iso-8859").replace("_", "-"))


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
