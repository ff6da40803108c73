"""Everything that works on a `Fit` works on each of the three models."""

import hashlib
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import simpson

import fpm
from fpm.errors import collected
from fpm.fitting.inference import parts_of
from fpm.measures import CURVES
from tests.support import simulated
from tests.support.numerical import numerical_delta_se, values

PATIENTS = {"age": [55.5, 72.5], "sex": [2, 1], "stage": ["I", "III"], "year": 2004.5}
MEASURES = ["net_survival", "excess_hazard", "crude_disease", "life_years_lost"]


def answers(fit):
    """Return estimates and standard errors that depend on every part of a fit."""
    result = fit.standardize([1, 5], by="sex")
    return np.concatenate([values(result), values(result, "se"), [fit.llf, fit.edf], fit.knots])


@pytest.mark.parametrize("measure", sorted(set(CURVES) - {"uncured_survival"}))
def test_an_average_of_one_patient_is_their_prediction(fit, measure):
    one = pd.DataFrame(PATIENTS).head(1)
    with collected():
        alone, averaged = (
            fit.predict(one, [1, 5], measure),
            fit.standardize([1, 5], measure, over=one),
        )
    for column in ("estimate", "se"):
        assert values(alone, column) == pytest.approx(values(averaged, column), rel=1e-4, abs=1e-9)


def test_delta_method_equals_numerical_derivatives(fit):
    def ask(moved):
        with collected():
            return moved.standardize([2, 14], MEASURES[:2], over=pd.DataFrame(PATIENTS), given=0.5)

    assert values(ask(fit), "se") == pytest.approx(numerical_delta_se(fit, ask), rel=1e-5)


def test_the_hazard_integrates_to_the_cumulative_hazard(fit):
    times = np.geomspace(0.5, 30, 801)
    with collected():
        hazard = values(fit.predict(PATIENTS, times, "excess_hazard")).reshape(2, -1)
        cumulative = values(fit.predict(PATIENTS, 30, "cumulative_excess_hazard", given=0.5))
    assert simpson(hazard, x=times) == pytest.approx(cumulative, abs=1e-5)
    fitted = parts_of(fit).fitted
    profiles = fitted.profiles(fitted.read_patients(PATIENTS, "data"), None)
    own_times = fitted.predictor.cumulative_for(profiles)
    assert own_times(np.full(2, 30.0)) - own_times(np.full(2, 0.5)) == pytest.approx(cumulative)


def test_it_follows_pohar_perme_and_passes_the_check(fit, cohort):
    keywords = {"standard": "icss1", "by": "sex"}
    with collected():
        model, empirical = (
            fit.standardize([1, 5], **keywords),
            fpm.estimate(cohort, [1, 5], **keywords),
        )
    assert (np.abs(values(model) - values(empirical)) < 1.5 * values(empirical, "se")).all()
    assert not fpm.check(fit, by="sex").rejected


def test_the_three_variances_agree(fit):
    delta = values(fit.standardize([1, 5]), "se")
    assert values(fit.standardize([1, 5], variance="sandwich"), "se") == pytest.approx(
        delta, rel=0.12
    )
    bootstrap = fit.standardize([1, 5], variance="bootstrap", n_boot=40)
    assert values(bootstrap, "se") == pytest.approx(delta, rel=0.3)


def test_reference_adjustment_contrasts_and_centiles(fit):
    adjusted = fit.standardize(5, "all_cause_death", reference=simulated.life_table(2.0))
    assert values(adjusted) > values(fit.standardize(5, "all_cause_death"))
    by_sex = fit.standardize(5, by="sex")
    assert values(by_sex.contrast("sex", 1))[-1] == pytest.approx(np.diff(values(by_sex))[0])
    median = values(fit.centiles(50))[0]
    assert values(fit.standardize(median)) == pytest.approx(0.5)


def test_it_plots_and_prints(fit):
    import matplotlib.pyplot as plt

    assert fit.standardize(np.linspace(0, 8, 9), by="sex").plot() is not None
    plt.close("all")
    assert "excess hazard" in str(fit)
    assert fit.aic == pytest.approx(2 * fit.edf - 2 * fit.llf)


def test_shuffled_rows_give_the_same_fit(fit, fitter):
    shuffled = simulated.patients().sample(frac=1, random_state=0)
    assert answers(fitter(simulated.cohort(shuffled))) == pytest.approx(answers(fit), rel=1e-6)


def test_split_rows_give_the_same_fit(fit, fitter):
    frame = simulated.patients().assign(t0=0.0, patient=range(1500))
    halves = [frame.assign(t=frame.t / 3, dead=0), frame.assign(t0=frame.t / 3)]
    split = simulated.cohort(pd.concat(halves, ignore_index=True), entry="t0", id="patient")
    assert answers(fitter(split)) == pytest.approx(answers(fit), rel=1e-6)


def test_frequency_weights_are_repeated_rows(fitter):
    frame = simulated.patients(600).assign(w=np.resize([1, 3, 2], 600))
    weighted = fitter(simulated.cohort(frame, weights="w", weight_type="frequency"))
    repeated = fitter(simulated.cohort(frame.loc[frame.index.repeat(frame.w)].reset_index()))
    assert answers(weighted) == pytest.approx(answers(repeated), rel=1e-6)


def test_the_unit_of_sampling_weights_changes_no_estimate(fitter):
    frame = simulated.patients(600).assign(w=np.resize([1, 3, 2], 600))
    first, second = (
        fitter(
            simulated.cohort(frame.assign(w=frame.w * unit), weights="w", weight_type="sampling")
        )
        for unit in (1, 250)
    )
    assert answers(first)[:8] == pytest.approx(answers(second)[:8], rel=1e-6)


def test_labels_in_another_order_give_the_same_fit(fit, fitter):
    frame = simulated.patients()
    frame["stage"] = frame.stage.map({"I": "localised", "II": "regional", "III": "distant"})
    assert answers(fitter(simulated.cohort(frame))) == pytest.approx(answers(fit), rel=1e-6)


def test_a_saved_or_pickled_fit_predicts_the_same(fit, tmp_path):
    fit.save(tmp_path / "model.json")
    expected = fit.predict(PATIENTS, [1, 5], MEASURES).to_frame()
    for opened in (fpm.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(fit))):
        pd.testing.assert_frame_equal(
            opened.predict(PATIENTS, [1, 5], MEASURES).to_frame(), expected
        )
        assert (str(opened), opened.edf, opened.laml) == (str(fit), fit.edf, fit.laml)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("recipes", {"$array": [[0], [10**9]]}), ("recipes", {"$array": [[-1]]}),
        ("time_of", {"$array": [0.5]}), ("column_of", {"$array": []}), ("fineness", 10**9),
        ("fineness", 0), ("clock", "sundial"), ("time_splines", []), ("margins", [[99, {}]]),
        ("first_levels", [{"$array": [10**6]}]),
    ],
)  # fmt: skip
def test_an_edited_file_is_refused(fit, tmp_path, key, value):
    fit.save(path := tmp_path / "model.json")
    document = json.loads(path.read_text())
    model = document["model"]
    model.get("groups", [model])[0]["basis"][key] = value
    document["sha256"] = hashlib.sha256(json.dumps(model, sort_keys=True).encode()).hexdigest()
    path.write_text(json.dumps(document))
    with pytest.raises(fpm.FpmError, match="damaged"):
        fpm.load(path)
