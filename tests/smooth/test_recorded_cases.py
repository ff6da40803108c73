"""The published Stata result and the recorded survPen runs of log-hazard and penalised models."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.errors import collected
from fpm.fitting.assembly import Variance, assemble
from fpm.fitting.model import setup_of
from fpm.model.splines import Spline
from tests.support.shared import data_path, read_case, read_stata, shared_path

CASES = {}


def case(folder):
    def register(function):
        CASES[folder, function.__name__] = function
        return function

    return register


def finnish(name, period=False):
    """Prepare the rows as the cases did, with the expected rate at exit as a column."""
    data = read_stata(name)
    end = data.exit.clip(upper=pd.Timestamp("1994-12-31")) if period else data.exit
    followed = (end - data.dx).dt.days / 365.24
    start = (pd.Timestamp("1990-01-01") - data.dx).dt.days.clip(lower=0) / 365.24
    data = data.assign(
        t=followed.clip(upper=10), t0=start * period, female=(data.sex == 2) * 1,
        dead=(data.status.isin([1, 2]) & (data.exit <= end) & (followed <= 10)) * 1,
    ).query("t > t0")  # fmt: skip
    cells = [data.sex, np.floor(data.age + data.t).clip(upper=99), np.floor(data.yydx + data.t)]
    rates = read_stata("popmort.dta").set_index(["sex", "_age", "_year"])["rate"]
    data = data.assign(rate=rates.reindex(pd.MultiIndex.from_arrays(cells)).to_numpy())
    columns = ["t", "t0", "dead", "rate", "age", "agegrp", "female", "stage", "yydx"]
    return fpm.Cohort(data[columns], time="t", entry="t0", event="dead", expected_rate="rate")


def predictions(fit, at, prefix=""):
    """Predict each row of `at` at its own time."""
    rows, results = pd.DataFrame(at), {}
    rows = rows.astype({name: int for name in ("agegrp", "stage", "yydx") if name in rows})
    times, place = np.unique(rows.pop("time"), return_inverse=True)
    for name, measure, scale in (
        ("log_excess_hazard", "excess_hazard", np.log), ("net_survival", "net_survival", np.array),
    ):  # fmt: skip
        # The cases ask about some patients after the follow-up of those like them has ended.
        with collected():
            frame = fit.predict(rows, times, measure).to_frame()
        own = frame.iloc[np.arange(len(rows)) * len(times) + place]
        results[prefix + name] = {key: scale(own[key]) for key in ("estimate", "lower", "upper")}
    return results


def effect(fit, name):
    return {"coef": fit.params[name], "se": fit.bse[name]}


def counts(cohort):
    return {"rows": len(cohort), "events": cohort.died.sum()}


def unpenalised(fits, recorded):
    cohort = next(iter(fits.values())).model.cohort
    ours = {"counts": counts(cohort), "log_likelihood": {name: f.llf for name, f in fits.items()}}
    for name, fit in fits.items():
        ours["counts"][f"{name}.parameters"] = len(fit.params)
        ours[f"{name}.female"] = effect(fit, "female")
        ours |= predictions(fit, recorded["at"], f"{name}.")
    return ours


def penalised(fit, recorded, penalties):
    penalty = fit._fitted.predictor.penalty.at(fit.params.to_numpy())
    return {
        "counts": counts(fit.model.cohort) | {"parameters": len(fit.params)},
        "laml": {"value": fit.laml},
        "log_likelihood": {"plain": fit.llf, "penalised": fit.llf - penalty},
        "edf": {"total": fit.edf},
        "log_smoothing": dict(zip(penalties, np.log(fit.smoothing), strict=True)),
        **({"female": effect(fit, "female")} if "female" in fit.params else {}),
        **predictions(fit, recorded["at"]),
    }


@case("log_hazard")
def melanoma_log_hazard(recorded):
    cohort, formula = finnish("melanoma.dta"), "female + C(agegrp)"
    shared = {"scale": "log_hazard", "df": 4}
    fits = {
        "ph": fpm.Model(cohort, formula, **shared).fit(),
        "tvc": fpm.Model(cohort, formula, tvc="C(agegrp)", df_tvc=2, **shared).fit(),
    }
    return unpenalised(fits, recorded)


@case("log_hazard")
def colon_log_hazard_period(recorded):
    cohort = finnish("colon.dta", period=True)
    shared = {"scale": "log_hazard", "tvc": "age", "df_tvc": 2}
    in_time = fpm.Model(cohort, "female + age", df=5, clock="time", **shared)
    # No keyword puts the time-dependent knot at the 60th centile.
    setup, knots = setup_of(in_time), np.array(recorded["knots"]["time.time_varying.time"])
    design = dataclasses.replace(setup.design, varying={"age": Spline.raw(knots)})
    maximum = dataclasses.replace(setup, design=design).maximum()
    parts = assemble(setup.rows, Variance.of(setup.rows, "observed", None), maximum)
    fits = {
        "time": fpm.Fit(*parts, in_time),
        "log_time": fpm.Model(cohort, "female + age", df=4, **shared).fit(),
    }
    assert fits["time"].knots == pytest.approx(recorded["knots"]["time.baseline.time"])
    return unpenalised(fits, recorded)


@case("log_hazard")
def rotterdam_log_hazard_covariates(_):
    data = read_stata("rott2b.dta")
    data = data.assign(size2=(data["size"] == 2) * 1, size3=(data["size"] == 3) * 1, copies=50)
    cohort = fpm.Cohort(
        data, time="os", time_unit="months", event="osi", max_time=10, weights="copies",
        weight_type="frequency",
    )  # fmt: skip
    formula = "hormon + age + size2 + size3 + enodes + er + pr_1"
    fit = fpm.Model(cohort, formula, scale="log_hazard", convention="stpm3").fit()
    return {
        "counts": {"rows": fit.nobs, "events": 50 * cohort.died.sum()},
        "log_likelihood": {"value": fit.llf + 50 * np.log(cohort.time[cohort.died]).sum()},
        "coef": fit.params,
        "se": fit.bse,
    }


@case("penalised")
def colon_tensor_time_age(recorded):
    formula = "female + te(time, age, k=[6, 5])"
    fit = fpm.SmoothModel(finnish("colon.dta"), formula, clock="time", prior=None).fit()
    assert fit.knots == pytest.approx(recorded["knots"]["time_in_years"])
    return penalised(fit, recorded, ["time", "age"])


@case("penalised")
def datcancer_interaction_delayed_entry(recorded):
    data = pd.read_csv(data_path("datCancer.csv"))
    cohort = fpm.Cohort(data, time="fu", entry="begin", event="dead", expected_rate="rate")
    formula = "s(time, k=5) + s(age, k=5) + ti(time, age)"
    fit = fpm.SmoothModel(cohort, formula, clock="time", prior=None).fit()
    return penalised(fit, recorded, ["time", "age", "interaction:time", "interaction:age"])


@case("penalised")
def melanoma_additive(recorded):
    formula = "female + s(time) + s(age)"
    fit = fpm.SmoothModel(finnish("melanoma.dta"), formula, clock="time", prior=None).fit()
    return penalised(fit, recorded, ["time", "age"])


@case("penalised")
def melanoma_period_by_stage(recorded):
    years, ages = recorded["knots"]["time_in_years"], recorded["knots"]["age"]
    formula = f"C(stage) + s(time, by=stage, knots={years}) + s(age, knots={ages})"
    fit = fpm.SmoothModel(finnish("melanoma.dta", period=True), formula, prior=None).fit()
    return penalised(fit, recorded, [*(f"time:stage{k}" for k in range(4)), "age"])


@case("penalised")
def melanoma_random_effect(recorded):
    formula = f"age + female + s(time, knots={recorded['knots']['time_in_years']}) + re(yydx)"
    fit = fpm.SmoothModel(finnish("melanoma.dta"), formula, clock="time", prior=None).fit()
    random, fitted = fit.params.index.str.startswith("re("), fit._fitted
    without = dataclasses.replace(
        fitted,
        predictor=dataclasses.replace(
            fitted.predictor, coefficients=fit.params.to_numpy() * ~random
        ),
        covariance_root=fitted.covariance_root * ~random[:, None],
    )
    first_rows = {name: values[:3] for name, values in recorded["at"].items()}
    at_zero = predictions(dataclasses.replace(fit, _fitted=without), first_rows)
    return penalised(fit, recorded, ["time", "random_effect"]) | {
        "random_effect": {
            "sd": fit.smoothing["re(yydx)"] ** -0.5,
            "effects_1975_to_1994": fit.params[random],
        },
        "net_survival_effect_zero": at_zero["net_survival"],
    }


@pytest.mark.parametrize(("folder", "name"), CASES)
def test_recorded_case(folder, name):
    recorded = read_case(folder, name)
    ours = CASES[folder, name](recorded)
    for block, expected in recorded["expected"].items():
        for key, value in expected.items():
            np.testing.assert_allclose(
                ours[block][key], value, rtol=0, atol=recorded["tolerance"][block],
                err_msg=f"{name}: {block} {key}",
            )  # fmt: skip


def test_every_recorded_case_is_tested():
    folders = ("log_hazard", "penalised")
    files = [path for name in folders for path in shared_path("reference", name).glob("*.json")]
    assert {(path.parent.name, path.stem) for path in files} == set(CASES)
