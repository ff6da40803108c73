"""The public colon and melanoma data that the benchmarks run on."""

import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import fpm

SHARED = Path(os.environ.get("FPM_SHARED", Path(__file__).resolve().parents[2] / "shared"))
COLON_SIZE = 15_564
AGE = "rcs(age, df=3)"


def read(name: str) -> pd.DataFrame:
    return fpm.read_data(_path(name))


def life_table() -> fpm.LifeTable:
    return fpm.LifeTable.read(_path("popmort.dta"))


def colon(size: int, distinct: bool) -> pd.DataFrame:
    """Return the patients as they are, or resampled to `size` with continuous ages.

    With `distinct`, no two follow-up times are the same.
    """
    data, random = (
        read("colon.dta")[["sex", "age", "dx", "exit", "status"]],
        np.random.default_rng(0),
    )
    if size != COLON_SIZE:
        data = data.take(random.integers(len(data), size=size)).reset_index(drop=True)
        data["age"] = data["age"] + random.random(size)
    if distinct:
        days = (data.pop("exit") - data["dx"]).dt.days
        data["t"] = (days + random.uniform(0, 0.9, size)) / 365.24
    return data


def cohort(data: pd.DataFrame, table: fpm.LifeTable) -> fpm.Cohort:
    follow_up = {"time": "t"} if "t" in data.columns else {"exit": "exit"}
    return fpm.Cohort(
        data, table, diagnosis="dx", event="status", died=[1, 2], age="age", max_time=10,
        **follow_up,
    )  # fmt: skip


def model(patients: fpm.Cohort) -> fpm.Model:
    """Return the model of 19 parameters."""
    return fpm.Model(patients, f"{AGE} + C(sex)", df=5, tvc=AGE, df_tvc=3)


def _path(name: str) -> Path:
    path = SHARED / "reference" / "data" / name
    if not path.is_file():
        sys.exit(f"This needs {name}: put the reference data in ../shared, or set FPM_SHARED.")
    return path
