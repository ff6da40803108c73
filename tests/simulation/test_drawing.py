import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fpm
from fpm.simulation import draw_cohort
from tests.support import simulated
from tests.support.marks import beyond_follow_up

PLACE = {"age": "age", "year": "year"}


@pytest.fixture(scope="module")
def table():
    return simulated.life_table()


def people(n=300):
    return simulated.patients(n)[["age", "year", "sex", "stage"]]


def exponentials(seed, n):
    """The targets of disease, other causes and loss that a generator hands to the draw."""
    return np.random.default_rng(seed).standard_exponential((3, n))


def weibull(time, patients):
    return 0.2 * time**0.5 * np.exp(0.03 * (patients["age"] - 66))


def nothing(time, _):
    return 0 * time


def test_disease_times_are_the_closed_form_inverse():
    frame = people()
    drawn = draw_cohort(frame, weibull, max_time=15, seed=np.random.default_rng(1))
    exact = (exponentials(1, 300)[0] / weibull(1, frame)) ** 2
    np.testing.assert_allclose(drawn.time, np.minimum(exact, 15), rtol=1e-9)
    np.testing.assert_array_equal(drawn.died, exact < 15)


def test_the_cured_never_die():
    drawn = draw_cohort(
        people(), lambda t, _: 0.35 * np.minimum(t, 2), max_time=10, seed=np.random.default_rng(2)
    )
    exact = exponentials(2, 300)[0] / 0.35
    np.testing.assert_allclose(drawn.time, np.where(exact < 2, exact, 10), rtol=1e-5)


def test_other_deaths_invert_a_walk_through_the_life_table(table):
    frame = people()
    drawn = draw_cohort(frame, nothing, table, max_time=25, seed=np.random.default_rng(3), **PLACE)
    paths = zip(frame.age, frame.year, frame.sex, drawn.time, strict=True)
    walked = np.array([simulated.walked_cumulative_hazard(*path) for path in paths])
    targets, died = exponentials(3, 300)[1], drawn.died
    assert 100 < died.sum() < 280
    np.testing.assert_allclose(walked[died], targets[died], rtol=1e-10)
    assert (walked[~died] < targets[~died]).all()


def test_outcomes_follow_the_law_of_competing_risks():
    flat = fpm.LifeTable(
        pd.DataFrame({"age": range(100), "rate": 0.1}), age="age", year=None, rate="rate", per=1
    )
    drawn = draw_cohort(
        pd.DataFrame({"age": np.full(20_000, 50.5)}), lambda t, _: 0.3 * t, flat, age="age",
        loss_rate=0.2, max_time=40, seed=4,
    )  # fmt: skip
    counts = drawn.data["outcome"].value_counts()[["disease", "other", "censored"]]
    assert stats.chisquare(counts, 20_000 * np.array([3, 1, 2]) / 6).pvalue > 0.01
    assert stats.kstest(drawn.time, stats.expon(scale=1 / 0.6).cdf).pvalue > 0.01
    np.testing.assert_array_equal(drawn.died, drawn.data["outcome"] != "censored")


def test_censoring_cuts_the_same_deaths_short(table):
    frame = people().assign(closes=np.linspace(0.1, 12, 300))
    common = {"max_time": 10, **PLACE}
    whole = draw_cohort(frame, weibull, table, seed=np.random.default_rng(5), **common)
    cut = draw_cohort(
        frame, weibull, table, seed=np.random.default_rng(5), end=2012.5, loss_rate=0.1,
        censoring="closes", **common,
    )  # fmt: skip
    limit = np.minimum.reduce([frame.closes, 2012.5 - frame.year, exponentials(5, 300)[2] / 0.1])
    np.testing.assert_allclose(cut.time, np.minimum(whole.time, limit), rtol=1e-12)
    np.testing.assert_array_equal(cut.died, whole.died & (whole.time < limit))


def test_dates_give_the_age_and_the_end_of_follow_up(table):
    frame = pd.DataFrame(
        {"born": pd.to_datetime(["1990-03-01"]), "dx": pd.to_datetime(["2010-03-01"]), "sex": 2}
    )
    drawn = draw_cohort(
        frame, nothing, table, birth="born", diagnosis="dx", end="2010-03-31", max_time=5, seed=0
    )
    assert drawn.time[0] == pytest.approx(30 / 365.24)
    assert drawn.age[0] == pytest.approx(7305 / 365.24)


def test_a_seed_fixes_the_draw_and_the_frame_is_left_alone(table):
    frame = people().set_axis(range(600, 0, -2))
    before = frame.copy()
    first, again, other = (
        draw_cohort(frame, weibull, table, max_time=5, seed=seed, **PLACE) for seed in (1, 1, 2)
    )
    pd.testing.assert_frame_equal(first.data, again.data)
    pd.testing.assert_frame_equal(frame, before)
    np.testing.assert_array_equal(first.data["age"], frame["age"])
    assert (first.time != other.time).mean() > 0.5


