"""How often each kind of 95% limit covers the known truth, in simulated cohorts of 5,000.

    python -m benchmarks.coverage [--replicates 1000] [--jobs 2] [--designs NAME ...] [--save]

The patients and the true values are made here, without fpm's simulation code or integrals.
"""

import sys
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

import fpm
from benchmarks import studies
from fpm.errors import collected
from fpm.running import run_tasks, seeds_from

SIZE, TIME, GIVEN, SHAPE, STAGE_EFFECT, HARSHER = 5_000, 5.0, 1.0, 0.8, 0.9, 2.0
AGES = np.arange(131)
RATES = np.exp(-10 + 0.092 * AGES)
CUMULATIVE = np.append(0, np.cumsum(RATES))
YOUNGEST, OLDEST, SHARES, BREAKS = 35, 88, np.array([0.2, 0.25, 0.3, 0.25]), [55, 65, 75]
DESIGNS = ("split rows, late entry", "sampling weights", "ties", "clusters", "bootstrap")
# Each replicate of the last design refits this often, on split rows with sampling weights.
N_BOOT = 60


def life_table(factor: float = 1.0) -> fpm.LifeTable:
    frame = pd.DataFrame({"age": AGES[:106], "rate": factor * RATES[:106]})
    return fpm.LifeTable(frame, age="age", year=None, rate="rate")


def population_hazard(age: Any) -> Any:
    return np.interp(age, np.arange(len(CUMULATIVE)), CUMULATIVE)


def risk(age: Any, stage: Any) -> Any:
    """The cumulative excess hazard at one year."""
    return 0.1 * np.exp(0.03 * (age - 68) + STAGE_EFFECT * stage)


def chance_of_stage(age: Any) -> Any:
    return 0.25 + 0.004 * (age - YOUNGEST)


@cache
def truths() -> dict[str, float]:
    """Integrate over a fine grid of ages, the two stages and time."""
    fraction = (np.arange(1060) + 0.5) / 1060
    age = np.tile(YOUNGEST + (OLDEST - YOUNGEST) * fraction, 2)
    stage = np.repeat([0, 1], len(fraction))
    mix = np.tile(stats.beta.pdf(fraction, 3, 2), 2)
    mix *= np.where(stage, chance_of_stage(age), 1 - chance_of_stage(age))
    mix /= mix.sum()
    group = np.searchsorted(BREAKS, age, side="right")
    standard = mix * (SHARES / np.bincount(group, mix))[group]

    def net(time: Any, stage: Any = stage) -> Any:
        return np.exp(-risk(age, stage) * time**SHAPE)

    def expected(time: Any, factor: float = 1.0) -> Any:
        return np.exp(factor * (population_hazard(age) - population_hazard(age + time)))

    edges = TIME * np.linspace(0, 1, 1501)[:, None] ** 2
    middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges, axis=0)

    def disease(factor: float) -> Any:
        return (-np.diff(net(edges), axis=0) * expected(middles, factor)).sum(axis=0)

    by_stage = [mix @ (net(TIME) * (stage == s)) / mix[stage == s].sum() for s in (0, 1)]
    later = np.bincount(group, mix * net(TIME)) / np.bincount(group, mix * net(GIVEN))
    return {
        "coefficient": STAGE_EFFECT,
        "one patient": np.exp(-risk(70, 1) * TIME**SHAPE),
        "net survival": mix @ net(TIME),
        "standardised": standard @ net(TIME),
        "conditional": SHARES @ later,
        "difference": by_stage[1] - by_stage[0],
        "counterfactual": (mix @ net(TIME, 1)) / (mix @ net(TIME, 0)),
        "all-cause": mix @ (net(TIME) * expected(TIME)),
        "crude disease": mix @ disease(1),
        "crude other": mix @ (1 - net(TIME) * expected(TIME) - disease(1)),
        "adjusted all-cause": standard @ (net(TIME) * expected(TIME, HARSHER)),
        "adjusted disease": standard @ disease(HARSHER),
        "years lost": standard @ (widths * expected(middles) * (1 - net(middles))).sum(axis=0),
        "centile": optimize.brentq(lambda time: mix @ net(time) - 0.75, 0.01, 20),
    }


