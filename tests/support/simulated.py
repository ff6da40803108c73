"""A small simulated life table and patients, made without fpm's own simulation code."""

import numpy as np
import pandas as pd

import fpm

FIRST_YEAR, LAST_YEAR, OLDEST = 1990, 2060, 105


def true_rate(age, year, sex, factor=1.0):
    """Gompertz mortality with a ripple, so that a wrong age or year shows."""
    age, year = np.minimum(np.floor(age), OLDEST), np.minimum(np.floor(year), LAST_YEAR)
    level = np.where(np.asarray(sex) == 1, 1.3, 0.9) * 0.99 ** (year - 2000)
    return factor * level * 2.5e-5 * np.exp(0.097 * age) * (1 + 0.05 * np.sin(3 * age + 2 * year))


def rate_frame(factor=1.0):
    keys = [[1, 2], range(FIRST_YEAR, LAST_YEAR + 1), range(OLDEST + 1)]
    frame = pd.MultiIndex.from_product(keys, names=["sex", "year", "age"]).to_frame(index=False)
    return frame.assign(rate=true_rate(frame.age, frame.year, frame.sex, factor))


def life_table(factor=1.0):
    meant = None if factor == 1 else 1
    return fpm.LifeTable(
        rate_frame(factor), age="age", year="year", by="sex", rate="rate", per=meant
    )


def patients(n=1500, seed=0):
    """Weibull excess mortality that rises with age and stage, followed for up to ten years."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": np.clip(random.normal(66, 12, n), 20, 97),
            "year": random.uniform(2000, 2010, n),
            "sex": random.integers(1, 3, n),
            "stage": random.choice(["I", "II", "III"], n),
        }
    )
    risk = 0.2 * np.exp(0.02 * (frame.age - 66) + frame.stage.map({"I": 0, "II": 0.4, "III": 0.9}))
    disease = (random.exponential(size=n) / risk.astype(float)) ** (1 / 0.8)
    months = np.arange(120)[:, None] / 12
    rates = true_rate(frame.age.to_numpy() + months, frame.year.to_numpy() + months, frame.sex)
    survived = (np.cumsum(rates / 12, axis=0) < random.exponential(size=n)).sum(axis=0)
    death = np.minimum(disease, (survived + random.uniform(size=n)) / 12)
    censoring = np.minimum(random.uniform(3, 20, n), 10)
    return frame.assign(t=np.minimum(death, censoring), dead=(death < censoring).astype(int))


def cohort(frame=None, table=None, **keywords):
    frame = patients() if frame is None else frame
    columns = {"time": "t", "event": "dead", "age": "age", "year": "year"}
    return fpm.Cohort(frame, life_table() if table is None else table, **{**columns, **keywords})


def walked_cumulative_hazard(age, year, sex, time, factor=1.0):
    """Add up the expected hazard from one birthday or new year to the next."""
    changes = [k - start % 1 for start in (age, year) for k in range(1, int(time) + 2)]
    edges = np.array(sorted({0.0, time, *(change for change in changes if change < time)}))
    middles = (edges[:-1] + edges[1:]) / 2
    return float(np.diff(edges) @ true_rate(age + middles, year + middles, sex, factor))
