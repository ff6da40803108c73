"""Read a data file."""

import os
from pathlib import Path

import pandas as pd

from fpm.errors import FpmError
from fpm.io.frames import VALUE_LABELS


def read_data(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a Stata or CSV file. Coded columns keep their codes; labels go in ``attrs``."""
    path = Path(path)
    if not path.is_file():
        raise FpmError(f"There is no file {str(path)!r}. Check the path.")
    if path.suffix.lower() != ".dta":
        return pd.read_csv(path)
    with pd.read_stata(path, convert_categoricals=False, iterator=True) as reader:
        frame = reader.read()
        sets = reader.value_labels()
        frame.attrs[VALUE_LABELS] = {
            column: {int(code): label for code, label in sets[name].items()}
            for column, name in zip(frame.columns, reader._lbllist, strict=True)
            if name in sets
        }
    return frame