def patients(size: int, random: np.random.Generator, clustered: bool = False) -> pd.DataFrame:
    """Draw patients. In a cluster, ages and prognoses are alike but keep their distributions."""
    cluster = np.arange(size) % 100
    shared = 0.15 if clustered else 0.0
    normal = np.sqrt(1 - shared) * random.normal(size=(2, size))
    normal += np.sqrt(shared) * random.normal(size=(2, 100))[:, cluster]
    for_age, for_death = stats.norm.cdf(normal)
    age = YOUNGEST + (OLDEST - YOUNGEST) * stats.beta.ppf(for_age, 3, 2)
    stage = (random.random(size) < chance_of_stage(age)) * 1
    disease = (-np.log(for_death) / risk(age, stage)) ** (1 / SHAPE)
    reached = population_hazard(age) + random.exponential(size=size)
    death = np.minimum(disease, np.interp(reached, CUMULATIVE, np.arange(len(CUMULATIVE))) - age)
    closing = random.uniform(3, 12, size)
    columns = {"age": age, "stage": stage, "cluster": cluster, "who": np.arange(size)}
    return pd.DataFrame({**columns, "t": np.minimum(death, closing), "dead": death <= closing})


def sampled(random: np.random.Generator) -> pd.DataFrame:
    """Keep the old and the advanced less often, and weight them back."""
    frame = patients(int(SIZE / 0.555), random)
    chance = np.where(frame.stage, 0.4, 0.9) * np.where(frame.age > 70, 0.5, 1)
    return frame.assign(w=1 / chance)[random.random(len(frame)) < chance]


def split(frame: pd.DataFrame) -> pd.DataFrame:
    """Cut follow-up at whole years."""
    return pd.concat(
        frame.assign(
            start=year, t=frame.t.clip(upper=year + 1), dead=frame.dead & (frame.t <= year + 1)
        )[frame.t > year]
        for year in range(12)
    )


def draw(design: str, random: np.random.Generator) -> fpm.Cohort:
    cohort = partial(fpm.Cohort, table=life_table(), time="t", event="dead", age="age", max_time=8)
    weighted = {"weights": "w", "weight_type": "sampling"}
    if design == "sampling weights":
        return cohort(sampled(random), **weighted)
    if design == "bootstrap":
        return cohort(split(sampled(random)), id="who", entry="start", **weighted)
    frame = patients(SIZE, random, clustered=design == "clusters")
    if design == "ties":
        return cohort(frame.assign(t=np.floor(12 * frame.t)), time_unit="completed_months")
    if design == "split rows, late entry":
        rows, entry = split(frame), random.uniform(-4, 4, SIZE)
        rows["start"] = np.maximum(rows.start, entry[rows.who])
        return cohort(rows[rows.t > rows.start], id="who", entry="start")
    return cohort(frame)


