"""The rows of the grid: ways to write down the same simulated patients."""

import functools
import itertools
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import fpm
from tests.support import simulated

START, END = pd.Timestamp("2004-01-01"), pd.Timestamp("2012-12-31")
STAGES = {1: "I", 2: "II", 3: "III"}
DAY = pd.Timedelta(days=1)
TABLE = simulated.life_table()
WAYS = {}


@dataclass(eq=False)
class Writing:
    """A cohort, and how it spells a column or a stage."""

    cohort: fpm.Cohort
    names: dict = field(default_factory=dict)
    stages: dict = field(default_factory=dict)
    stored: bool = False

    def name(self, column):
        return self.names.get(column, column)

    def term(self, column):
        return f"`{self.names[column]}`" if column in self.names else column

    def stage(self, label):
        return self.stages.get(label, label)


@functools.cache
def _distinct():
    drawn = simulated.patients(520, seed=2)
    diagnosis = pd.Timestamp("2000-01-01") + ((drawn.year - 2000) * 365).round() * DAY
    frame = drawn[["sex", "stage", "dead"]].assign(
        age=(drawn.age * 4 // 1) / 4,
        diagnosis=diagnosis,
        exit=diagnosis + np.ceil(drawn.t * 365) * DAY,
        size=drawn.index % 7 + 1,
        clinic=drawn.index % 60,
        copies=drawn.index % 3 + 1,
    )
    return frame.astype({"stage": object})


def patients():
    """Some patients are identical, so that they can also be written with frequency weights."""
    frame = _distinct()
    return frame.loc[frame.index.repeat(frame.copies)].reset_index(drop=True)


def cohort_of(frame, windowed, **keywords):
    columns = {"diagnosis": "diagnosis", "exit": "exit", "event": "dead", "age": "age"}
    cohort = fpm.Cohort(frame, TABLE, max_time=8, **{**columns, **keywords})
    return cohort.period(START, END) if windowed else cohort


def way(function):
    WAYS[function.__name__] = function
    return function


def of_the_frame(change):
    """A way that changes only the frame."""
    WAYS[change.__name__] = lambda windowed: Writing(cohort_of(change(patients()), windowed))


def plain(windowed):
    return Writing(cohort_of(patients(), windowed))


@of_the_frame
def shuffled(frame):
    return frame.sample(frac=1, random_state=0)


@of_the_frame
def another_index(frame):
    return frame.set_axis([f"p{row % 5}" for row in range(len(frame))])


@way
def split_at_random_times(windowed):
    frame, random = patients().assign(who=lambda f: f.index), np.random.default_rng(0)
    days = (frame.exit - frame.diagnosis).dt.days.to_numpy()
    cuts = np.sort(random.integers(0, days, (3, len(frame))), axis=0)
    edges = [frame.diagnosis, *(frame.diagnosis + cut * DAY for cut in cuts), frame.exit]
    rows = pd.concat(
        frame.assign(start=start, exit=end, dead=frame.dead * (end == frame.exit))[start < end]
        for start, end in itertools.pairwise(edges)
    )
    rows = rows.sample(frac=1, random_state=1)
    return Writing(cohort_of(rows, windowed, id="who", entry="start"))


@way
def frequency_weights(windowed):
    return Writing(cohort_of(_distinct(), windowed, weights="copies", weight_type="frequency"))


@way
def entry_for_a_window(windowed):
    frame = patients().assign(start=lambda f: f.diagnosis)
    if windowed:
        frame = frame.assign(
            start=frame.diagnosis.clip(lower=START),
            exit=frame.exit.clip(upper=END),
            dead=frame.dead * (frame.exit <= END),
        )
    return Writing(cohort_of(frame[frame.exit > frame.start], False, entry="start"))


@way
def whole_years(windowed):
    cohort = cohort_of(patients(), False)
    return Writing(cohort.period(years=(START.year, END.year)) if windowed else cohort)


def _with_strangers():
    """Others to leave out again, some of whom have no value in the column that tells them."""
    others = patients()[::4].assign(dead=0, site=lambda f: np.where(f.sex == 1, "lung", None))
    return pd.concat([others, patients().assign(site="colon")])


@way
def query_before_the_window(windowed):
    cohort = cohort_of(_with_strangers(), False).query("site == 'colon'")
    return Writing(cohort.period(START, END) if windowed else cohort)


@way
def query_after_the_window(windowed):
    return Writing(cohort_of(_with_strangers(), windowed).query("site == 'colon'"))


@way
def not_equal_as_the_complement(windowed):
    frame = _with_strangers()
    # The patients wanted are those who are not of the lung: their site is missing or another.
    site = np.where(frame.site == "colon", np.where(frame.sex == 1, "colon", None), "lung")
    frame = frame.assign(site=pd.array(site, dtype="string"))
    return Writing(cohort_of(frame, windowed).query("site != 'lung'"))


def _coded():
    return patients().assign(stage=lambda f: f.stage.map({v: k for k, v in STAGES.items()}))


@way
def codes(windowed):
    return Writing(cohort_of(_coded(), windowed), stages={v: k for k, v in STAGES.items()})


@way
def labelled_codes(windowed):
    frame = _coded()
    frame.attrs["value_labels"] = {"stage": STAGES, "sex": {1: "Male", 2: "Female"}}
    return Writing(cohort_of(frame, windowed))


@of_the_frame
def categories(frame):
    stage = pd.Categorical(frame.stage, ["0", *STAGES.values(), "X"], ordered=True)
    return frame.astype({"sex": "category", "clinic": "category"}).assign(stage=stage)


@of_the_frame
def floats(frame):
    return frame.astype(dict.fromkeys(["age", "sex", "size", "dead", "clinic"], np.float32))


@of_the_frame
def small_integers(frame):
    return frame.astype(dict.fromkeys(["sex", "size", "dead", "clinic"], np.int8))


@of_the_frame
def objects(frame):
    return frame.astype(object)


@of_the_frame
def nullable(frame):
    return frame.convert_dtypes()


@of_the_frame
def arrow(frame):
    return frame.convert_dtypes(dtype_backend="pyarrow")


@way
def awkward_names(windowed):
    names = {"age": "âge (years)", "stage": "class", "size": "time", "sex": "Gender"}
    frame = patients().rename(columns=names)
    return Writing(cohort_of(frame, windowed, age=names["age"]), names)


@way
def durations(windowed):
    frame = patients().assign(days=lambda f: (f.exit - f.diagnosis).dt.days)
    return Writing(cohort_of(frame, windowed, exit=None, time="days", time_unit="days"))


@way
def saved_and_loaded(windowed):
    return Writing(cohort_of(patients(), windowed), stored=True)
