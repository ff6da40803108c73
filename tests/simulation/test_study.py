import io
import sys
import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fpm
from fpm import running
from fpm.simulation import draw_cohort, run_study
from tests.support import simulated


def scripted(values):
    """A draw that hands out these values in turn, so that results can be worked by hand."""
    return partial(next, iter(values))


def interval(value):
    return pd.DataFrame({"estimate": [value], "se": 0.5, "lower": value - 1, "upper": value + 1})


def test_measures_match_a_hand_calculation():
    study = run_study(scripted([1.0, 2.0, 3.0, 6.0]), {"m": interval}, 2, n_replicates=4)
    assert study.to_frame().iloc[0].to_dict() == pytest.approx(
        {
            "method": "m", "truth": 2, "used": 4, "failed": 0, "no_limits": 0,
            "bias": 1, "bias_mcse": (14 / 3 / 4) ** 0.5, "sd": (14 / 3) ** 0.5, "mean_se": 0.5,
            "mse": 4.5, "mse_mcse": (177 / 3 / 4) ** 0.5,
            "coverage": 0.75, "coverage_mcse": (0.75 * 0.25 / 4) ** 0.5,
        }
    )  # fmt: skip
    assert study.notes == ()
    assert study.problems().empty


def test_marks_that_differ_between_replicates_do_not_part_their_rows():
    def marked(value):
        return interval(value).assign(extrapolated=value > 2, fmi=value / 10, df=10 * value)

    frame = run_study(scripted([1.0, 2.0, 3.0, 6.0]), {"m": marked}, 2, n_replicates=4).to_frame()
    assert frame[["used", "bias"]].to_numpy().tolist() == [[4, 1]]


def test_a_shrunken_mean_has_its_theoretical_bias_error_and_coverage():
    methods = {"m": lambda value: interval(0.8 * value)}
    study = run_study(lambda random: random.normal(2, 0.5), methods, 2, n_replicates=200)
    row = study.to_frame().iloc[0]
    theory = {"bias": -0.4, "mse": 0.32, "coverage": stats.norm.cdf(3.5) - stats.norm.cdf(-1.5)}
    for name, value in theory.items():
        assert abs(row[name] - value) < 3 * row[f"{name}_mcse"]


def test_each_replicate_can_be_drawn_again_alone():
    study = run_study(lambda random: random.normal(), {"m": interval}, 0, n_replicates=3, seed=9)
    alone = [np.random.default_rng(np.random.SeedSequence(9, spawn_key=[i])) for i in range(3)]
    assert study.replicates()["estimate"].tolist() == [random.normal() for random in alone]


def fragile(value):
    if value == 1:
        raise fpm.FpmError("Too few deaths.")
    if value == 2:
        warnings.warn("Take care.", fpm.FpmWarning, stacklevel=1)
    return interval(np.nan if value == 3 else value).assign(lower=np.nan if value == 4 else 1.5)


def test_failures_are_counted_and_shown():
    methods = {"fragile": fragile, "sound": interval}
    with pytest.warns(fpm.FpmWarning, match="fragile: 2 failed, 1 lacked limits, 1 warned") as seen:
        study = run_study(scripted([1.0, 2.0, 3.0, 4.0, 6.0]), methods, 2, n_replicates=5)
    assert len(seen) == 1
    columns = ["used", "failed", "no_limits", "bias", "coverage"]
    assert study.to_frame()[columns].to_numpy().tolist() == [[3, 2, 1, 2, 1], [5, 0, 0, 1.2, 0.6]]
    assert study.problems().to_numpy().tolist() == [
        [0, "fragile", "failure", "Too few deaths."],
        [1, "fragile", "warning", "Take care."],
        [2, "fragile", "failure", "1 of 1 estimates are NaN or infinite."],
    ]
    rows = study.replicates().query("method == 'fragile'")
    np.testing.assert_array_equal(rows["estimate"], [np.nan, 2, np.nan, 4, 6])
    for text in (repr(study), study._repr_html_()):
        assert "2 failed" in text
        assert "no_limits" in text


def test_a_method_that_always_fails_keeps_a_row():
    methods = {"never": lambda _: fragile(1), "sound": interval}
    with pytest.warns(fpm.FpmWarning, match="never: 2 failed"):
        frame = run_study(scripted([1.0, 2.0]), methods, 2, n_replicates=2).to_frame()
    assert frame["failed"].tolist() == [2, 0]
    assert frame["bias"].isna().tolist() == [True, False]


def test_a_failed_draw_fails_every_method():
    values = iter([1.0, 5.0, 6.0])
    with pytest.warns(fpm.FpmWarning, match="a: 1 failed.*b: 1 failed"):
        study = run_study(lambda _: fragile(next(values)), {"a": abs, "b": abs}, 2, n_replicates=3)
    assert study.to_frame()["bias"].tolist() == [3.5, 3.5]


