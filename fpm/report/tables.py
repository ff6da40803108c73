"""The tables that the terminal and the report both show."""

import pandas as pd

from fpm.estimates.table import Estimates, tabulation_of
from fpm.report.analysis import ReportResults


def net_survival(analysis: ReportResults) -> pd.DataFrame:
    """Put the model's net survival beside Pohar Perme's, in percent."""
    table = _keys(analysis.net).assign(Model=_with_limits(analysis.net.to_frame()))
    if analysis.pohar_perme is None:
        return table
    frame = analysis.pohar_perme.to_frame()
    marks = frame["reliable"].map({True: "", False: " *"})
    table["Pohar Perme"] = _with_limits(frame) + marks
    table["At risk"] = frame["at_risk"].map("{:,.0f}".format)
    return table


def net_survival_key(analysis: ReportResults) -> str:
    """Explain the table of net survival."""
    key = f"In percent, with {100 * analysis.settings.level:g}% confidence limits."
    if analysis.pohar_perme is not None and not analysis.pohar_perme.to_frame()["reliable"].all():
        key += " * Unreliable: too few deaths, or too few expected to survive other causes."
    return key


def crude_probabilities(analysis: ReportResults) -> pd.DataFrame:
    """Put the two causes of death side by side, in percent."""
    frame = analysis.crude.to_frame()
    disease = (frame["measure"] == "crude_disease").to_numpy()
    table = _keys(analysis.crude)[disease].reset_index(drop=True)
    table["Dead of the disease"] = _with_limits(frame[disease]).to_numpy()
    table["Dead of other causes"] = _with_limits(frame[~disease]).to_numpy()
    return table


def _keys(estimates: Estimates) -> pd.DataFrame:
    frame = estimates.to_frame(labels=True)
    table = frame[list(tabulation_of(estimates).about.groups)].astype(str)
    table.insert(table.shape[1], "Years", frame["time"].map("{:g}".format), allow_duplicates=True)
    return table


def _with_limits(frame: pd.DataFrame) -> pd.Series:
    percents = 100 * frame[["estimate", "lower", "upper"]].to_numpy()
    texts = [
        "none" if pd.isna(row[0]) else "{:.1f} ({:.1f} to {:.1f})".format(*row) for row in percents
    ]
    return pd.Series(texts, frame.index, dtype=object)
