"""A vital status is never read backwards without a word, and sound ones raise no alarm."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.advice import Option
from fpm.errors import FpmError, FpmWarning
from tests.support import simulated

TABLE = simulated.life_table()
CLOSING = 2020.0


def registry(n, seed=0, excess=0.1, ratio=1.0, lost=0.01, recruited=(2010, 2015)):
    """Simulate patients with constant hazards, followed until one closing date."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": random.uniform(50, 85, n), "sex": random.integers(1, 3, n)})
    frame["year"] = random.uniform(*recruited, n)
    rate = excess + ratio * simulated.true_rate(frame.age + 4, frame.year + 4, frame.sex)
    death = random.exponential(1 / rate)
    end = np.minimum(CLOSING - frame.year, random.exponential(1 / lost, n))
    return frame.assign(t=np.minimum(death, end), status=(death < end).astype(int))


def as_date(years):
    return pd.Timestamp("2000-01-01") + pd.to_timedelta(np.rint((years - 2000) * 365.24), unit="D")


def dates(frame):
    dated = frame.assign(dx=as_date(frame.year), exit=as_date(frame.year + frame.t))
    return dated, {"diagnosis": "dx", "exit": "exit"}


def last_contacts(frame):
    earlier = np.random.default_rng(1).uniform(size=len(frame)) * (frame.year + frame.t > 2019.99)
    return dates(frame.assign(t=np.maximum(frame.t - earlier, frame.t / 2)))


def years_and_months(frame):
    whole = frame.assign(year=np.floor(frame.year) + 0.5, t=np.floor(frame.t * 12))
    return whole, {"year": "year", "time": "t", "time_unit": "completed_months"}


def decimal_years(frame):
    return frame, {"year": "year", "time": "t"}


LAYOUTS = [dates, last_contacts, years_and_months, decimal_years]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("excess", [0, 0.3])
def test_the_living_are_known_by_the_closing_date(layout, excess):
    frame, keywords = layout(registry(500, excess=excess))
    backwards = frame.assign(status=1 - frame.status)
    with pytest.raises(FpmError, match="closing date") as caught:
        fpm.Cohort(backwards, event="status", **keywords)
    blurred = layout in (last_contacts, years_and_months)
    assert caught.value.remedies == (Option("died", ... if blurred else [0]),)
    followed = fpm.Cohort(backwards, event="status", **keywords, died=[0])
    assert list(followed.died) == list(frame.status == 1)


def test_weaker_signs_are_enough_under_the_name_vital_status():
    frame, keywords = years_and_months(registry(1000, recruited=(2019, 2019.5)))
    assert len(fpm.Cohort(frame.assign(vitalStatus=frame.status), event="vitalStatus", **keywords))
    with pytest.raises(FpmError, match="nearer to the closing date") as caught:
        fpm.Cohort(frame.assign(vitalStatus=1 - frame.status), event="vitalStatus", **keywords)
    assert caught.value.remedies == (Option("died"),)


def test_the_living_are_known_by_a_common_end_of_follow_up():
    frame = registry(100)
    backwards = frame.assign(t=frame.t.clip(upper=5), status=(frame.t > 5) * 1)
    with pytest.raises(FpmError, match="very end of follow-up"):
        fpm.Cohort(backwards, event="status", time="t")
    with pytest.warns(FpmWarning, match="died= lists the deaths, and not the living"):
        assert fpm.Cohort(backwards, event="status", time="t", died=1).died.sum() == sum(
            frame.t > 5
        )


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("n", [3, 10, 40, 300])
def test_sound_cohorts_raise_no_alarm(layout, n):
    for seed, (excess, lost, recruited) in enumerate(
        (e, lost, r)
        for e in (0, 0.1, 3)
        for lost in (0.001, 0.3)
        for r in [(2010, 2015), (2017, 2020)]
    ):
        frame, keywords = layout(registry(n, seed, excess, lost=lost, recruited=recruited))
        cohort = fpm.Cohort(frame, TABLE, event="status", age="age", **keywords)
        assert cohort.died.sum() == frame.status.sum()


def split(frame):
    spans = frame.assign(id=frame.index).merge(pd.DataFrame({"t0": range(10)}), how="cross")
    spans = spans[spans.t0 < spans.t]
    return spans.assign(
        t=np.minimum(spans.t, spans.t0 + 1), status=spans.status * (spans.t <= spans.t0 + 1)
    )


