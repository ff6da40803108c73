"""Hide small counts, and enough others that no total gives them away."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from fpm.arrays import Bools, Floats, Ints
from fpm.registry.cell import NUMBERS, POHAR_PERME
from fpm.registry.index import INDEX
from fpm.registry.rules import SUPPRESSED
from fpm.registry.series import TOTAL
from fpm.registry.site_standards import NONE

HIDDEN = "A count is hidden against disclosure."

_ROW_LABELS = re.compile(r" \(index [^)]*\)|, such as [^ ]+(?=\. )")
_COUNT = re.compile(
    r"(?<![\w.,-])(?<!than )\d[\d,]*(?: of (?:the )?\d[\d,]*)?"
    r"(?= (?:\w+ )?(?:patient|row|death|record|tumour|case)s?\b)"
)
_MOMENT = re.compile(r"\b\d+\.\d{3,}(?= years)")


def without_counts(text: str) -> str:
    """Take the counts, row labels and single patients' times out of a message."""
    return _MOMENT.sub("some", _COUNT.sub("[hidden]", _ROW_LABELS.sub("", text)))


def hide_counts(
    frame: pd.DataFrame, groups: Sequence[str], totals: Sequence[str], least: int
) -> pd.DataFrame:
    """Return the table without any count below `least`, whether printed or implied."""
    frame = frame.drop(columns="at_risk")
    patients, deaths = (frame[name].to_numpy(dtype=np.float64) for name in ("patients", "deaths"))
    cell = [*groups, "period"]
    # The deaths between two times, and those who did not die, are counts too.
    since = frame.sort_values("time").groupby([*cell, "method", "measure"], sort=False)["deaths"]
    between = since.diff().reindex(frame.index).to_numpy(dtype=np.float64)
    alive = np.where(frame["design"] == "period", np.inf, patients - deaths)
    few = patients < least
    telling = few | (deaths < least) | (alive < least) | ((between > 0) & (between < least))
    # The index's counts are sums over sites, which would undo the hiding among those.
    is_index = (frame[list(groups[:1])] == INDEX).any(axis=1).to_numpy()
    hidden = np.zeros(len(frame), dtype=bool)
    for name, keys, small in (("patients", cell, few), ("deaths", [*cell, "time"], telling)):
        same = frame.groupby(keys, sort=False).ngroup().to_numpy()
        first = np.unique(same, return_index=True)[1]
        counts = frame[name].to_numpy(dtype=np.float64)
        sums = _sums(frame[keys].iloc[first].reset_index(drop=True), totals, is_index[first])
        gone = _protect(counts[first], small[first], sums, least)[same] | is_index
        frame[name], hidden = np.where(gone, np.nan, counts), hidden | gone
    # Without a standard or a model, an estimate and its error are a count over the patients:
    # exactly for observed proportions, and closely enough for a small count otherwise.
    plain = (frame["standard"] == NONE) & (frame["method"] == POHAR_PERME)
    observed = frame["measure"].str.startswith(("all_cause", "crude")) & frame["deaths"].isna()
    revealing = plain & (observed | telling) & (frame["status"] != SUPPRESSED)
    frame.loc[revealing, ["status", "reason"]] = SUPPRESSED, "The estimate would show a count."
    frame.loc[few | revealing, NUMBERS] = np.nan
    frame.loc[few, ["status", "reason"]] = SUPPRESSED, f"Fewer than {least} patients."
    reasons = frame["reason"].map({text: without_counts(text) for text in set(frame["reason"])})
    frame["reason"] = reasons.where(~hidden, (reasons + " " + HIDDEN).str.strip())
    return frame


def _sums(keys: pd.DataFrame, totals: Sequence[str], left_out: Bools) -> list[Ints]:
    """List the cells of each sum: its parts, and last its total."""
    sums, keys = [], keys[~left_out]
    for name in totals:
        others = [key for key in keys.columns if key != name]
        is_total = (keys[name] == TOTAL).to_numpy()
        for rows in keys.groupby(others, sort=False).indices.values():
            sums.append(keys.index.to_numpy()[rows[np.argsort(is_total[rows], kind="stable")]])
    return sums


def _protect(counts: Floats, small: Bools, sums: list[Ints], least: int) -> Bools:
    """Hide the next smallest count of a sum, for as long as the sums give a hidden one away."""
    hidden = small.copy()

    def hide_another(cells: Ints) -> bool:
        shown = cells[~hidden[cells]]
        hidden[shown[np.argsort(counts[shown], kind="stable")[:1]]] = True
        return bool(len(shown))

    while True:
        changed = False
        for cells in sums:
            own = cells[hidden[cells]]
            # The hidden parts of a printed total must not add up to a small count either, nor
            # to the most that so many small counts can be.
            together = counts[own].sum()
            telling = together < least or together == len(own) * (least - 1)
            if len(own) == 1 or (len(own) and telling and not hidden[cells[-1]]):
                changed |= hide_another(cells)
        if not changed:
            solved = _solvable(hidden, sums) & small
            if solved.any():
                for cells in sums:
                    if solved[cells].any() and hide_another(cells):
                        changed, solved[cells] = True, False
            if solved.any() and not changed:
                changed = any(hide_another(cells) for cells in sums if hidden[cells].any())
        if not changed:
            return hidden


def _solvable(hidden: Bools, sums: list[Ints]) -> Bools:
    """Mark the hidden cells that several sums together determine.

    Such a cell is zero in every solution of the homogeneous equations, and so in the projection
    of an arbitrary vector on those solutions.
    """
    from scipy import sparse
    from scipy.sparse.linalg import lsqr

    solvable = np.zeros(len(hidden), dtype=bool)
    if not (sums and hidden.any()):
        return solvable
    signs = np.concatenate([np.append(np.ones(len(cells) - 1), -1) for cells in sums])
    equation = np.repeat(np.arange(len(sums)), [len(cells) for cells in sums])
    shape = (len(sums), len(hidden))
    matrix = sparse.csc_matrix((signs, (equation, np.concatenate(sums))), shape)[:, hidden]
    probes = np.random.default_rng(0).standard_normal((2, hidden.sum()))
    free = [probe - lsqr(matrix, matrix @ probe, atol=1e-12, btol=1e-12)[0] for probe in probes]
    solvable[hidden] = np.abs(free).max(axis=0) < 1e-6
    return solvable
