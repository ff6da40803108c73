"""The tables that the terminal and the report both show."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from fpm.estimates.table import Estimates, tabulation_of
from fpm.report.analysis import GroupDifferences, ReportResults


@dataclass(frozen=True)
class WithLimits:
    """An estimate with its limits, as text."""

    estimate: str
    limits: str
    reliable: bool

    def __str__(self) -> str:
        return f"{self.estimate} {self.limits}"


def net_survival(analysis: ReportResults) -> pd.DataFrame:
    """Put the model's net survival beside Pohar Perme's, in percent."""
    columns = {"Model": _with_limits(analysis.net.to_frame()), **_fmi("Model FMI", analysis.net)}
    if analysis.pohar_perme is not None:
        frame = analysis.pohar_perme.to_frame()
        columns["Pohar Perme"] = _with_limits(frame)
        columns |= _fmi("Pohar Perme FMI", analysis.pohar_perme)
        columns["At risk"] = frame["at_risk"].map("{:,.0f}".format).tolist()
    return _beside(_keys(analysis.net), columns)


def net_survival_key(analysis: ReportResults) -> str:
    """Explain the table of net survival."""
    text = f"{key(analysis.net, analysis.pohar_perme)} The model is averaged over "
    text += f"{analysis.averaged}."
    if analysis.settings.imputation is not None:
        text += " FMI is the fraction of missing information. Counts are means over imputations."
    if given := analysis.settings.given:
        text += f" Years count from diagnosis, and survival is of those alive at year {given:g}."
    return text


def key(first: Estimates, *others: Estimates | None, unit: str = "percent") -> str:
    """Explain a table's unit, its limits and its marks."""
    text = f"In {unit}, with {100 * first.level:g}% confidence limits."
    reasons = dict.fromkeys(
        "for Pohar Perme, there are too few deaths, patients at risk or expected survivors"
        if tabulation_of(each).about.steps
        else "for the model, a warning says why"
        for each in (first, *others)
        if each is not None and not tabulation_of(each).reliable.all()
    )
    return f"{text} * Unreliable, so do not report it: {'; '.join(reasons)}." if reasons else text


def crude_probabilities(analysis: ReportResults) -> pd.DataFrame:
    """Put the two causes of death side by side, in percent."""
    frame = analysis.crude.to_frame()
    disease = (frame["measure"] == "crude_disease").to_numpy()
    columns = {
        "Dead of the disease": _with_limits(frame[disease]),
        "Dead of other causes": _with_limits(frame[~disease]),
    }
    return _beside(_keys(analysis.crude)[disease], columns)


def differences(found: GroupDifferences) -> pd.DataFrame:
    """Put the differences between groups before and after reference adjustment side by side."""
    columns = {
        "Own mortality": _with_limits(found.own.to_frame()),
        "Reference-adjusted": _with_limits(found.adjusted.to_frame()),
    }
    return _beside(_keys(found.own), columns)


def differences_key(found: GroupDifferences) -> str:
    """Explain that table."""
    return (
        f"{key(found.own, found.adjusted, unit='percentage points')} With their own mortality, "
        "the groups differ in deaths from the disease and from other causes. Reference adjustment "
        "gives similar patients the same other-cause mortality, from the reference table."
    )


def _fmi(heading: str, estimates: Estimates) -> dict[str, list[Any]]:
    """Return a column of the fraction of missing information, if the estimates are pooled."""
    if (fmi := tabulation_of(estimates).errors.missing_information.get("fmi")) is None:
        return {}
    return {heading: ["" if pd.isna(share) else f"{share:.0%}" for share in fmi]}


def _beside(keys: pd.DataFrame, columns: dict[str, list[Any]]) -> pd.DataFrame:
    return pd.concat([keys.reset_index(drop=True), pd.DataFrame(columns)], axis=1)


def _keys(estimates: Estimates) -> pd.DataFrame:
    frame = estimates.to_frame(labels=True)
    table = frame[list(tabulation_of(estimates).about.groups)].astype(str)
    table.insert(table.shape[1], "Years", frame["time"].map("{:g}".format), allow_duplicates=True)
    return table


def _with_limits(frame: pd.DataFrame) -> list[Any]:
    cells = []
    for row in frame[["estimate", "lower", "upper", "reliable"]].itertuples(index=False):
        limits = f"({100 * row.lower:.1f} to {100 * row.upper:.1f})"
        if not row.reliable:
            limits += " *"
        known = not pd.isna(row.estimate)
        cells.append(
            WithLimits(f"{100 * row.estimate:.1f}", limits, row.reliable) if known else "none"
        )
    return cells