@pytest.mark.parametrize("keywords", [{}, {"id": "id"}])
def test_split_rows_raise_no_alarm(keywords):
    frame = registry(1000, excess=0)
    cohort = simulated.cohort(split(frame), TABLE, event="status", entry="t0", **keywords)
    assert cohort.died.sum() == frame.status.sum()


def test_split_rows_read_backwards_name_the_true_cause():
    spans = split(registry(200))
    with pytest.raises(FpmError, match="closing date"):
        simulated.cohort(spans.assign(dead=1 - spans.status), TABLE, entry="t0", id="id")


def two_rows(name="status", values=(0, 1), labels=None, **keywords):
    frame = pd.DataFrame({"t": 1.0, name: values})
    frame.attrs["value_labels"] = {name: labels} if labels else {}
    return fpm.Cohort(frame, time="t", event=name, **keywords)


@pytest.mark.parametrize(
    ("column", "died"),
    [
        ({"name": "alive"}, [0]),
        ({"name": "isAlive", "values": [False, True]}, [0]),
        ({"name": "Censored"}, [0]),
        ({"name": "not_dead"}, [0]),
        ({"name": "vivant"}, [0]),
        ({"name": "alive_status"}, ...),
        ({"labels": {0: "Dead", 1: "Alive"}}, [0]),
        ({"labels": {0: "verstorben", 1: "lebt"}}, [0]),
        ({"labels": {0: "Deceased"}}, ...),
        ({"labels": {0: "Dead of cancer", 1: "Alive or dead of other cause"}}, ...),
        ({"name": "alive", "labels": {0: "No", 1: "Yes"}}, [0]),
        ({"values": [1, 2]}, ...),
        ({"values": [1, 2], "labels": {1: "Alive", 2: "Dead"}}, [2]),
        ({"values": ["Dead: cancer", "Lost", "Died", "Alive"]}, ["Dead: cancer", "Died"]),
        ({"values": ["Dead", "Alive", "Other causes"]}, ...),
    ],
)
def test_a_code_of_death_is_offered_only_where_the_file_tells(column, died):
    with pytest.raises(FpmError) as caught:
        two_rows(**column)
    assert caught.value.remedies == (Option("died", died),)


@pytest.mark.parametrize(
    "column",
    [
        *({"name": name} for name in ("dead", "cens", "surv", "vital_status", "dead_or_alive")),
        {"name": "alive", "labels": {0: "Alive", 1: "Dead"}},
        {"labels": {0: "Not dead", 1: "Dead"}},
        {"labels": {0: "Alive or dead of other cause", 1: "Dead of cancer"}},
        {"name": "alive", "died": 1},
    ],
)
def test_the_summary_says_that_one_was_taken_as_death(column):
    cohort = two_rows(**column)
    assert list(cohort.died) == [False, True]
    assert ": dead if 1" in cohort.summary() and "; censored if 0" in cohort.summary()


def test_the_summary_names_the_code_of_death_even_if_nobody_died():
    assert "dead if 1 (in no row); censored if 0" in two_rows(values=[0, 0]).summary()


def test_far_fewer_deaths_than_the_life_table_expects():
    frame = registry(400, excess=0, ratio=0.2)
    rows = zip(frame.age, frame.year, frame.sex, frame.t, strict=True)
    expected = sum(simulated.walked_cumulative_hazard(*row) for row in rows)
    message = f"{frame.status.sum()} deaths, where the life table expects {expected:.0f} "
    with pytest.warns(FpmWarning, match=message):
        assert message in simulated.cohort(frame, TABLE, event="status").summary()


def test_patients_somewhat_healthier_than_the_population_raise_no_alarm():
    frame = registry(20_000, excess=0, ratio=0.7)
    assert "expects" not in simulated.cohort(frame, TABLE, event="status").summary()


def test_a_sampling_weight_is_no_evidence_of_too_few_deaths():
    frame = registry(8).assign(status=0, w=100)
    keywords = {"event": "status", "weights": "w"}
    assert len(simulated.cohort(frame, TABLE, **keywords, weight_type="sampling")) == 8
    with pytest.warns(FpmWarning, match="0 deaths"):
        simulated.cohort(frame, TABLE, **keywords, weight_type="frequency")
