"""polars and Arrow frames give what the pandas frame gives, wherever a frame is taken."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import fpm
from fpm.errors import FpmError
from fpm.io import as_frame

COLUMNS = {"diagnosis": "diagnosis", "exit": "exit", "event": "dead", "birth": "birth"}
CONVERTERS = {
    "polars": pl.from_pandas,
    "lazy": lambda frame: pl.from_pandas(frame).lazy(),
    "arrow": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "pandas on arrow": lambda frame: pa.Table.from_pandas(frame).to_pandas(
        types_mapper=lambda kind: None if pa.types.is_dictionary(kind) else pd.ArrowDtype(kind)
    ),
}


@pytest.fixture(params=CONVERTERS)
def convert(request):
    return CONVERTERS[request.param]


@pytest.fixture(scope="module")
def example():
    return fpm.datasets.load_example(n=600)


@pytest.fixture(scope="module")
def fit(example):
    return fpm.Model(fpm.Cohort(*example, **COLUMNS), "age + sex", df=1).fit()


def test_a_cohort_and_its_fit(example, fit, convert):
    cohort = fpm.Cohort(convert(example.patients), example.table, **COLUMNS)
    np.testing.assert_array_equal(fpm.Model(cohort, "age + sex", df=1).fit().params, fit.params)


def test_a_life_table(example, convert):
    frame = example.table.at_year(2010).to_frame()
    table = fpm.LifeTable(convert(frame), age="age", year=None, by=example.table.by, rate="rate")
    assert table.to_frame().to_dict("list") == frame.to_dict("list")


def test_prepare(example, convert):
    patients = example.patients
    kept = fpm.prepare(convert(patients), **COLUMNS, sex="sex", patient="id", period=(2010, 2012))
    wanted = patients["diagnosis"].dt.year.between(2010, 2012) & (patients["age"] < 100)
    assert kept.data["id"].tolist() == patients["id"][wanted].tolist()


def test_predictions_and_averages(example, fit, convert):
    new = example.patients.head(5)

    def estimates(frame):
        results = fit.predict(frame, [1], "all_cause_survival"), fit.standardize([1], over=frame)
        return np.concatenate([result.to_frame()["estimate"] for result in results])

    np.testing.assert_array_equal(estimates(convert(new)), estimates(new))


def test_the_types_of_polars():
    frame = as_frame(
        pl.DataFrame(
            {
                "id": [2**53 + 1, None],
                "stage": pl.Series(["II", None], dtype=pl.Enum(["II", "I"])),
                "dx": pl.Series(["2005-03-21", None]).str.to_date(),
                "age": pl.Series(["67.5", None]).cast(pl.Decimal(4, 1)),
            }
        )
    )
    assert [frame[name][0] for name in frame] == [2**53 + 1, "II", pd.Timestamp("2005-03-21"), 67.5]
    assert frame.iloc[1].isna().all()
    assert list(frame["stage"].cat.categories) == ["II", "I"]


def test_a_path_in_place_of_a_frame_points_to_the_reader():
    with pytest.raises(FpmError, match=r"fpm\.read_data"):
        fpm.prepare("patients.csv", age="age")