@beyond_follow_up
@pytest.mark.parametrize("scale", ["hazard", "odds", "probit"])
def test_times_from_a_fit_meet_its_predicted_curves(scale):
    data = simulated.patients(3000).assign(shift=lambda frame: 0.1 * frame["sex"])
    model = fpm.Model(
        simulated.cohort(data), "age + C(stage)", df=2, tvc="age", df_tvc=1, scale=scale,
        offset="shift",
    )  # fmt: skip
    fit, frame = model.fit(), data.drop(columns=["t", "dead"]).head(120)
    drawn = draw_cohort(frame, fit, max_time=8, seed=np.random.default_rng(6))
    curves = fit.predict(frame, drawn.time).to_frame()["estimate"].to_numpy()
    at_exit, targets = np.diag(curves.reshape(120, 120)), np.exp(-exponentials(6, 120)[0])
    disease = (drawn.data["outcome"] == "disease").to_numpy()
    assert set(drawn.data["outcome"]) == {"disease", "other", "censored"}
    np.testing.assert_allclose(at_exit[disease], targets[disease], rtol=1e-8)
    assert (at_exit[~disease] > targets[~disease]).all()


def test_a_model_recovers_the_fit_that_it_was_drawn_from():
    fit = fpm.Model(simulated.cohort(), "age + C(stage)", df=1).fit()
    drawn = draw_cohort(people(20_000), fit, max_time=10, seed=7)
    again = fpm.Model(drawn, "age + C(stage)", df=1).fit()
    rows = {"age": [50, 80], "stage": ["I", "III"]}
    truth, found = (each.predict(rows, [1, 8]).to_frame() for each in (fit, again))
    assert (abs(found["estimate"] - truth["estimate"]) < 3 * found["se"]).all()


def test_a_fitted_curve_that_rises_is_drawn_from_its_lowest_value_so_far():
    # After two years these patients die less often than the life table expects.
    data = simulated.patients()
    data["dead"] *= (data["t"] < 2) | (data.index % 8 == 0)
    fit = fpm.Model(simulated.cohort(data, simulated.life_table(2)), df=4).fit()
    assert "negative" in fit.notes[0]
    frame = pd.DataFrame({"age": np.full(20_000, 1.0), "year": 2000.0, "sex": 1})
    grid = np.geomspace(1e-9, 9, 3000)
    with pytest.warns(fpm.NegativeHazardWarning):
        curve = fit.predict(frame.head(1), grid).to_frame()["estimate"].to_numpy()
    lowest = np.minimum.accumulate(curve)
    assert curve[-1] - lowest[-1] > 0.03
    with pytest.warns(fpm.NegativeHazardWarning, match="lowest value reached so far"):
        drawn = draw_cohort(frame, fit, max_time=9, seed=0)
    assert abs((drawn.data["outcome"] != "disease").mean() - lowest[-1]) < 0.01


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"net": lambda t, _: np.exp(-t)}, "not 0 at time 0"),
        ({"net": lambda t, _: -t}, "negative or missing"),
        ({"net": lambda t, _: t * np.exp(-t)}, "falls over time"),
        ({"net": lambda t, _: 0.0}, "one value for each patient"),
        ({"net": 0.2}, "must be a Fit, or a function"),
        ({"table": "rates.csv"}, "must be a LifeTable"),
        ({"age": None}, "name them with age= or birth="),
        ({"year": None}, "name it with diagnosis= or year="),
        ({"birth": "age"}, "not both"),
        ({"end": 2003}, "not after the diagnosis"),
        ({"end": "2030-01-01"}, "needs diagnosis="),
        ({"loss_rate": -1}, "loss_rate"),
        ({"max_time": 3650}, "in years"),
        ({"seed": None}, "seed must be a whole number"),
        ({"censoring": "closes"}, "closes"),
        ({"patients": people().head(0)}, "no rows"),
        ({"patients": people().assign(age=np.nan)}, "age"),
        ({"patients": people().assign(c=np.nan), "censoring": "c"}, "'c'"),
        ({"patients": people().assign(c=0), "censoring": "c"}, "not a positive time"),
        ({"patients": people().assign(time=50), "net": nothing, "age": "time"}, "overwrite"),
    ],
)
def test_bad_input_is_refused(table, changes, message):
    good = {"patients": people(), "net": weibull, "table": table, "max_time": 5, "seed": 0}
    with pytest.raises(fpm.FpmError, match=message):
        draw_cohort(**{**good, **PLACE, **changes})
