"""Bring a life table with a column for each age into long form."""

import re
from collections.abc import Mapping

import pandas as pd

from fpm.data.publishers import columns as known
from fpm.data.publishers.bands import first_age
from fpm.data.sexes import SEX_WORD, sex_named_in
from fpm.errors import FpmError, listing
from fpm.io.layout import FEWEST_AGE_COLUMNS

_NAME = re.compile(r"([^\W\d][^\d<]*?)?[ _.(]*(\d.*?)\)?")


def stack_ages(frame: pd.DataFrame, written: Mapping[str, tuple[str, str]]) -> pd.DataFrame:
    """Put the ages below each other, if columns are named as 70, '70-74' or 'qx_70'.

    `written` has each column's name as in the file, and the heading above it.
    """
    blocks: dict[tuple[str, str | None], list[tuple[str, str]]] = {}
    for column in frame.columns:
        name, heading = written.get(column, (str(column), ""))
        lead, age = "", name
        if first_age(name) is None and (found := _NAME.fullmatch(name)):
            lead, age = found[1] or "", found[2]
        if first_age(age) is not None and lead.strip() != "column":
            sex = sex_named_in(f"{heading} {name}")
            lead = SEX_WORD.sub("", lead).strip(" _.")
            blocks.setdefault((lead, sex), []).append((age, column))
    if max(map(len, blocks.values()), default=0) < FEWEST_AGE_COLUMNS or known.has_ages(frame):
        return frame
    leads, sexes = (set(side) for side in zip(*blocks, strict=True))
    repeated = any(len(dict(block)) < len(block) for block in blocks.values())
    if len(leads) > 1 or repeated or (None in sexes and len(sexes) > 1):
        raise FpmError(
            "The life table has a column for each age, in more than one series, starting with "
            f"{listing(block[0][1] for block in blocks.values())}. Keep one series, or one for "
            "each sex with 'male' or 'female' in or above its names."
        )
    lead = leads.pop()
    value = {"q": "qx", "l": "lx"}.get(lead, lead if known.kind_named_in(lead) else "value")
    keys = frame.drop(columns=[column for block in blocks.values() for _, column in block])
    stacked = [
        keys.assign(age=age, **{value: frame[column]}, **({"sex": sex} if sex else {}))
        for (_, sex), block in blocks.items()
        for age, column in block
    ]
    return pd.concat(stacked, ignore_index=True)
