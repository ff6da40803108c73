"""What a figure's caption must add: where net survival rises, and what is not reliable."""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from fpm.errors import listing
from fpm.estimates.table import Estimates, tabulation_of
from fpm.postestimation.cautions.support import HARMLESS_RISE

# Pohar Perme rises a little between any two deaths.
_VISIBLE_IN_STEPS = 0.01
_MEANING = (
    "A rise means that fewer patients died than the life table expects, through chance, a life "
    "table that does not suit them, or deaths that were missed."
)


def rises_over_time(model: Estimates, pohar_perme: Estimates | None) -> str:
    """Say which curves of net survival against time rise, and from when."""
    groups = tabulation_of(model).about.groups
    found = [_rise_of("The model's net survival", model.to_frame(labels=True), groups, "estimate")]
    if pohar_perme is not None:
        frame = pohar_perme.to_frame(labels=True)
        found += [_rise_of("Pohar Perme", frame, groups, "estimate", _VISIBLE_IN_STEPS)]
    return _explained(found)


def rises_in_check(frame: pd.DataFrame) -> str:
    """Say the same of the two curves of a check."""
    groups = list(frame.columns[: frame.columns.get_loc("time")])
    return _explained(
        [
            _rise_of("The model's net survival", frame, groups, "model"),
            _rise_of("Pohar Perme", frame, groups, "nonparametric", _VISIBLE_IN_STEPS),
        ]
    )


def rises_by_age(curves: Estimates, age: str) -> str:
    """Say at which ages later survival lies above earlier survival, or above 100%."""
    groups = [name for name in tabulation_of(curves).about.groups if name != age]
    found = []
    for name, rows in _by_group(curves.to_frame(labels=True), groups):
        survival = rows.pivot_table(index=age, columns="time", values="estimate")
        first = survival.columns[0]
        gaps = {f"{first:g}-year survival lies above 100%": survival[first] - 1}
        for earlier, later in pairwise(survival.columns):
            words = f"{later:g}-year survival lies above {earlier:g}-year survival"
            gaps[words] = survival[later] - survival[earlier]
        rising = {words: gap for words, gap in gaps.items() if (gap > HARMLESS_RISE).any()}
        found += [(f"{words} {_ages(gap)}", name) for words, gap in rising.items()]
    return _explained([_sentence("Net survival rises with time since diagnosis:", found)])


def unreliable(*results: Estimates | None) -> str:
    """Point to the marks, if any row has one."""
    if all(tabulation_of(each).reliable.all() for each in results if each is not None):
        return ""
    return "Do not report the parts that are marked as unreliable."


def _rise_of(
    curve: str,
    frame: pd.DataFrame,
    groups: Sequence[str],
    column: str,
    least: float = HARMLESS_RISE,
) -> str:
    found = []
    for name, rows in _by_group(frame.dropna(subset=column).sort_values("time"), groups):
        times, survival = rows["time"].to_numpy(), rows[column].to_numpy()
        above = np.flatnonzero(survival - np.minimum.accumulate(survival) > least)
        if len(above):
            lowest = times[np.argmin(survival[: above[0]])]
            found.append((f"after about {lowest:.2g} year{'' if lowest == 1 else 's'}", name))
    return _sentence(f"{curve} rises", found)


def _sentence(opening: str, found: Sequence[tuple[str, str]]) -> str:
    """Write each finding once, with the groups in which it holds."""
    groups: dict[str, list[str]] = {}
    for words, name in found:
        groups.setdefault(words, []).extend(filter(None, [name]))
    places = [
        f"{words} ({'; '.join(names)})" if names else words for words, names in groups.items()
    ]
    return f"{opening} {listing(places, 6, str)}." if places else ""


def _by_group(frame: pd.DataFrame, groups: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each group's rows, with a name such as 'sex Male'."""
    if not groups:
        yield "", frame
        return
    for values, rows in frame.groupby(list(groups), sort=False, observed=True):
        names = (name.replace("_", " ") for name in groups)
        yield ", ".join(f"{n} {v}" for n, v in zip(names, values, strict=True)), rows


def _ages(gap: pd.Series) -> str:
    """Name the runs of ages in which a gap is positive and grows large enough to see."""
    above, ages, runs = gap > 0, gap.index, []
    for _, run in gap[above].groupby((~above).cumsum()[above]):
        first, last = run.index[0], run.index[-1]
        if run.max() <= HARMLESS_RISE:
            continue
        if last == ages[-1]:
            runs.append("at all ages" if first == ages[0] else f"from about age {first:g}")
        else:
            runs.append(f"at about age {first:g}" + (f" to {last:g}" if last > first else ""))
    return " and ".join(runs)


def _explained(found: Sequence[str]) -> str:
    return " ".join([*filter(None, found), _MEANING]) if any(found) else ""