def questions(design: str, cohort: fpm.Cohort) -> dict[tuple[str, str], tuple[str, Callable]]:
    """Return, by route and title, the name of the truth and the call that estimates it."""
    standard, crude = fpm.Standard(SHARES, age_breaks=BREAKS), {"variance": "sandwich"}
    adjusted = {"standard": standard, "reference": life_table(HARSHER)}
    later = {"standard": standard, "given": GIVEN, "shares_at": "given"}
    model = fpm.Model(cohort, "age + stage")
    fit = model.fit(cluster="cluster" if design == "clusters" else None)
    mean, estimate = partial(fit.standardize, TIME, **crude), partial(fpm.estimate, cohort, TIME)
    if design == "bootstrap":
        resampled = {"variance": "bootstrap", "n_boot": N_BOOT, "standard": standard}
        return {
            ("model", "Standardised, bootstrap"): ("standardised", lambda: mean(**resampled)),
            ("non-parametric", "Standardised, bootstrap"): (
                "standardised",
                lambda: estimate(**resampled),
            ),
        }
    by_model = {
        "Coefficient": ("coefficient", lambda: fit.conf_int().loc["stage"]),
        "One patient, delta method": (
            "one patient",
            lambda: fit.predict({"age": 70, "stage": 1}, TIME),
        ),
        "Standardised, delta method": (
            "standardised",
            lambda: fit.meansurv(TIME, standard=standard),
        ),
        "Net survival, sandwich": ("net survival", mean),
        "Conditional, shares among survivors": ("conditional", lambda: mean(**later)),
        "Ratio under `at`": (
            "counterfactual",
            lambda: mean(at={"stage": [0, 1]}).contrast("stage", 0, "ratio"),
        ),
        "Crude, other causes": ("crude other", lambda: mean("crude_other")),
        "Reference-adjusted all-cause": (
            "adjusted all-cause",
            lambda: mean("all_cause_survival", **adjusted),
        ),
        "Life years lost, delta method": (
            "years lost",
            lambda: fit.standardize(TIME, "life_years_lost", standard=standard),
        ),
        "Centile": ("centile", lambda: fit.centiles(25, **crude)),
    }
    without_model = {
        "Pohar Perme": ("net survival", estimate),
        "Monthly life table": ("net survival", lambda: estimate(breaks="monthly")),
        "Standardised, stratified": ("standardised", lambda: estimate(standard=standard)),
        "Standardised, individual": (
            "standardised",
            lambda: estimate(standard=standard, weighting="individual"),
        ),
        "Conditional, shares among survivors": ("conditional", lambda: estimate(**later)),
        "Difference between groups": (
            "difference",
            lambda: estimate(by="stage").contrast("stage", 0),
        ),
        "All-cause survival": ("all-cause", lambda: estimate("all_cause_survival")),
        "Crude, disease": ("crude disease", lambda: estimate("crude_disease")),
        "Crude, other causes": ("crude other", lambda: estimate("crude_other")),
        "Reference-adjusted all-cause": (
            "adjusted all-cause",
            lambda: estimate("all_cause_survival", **adjusted),
        ),
        "Reference-adjusted crude": (
            "adjusted disease",
            lambda: estimate("crude_disease", **adjusted, weighting="individual"),
        ),
    }
    # Only the model takes clusters.
    routes = {"model": by_model, "non-parametric": {} if design == "clusters" else without_model}
    return {
        (route, title): each for route, asked in routes.items() for title, each in asked.items()
    }


def replicate(design: str, seed: np.random.SeedSequence) -> list[dict[str, Any]]:
    with collected() as about_the_fit:
        asked = questions(design, draw(design, np.random.default_rng(seed)))
    rows = []
    for (route, title), (name, call) in asked.items():
        with collected() as warnings:
            result = call()
        if isinstance(result, fpm.Estimates):
            result = result.to_frame().iloc[0][["lower", "upper"]]
        lower, upper = result
        warned = bool(warnings or (about_the_fit and route == "model"))
        keys = {"design": design, "route": route, "limit": title}
        rows.append({**keys, "coverage": lower <= truths()[name] <= upper, "warned": warned})
    return rows


def study(design: str, replicates: int, jobs: int | None) -> pd.DataFrame:
    """Return each limit's coverage, and the share of cohorts with a warning, in percent."""
    seeds = seeds_from(DESIGNS.index(design), replicates)
    results = run_tasks(partial(replicate, design), seeds, jobs, design)
    rows = pd.DataFrame([row for result in results for row in result])
    shares = rows.groupby(["design", "route", "limit"], sort=False).mean() * 100
    return shares.round(1).reset_index().assign(replicates=replicates)


def main() -> int:
    parser = studies.options(__doc__, replicates=1000)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=DESIGNS)
    chosen = parser.parse_args()
    frames = []
    for design in chosen.designs:
        frames.append(study(design, chosen.replicates, chosen.jobs))
        print(frames[-1].to_string(index=False), flush=True)
    found = pd.concat(frames)
    if chosen.save:
        # Designs can be run one at a time, so the others' rows are kept.
        path = studies.RESULTS / "coverage.csv"
        earlier = pd.read_csv(path) if path.exists() else found[:0]
        pd.concat([earlier[~earlier.design.isin(chosen.designs)], found]).to_csv(path, index=False)
    holds = found.coverage.between(93, 97) | (found.warned > 50)
    return studies.conclude({"Every limit covers in 93% to 97%, or warns": bool(holds.all())})


if __name__ == "__main__":
    sys.exit(main())