def test_rows_are_matched_by_name_and_an_absent_one_has_failed():
    frames = [
        pd.DataFrame({"stage": ["II"], "time": 5.0, "estimate": [21.0]}),
        pd.DataFrame({"stage": pd.Categorical(["I", "II"]), "time": 5.0, "estimate": [12, 23]}),
        pd.DataFrame({"stage": ["II", "I"], "time": 5.0, "estimate": [25.0, 12.0]}),
    ]
    truth = pd.DataFrame({"time": 5, "stage": ["I", "III", "II"], "truth": [10, 30, 20]})
    with pytest.warns(fpm.FpmWarning, match="m: 1 failed, of 3"):
        study = run_study(scripted(frames), {"m": lambda frame: frame}, truth, n_replicates=3)
    frame = study.to_frame()
    found = frame[["stage", "bias", "failed"]].to_numpy().tolist()
    assert found == [["II", 3, 0], ["I", 2, 1]]
    assert frame["coverage"].isna().all()


def test_each_method_may_have_its_own_truth():
    truth = pd.DataFrame({"method": ["b", "a"], "truth": [0, 1]})
    study = run_study(scripted([1.0, 3.0]), {"a": interval, "b": interval}, truth, n_replicates=2)
    assert study.to_frame()["bias"].tolist() == [1, 2]


def test_a_fit_supplies_the_data_and_the_truth():
    cohort = simulated.cohort()
    fit = fpm.Model(cohort, "age", df=1).fit()
    asked = {"times": [1, 5], "by": "sex"}
    truth = fit.meansurv(**asked)
    study = run_study(
        lambda random: draw_cohort(cohort.data, fit, max_time=5, seed=random),
        {"Pohar Perme": partial(fpm.estimate, **asked)}, truth, n_replicates=20,
    )  # fmt: skip
    frame = study.to_frame()
    np.testing.assert_array_equal(frame["truth"], truth.to_frame()["estimate"])
    assert (abs(frame["bias"]) < 3 * frame["bias_mcse"]).all()


def test_the_numbers_of_a_fit_that_did_not_converge_are_not_used():
    cohort = simulated.cohort()
    sound = fpm.Model(cohort, df=1).fit()
    with pytest.warns(fpm.ConvergenceWarning):
        stopped = fpm.Model(cohort, df=1).fit(max_iterations=1)
    with pytest.warns(fpm.FpmWarning, match="1 failed"):
        study = run_study(
            scripted([stopped, sound]), {"m": lambda fit: fit.meansurv(5)}, {5: 0.5}, n_replicates=2
        )
    assert study.replicates()["estimate"].isna().tolist() == [True, False]
    assert study.problems()["message"][0] == "The fit did not converge."


def test_a_mistake_in_the_code_stops_the_study():
    with pytest.raises(ZeroDivisionError):
        run_study(scripted([1, 0]), {"m": lambda value: interval(1 / value)}, 0, n_replicates=2)


def test_progress_shows_in_a_terminal(monkeypatch):
    stream = io.StringIO()
    stream.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(running, "SECONDS_BEFORE_BAR", 0)
    run_study(lambda _: 1.0, {"m": interval}, 0, n_replicates=3)
    assert "Simulating" in stream.getvalue()


def returning(**columns):
    return {"methods": {"m": lambda _: pd.DataFrame(columns)}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"draw": 3}, "draw must be a function"),
        ({"methods": interval}, "must map names to functions"),
        ({"methods": {}}, "must map names to functions"),
        ({"methods": {"m": float}}, "must return Estimates"),
        ({"methods": {"m": lambda _: fragile(1)}}, "Every replicate failed.*Too few deaths"),
        ({"truth": [1, 2]}, "truth must be"),
        ({"truth": np.nan}, "finite number"),
        ({"truth": pd.DataFrame({"truth": [1, 2]})}, "several values"),
        ({"truth": {5: 1}}, "given by 'time'"),
        ({"n_replicates": 1}, "n_replicates"),
        ({"n_jobs": 0}, "n_jobs"),
        ({"replicates": 5}, "Did you mean 'n_replicates'"),
        (returning(time=[1, 5], estimate=1), "differ by 'time', but truth does not"),
        (returning(time=[1, 5], estimate=1) | {"truth": {1: 0}}, "no value for time=5"),
        (returning(estimate=[1, 2]), "no column tells apart"),
        (returning(estimate=["a"]), "must return numbers"),
        (returning(estimate=[1], lower=0), "both 'lower' and 'upper'"),
        (returning(estimate=[1], method="a"), "Rename"),
    ],
)
def test_bad_input_is_refused(changes, message):
    good = {"draw": lambda _: 1.0, "methods": {"m": interval}, "truth": 0, "n_replicates": 2}
    with pytest.raises(fpm.FpmError, match=message):
        run_study(**good | changes)


def test_a_wrong_truth_is_refused_after_one_replicate():
    drawn = []
    with pytest.raises(fpm.FpmError, match="given by 'time'"):
        run_study(lambda _: drawn.append(1) or 1.0, {"m": interval}, {5: 1})
    assert drawn == [1]
