"""The all-cancer index: age-standardised estimates averaged with fixed weights of site and sex."""

from typing import Any

import numpy as np
import pandas as pd

from fpm.advice import advice
from fpm.data.records import Records
from fpm.data.standards.front import Standard, shares_of
from fpm.data.standards.shares import AGE_GROUP
from fpm.data.strata import SEX_NAMES, are_sexes
from fpm.errors import FpmError, listing
from fpm.estimates.limits import confidence_limits
from fpm.measures import MEASURES
from fpm.registry.cell import TablePlan
from fpm.registry.fallbacks import ROUNDING, in_years
from fpm.registry.rules import FLAGGED, REPORTED, SUPPRESSED
from fpm.registry.series import TOTAL, Dimension
from fpm.registry.site_standards import NONE

INDEX = "All-cancer index"
# Shares of the index's weight.
MOST_IN_DOUBT, MOST_MISSING = 0.02, 0.10

IndexWeights = dict[tuple[Any, Any], float]


def sex_column(records: Records) -> str | None:
    """Find the column of sex, by its name or as the life table's."""
    data = records.data
    named = [name for name in data.columns if str(name).casefold() in SEX_NAMES]
    if records.table:
        for name in records.table.columns_in(data):
            if name in named or are_sexes(data[name].unique(), records.schema.labels.get(name, {})):
                return name
    return named[0] if named else None


def index_weights(
    index: Any, records: Records, site: Dimension, sex: Dimension, plan: TablePlan
) -> tuple[IndexWeights, str]:
    """Return the weight of each site and sex, and a sentence on where they come from."""
    if isinstance(index, Standard):
        shares = shares_of(index)
        if set(shares.by) != {site.name, sex.name}:
            raise FpmError(
                advice("The standard of {index} must be by ") + f"{site.name!r} and {sex.name!r}."
            )
        sites, sexes = (_levels_meant(each, shares.groups[each.name]) for each in (site, sex))
        weights = dict(zip(zip(sites, sexes, strict=True), shares.shares.tolist(), strict=True))
        source = shares.name
    else:
        for span in reversed(plan.calendar.spans):
            recent = records.population()[0] & plan.calendar.diagnosed_in(span, records)
            if recent.any():
                break
        sizes = pd.Series(records.weights * recent).groupby([site.codes, sex.codes]).sum()
        weights = {(site.levels[a], sex.levels[b]): size for (a, b), size in sizes.items()}
        source = f"the shares of site and sex among all patients diagnosed in {span}"
    note = f"The index averages the age-standardised estimates, thin ones included, with {source}."
    return {key: weight for key, weight in weights.items() if weight > 0}, note


def index_rows(
    frame: pd.DataFrame, groups: list[str], sex: str, weights: IndexWeights, plan: TablePlan
) -> pd.DataFrame:
    """Average the cells for each sex and for both. The first of `groups` is the site."""
    site = groups[0]
    parts = frame[[pair in weights for pair in zip(frame[site], frame[sex], strict=True)]]
    if AGE_GROUP in groups:
        parts = parts[parts[AGE_GROUP] == TOTAL]
    others = [name for name in groups if name not in (site, sex)]
    others += ["period", "method", "measure", "time"]
    rows = []
    for which in (*parts[sex].unique(), TOTAL):
        own = {key: weight for key, weight in weights.items() if which in (key[1], TOTAL)}
        chosen = parts if which == TOTAL else parts[parts[sex] == which]
        for _, cells in chosen.groupby(others, sort=False):
            shares = np.array([own[pair] for pair in zip(cells[site], cells[sex], strict=True)])
            row = _average(cells, shares / sum(own.values()), plan)
            rows.append({**cells.iloc[0].to_dict(), **row, site: INDEX, sex: which})
    return pd.DataFrame(rows, columns=frame.columns)


def _average(cells: pd.DataFrame, shares: np.ndarray, plan: TablePlan) -> dict[str, Any]:
    known, time = cells["estimate"].notna().to_numpy(), cells["time"].iloc[0]
    missing = 1 - shares[known].sum()
    crude = shares[known & (cells["standard"] == NONE).to_numpy()].sum()
    row: dict[str, Any] = cells[["patients", "deaths", "at_risk", "weight"]].sum().to_dict()
    row |= {"standard": "age, sex and site", "failed": False, "status": SUPPRESSED}
    row |= dict.fromkeys(("estimate", "se", "lower", "upper"), np.nan)
    if row["patients"] < plan.rules.min_patients - ROUNDING:
        return row | {"reason": f"Fewer than {plan.rules.min_patients:g} patients."}
    if row["deaths"] < plan.rules.min_deaths - ROUNDING:
        least = plan.rules.min_deaths
        return row | {"reason": f"Fewer than {least:g} deaths within {in_years(time)}."}
    if missing > MOST_MISSING:
        return row | {"reason": f"Over {MOST_MISSING:.0%} of the index's weight has no estimate."}
    used, shares = cells[known], shares[known] / shares[known].sum()
    value = np.array([shares @ used["estimate"].to_numpy()])
    variances = (shares * used["se"].to_numpy()) ** 2
    se, measure = np.sqrt([variances.sum()]), MEASURES[cells["measure"].iloc[0]]
    lower, upper = confidence_limits(value, se, plan.level, measure.ci_scale)
    row |= {"estimate": value[0], "se": se[0], "lower": lower[0], "upper": upper[0]}
    row["overlap"] = variances @ np.stack(list(used["overlap"])) / (variances.sum() or 1)
    if missing + crude <= MOST_IN_DOUBT:
        return row | {"status": REPORTED, "reason": ""}
    return row | {
        "status": FLAGGED,
        "reason": f"Of the index's weight, {crude:.0%} is not age-standardised, and "
        f"{max(missing, 0):.0%} has no estimate and was shared among the rest.",
    }


def _levels_meant(dimension: Dimension, values: pd.Series) -> list[Any]:
    known = {name: level for level in dimension.levels for name in dimension.names(level)}
    if absent := [value for value in values.unique() if value not in known]:
        raise FpmError(
            advice("The standard of {index} has ")
            + f"{listing(absent)}, but the table's {dimension.name!r} has {listing(known)}."
        )
    return [known[value] for value in values]
