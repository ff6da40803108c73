"""How often the limits of registry_tables cover the truth, on the simulated registry.

    python -m benchmarks.yearly_coverage [--replicates 30] [--jobs 2] [--model] [--save]

The truth of a cell is its site's full ICSS average of true net survival, also where the cell fell
back on something else. That of a period analysis is the survival that the window's hazards give.
"""

import sys
from functools import partial

import numpy as np
import pandas as pd

import fpm
from benchmarks import studies
from fpm.data.calendar import day_counts, decimal_years
from fpm.data.standards.shares import age_groups
from fpm.datasets.registry import draw_patients, true_cumulative_hazard
from fpm.registry.index import INDEX
from fpm.running import run_tasks

DATES = {"diagnosis": "diagnosis", "exit": "exit", "event": "dead", "age": "age"}
STANDARDS = {"Bone": 2, "Melanoma": 2, "Cervix": 2, "Brain": 2, "Testis": 3, "Hodgkin lymphoma": 3}
KEYS = ["site", "sex", "period", "time"]
POPULATION = 1_500_000


def true_values() -> pd.DataFrame:
    """Follow a large population of patients without chance, in steps of a month."""
    people = draw_patients(POPULATION, np.random.default_rng(0))
    year, hazard = decimal_years(day_counts(people["diagnosis"])), true_cumulative_hazard(people)
    strata = people.assign(group=age_groups(people["age"]).codes).groupby(["site", "sex", "group"])
    code, keys = strata.ngroup().to_numpy(), strata.size().index
    # Columns: four cohorts, and the window 2015-2019.
    cohort = ((year - 2000) // 5).astype(int)
    before, steps = np.ones(POPULATION), []
    for month in range(1, 61):
        after = np.exp(-hazard(month / 12))
        inside = np.abs(year + (month - 0.5) / 12 - 2017.5) < 2.5
        sums = [
            np.column_stack(
                [
                    np.bincount(code * 4 + cohort, alive, 4 * len(keys)).reshape(-1, 4),
                    np.bincount(code, alive * inside, len(keys)),
                ]
            )
            for alive in (before, after)
        ]
        steps.append([pd.DataFrame(each, keys) for each in sums])
        before = after
    rows = []
    for time in (1, 5):
        for site, sex in [*keys.droplevel(2).unique(), *((s, "All") for s in keys.levels[0])]:
            pick = (site, slice(None) if sex == "All" else [sex])
            survival = np.prod(
                [
                    end.loc[pick, :].groupby("group").sum()
                    / start.loc[pick, :].groupby("group").sum()
                    for start, end in steps[: 12 * time]
                ],
                axis=0,
            )
            shares = fpm.Standard.icss(STANDARDS.get(site, 1)).to_frame()["share"].to_numpy()
            values = shares @ survival
            for place, first in enumerate(range(2000, 2020, 5)):
                by_design = values[4 if (first, time) == (2015, 5) else place]
                rows.append((site, sex, f"{first}-{first + 4}", time, by_design, values[place]))
    return pd.DataFrame(rows, columns=[*KEYS, "truth", "eventual"]).astype({"time": float})


def replicate(truth: pd.DataFrame, model: bool, seed: int) -> pd.DataFrame:
    patients, table = fpm.datasets.load_registry(seed=seed)
    tables = fpm.registry_tables(
        fpm.Cohort(patients, table, **DATES), site="site", by="sex", totals="sex", periods=5,
        index=True, model=model, n_jobs=1,
    )  # fmt: skip
    recent = patients[patients["diagnosis"] >= "2015"].groupby(["site", "sex"]).size()
    parts = truth.merge(recent.rename("weight").reset_index())
    parts = pd.concat([parts, parts.assign(sex="All")]).set_index(KEYS[1:])
    totals = parts[["truth", "eventual"]].mul(parts["weight"], axis=0).groupby(KEYS[1:]).sum()
    index = totals.div(parts["weight"].groupby(KEYS[1:]).sum(), axis=0).reset_index()
    truth = pd.concat([truth, index.assign(site=INDEX)])

    cells = tables.to_frame().merge(truth)
    cells["kind"] = np.where(cells["site"] == INDEX, "index", cells["status"] + " cells")
    reported = cells[cells["kind"] == "reported cells"]
    found = [cells, reported.assign(kind="reported, " + reported["design"] + " design")]
    found.append(reported.assign(kind="reported, site " + reported["site"]))
    predicted = reported[reported["design"] == "period"]
    found.append(predicted.assign(kind="period, against eventual", truth=predicted["eventual"]))
    for column, baseline in (("period", "2010-2014"), ("sex", "All")):
        base = truth[truth[column] == baseline].drop(columns=[column, "eventual"])
        gaps = (
            tables.contrast(column, baseline).to_frame().query("status == 'reported' and se > 1e-6")
        )
        gaps = gaps.merge(truth).merge(base.rename(columns={"truth": "base"}))
        gaps = gaps.assign(truth=gaps["truth"] - gaps["base"], kind=f"contrast with {baseline}")
        found.append(gaps)
        if column == "period":
            overlapping = gaps.query("period == '2015-2019' and time == 5")
            found.append(overlapping.assign(kind="contrast of period with cohort"))
    frame = pd.concat(found).dropna(subset=["estimate", "truth"])
    frame["method"] = frame["method"].fillna("pohar_perme")
    covered = (frame["lower"] <= frame["truth"]) & (frame["truth"] <= frame["upper"])
    return frame[["method", "kind"]].assign(covered=covered, seed=seed)


def main() -> int:
    parser = studies.options(__doc__, replicates=30)
    parser.add_argument("--model", action="store_true", help="add the automatic model's rows")
    chosen = parser.parse_args()
    task = partial(replicate, true_values(), chosen.model)
    rows = pd.concat(run_tasks(task, range(1, chosen.replicates + 1), chosen.jobs, "Registries"))
    grouped = rows.groupby(["method", "kind"])["covered"]
    # Cells of one registry share patients, so the error is taken between registries.
    each = rows.groupby(["method", "kind", "seed"])["covered"].mean().groupby(["method", "kind"])
    table = pd.DataFrame(
        {"rows": grouped.size(), "coverage": 100 * grouped.mean(), "mcse": 100 * each.sem()}
    )
    print(table.to_string(float_format="{:.1f}".format))
    if chosen.save:
        table.to_csv(studies.RESULTS / "yearly_coverage.csv", float_format="%.2f")
    coverage = table.loc[("pohar_perme", "reported cells"), "coverage"]
    return studies.conclude({"Reported cells are covered in 93% to 97%": 93 <= coverage <= 97})


if __name__ == "__main__":
    sys.exit(main())
