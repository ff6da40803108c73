"""The log-hazard scale, the automatic model, and the fall-back on it."""

import pandas as pd
import pytest

import fpm
from fpm.errors import collected
from tests.cli.reading import Report, assert_the_script_repeats_the_files
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.FpmWarning")

FELL_BACK = "The default model has no maximum"


def written():
    return pd.read_csv("out/estimates.csv").estimate.to_numpy()


def test_the_log_hazard_scale(analyse, no_pictures):
    flags = "--scale log_hazard --clock shifted_log --formula age --df 3 --times 1,5"
    assert analyse(*flags.split())[0] == 0
    cohort = simulated.cohort(simulated.patients(2000))
    fit = fpm.Model(cohort, "age", df=3, scale="log_hazard", clock="shifted_log").fit()
    assert written() == pytest.approx(values(fit.meansurv([1, 5])))
    assert_the_script_repeats_the_files(Report())
    for phrase in ("model of the log excess hazard", "spline in ln(time + 0.1) with 3 degrees"):
        assert phrase in Report().section("methods")


def test_the_automatic_model(analyse):
    status, printed, _ = analyse("--model", "auto", "--by", "stage", "--times", "1,5")
    assert status == 0 and FELL_BACK not in printed
    fit = fpm.auto_fit(simulated.cohort(simulated.patients(2000)), by="stage")
    assert written() == pytest.approx(values(fit.meansurv([1, 5], by="stage")))
    assert fpm.load("out/model.json").llf == pytest.approx(fit.llf)
    report = Report()
    assert_the_script_repeats_the_files(report)
    assert "each group of stage and sex" in report.section("methods")
    assert "not published" in report.section("methods") and len(report.pictures()) == 5


def test_the_automatic_model_takes_no_other_choice(analyse):
    status, _, error = analyse("--model", "auto", "--cluster", "stage")
    assert status == 1 and "--model auto has nothing to choose, so leave out --cluster" in error


def test_a_default_model_without_a_maximum_gives_way(analyse, no_pictures):
    frame, window = (
        simulated.patients(150, seed=2),
        ["--period-years", "2006,2009", "--times", "1,3"],
    )
    frame.to_csv("patients.csv", index=False)
    cohort, age = simulated.cohort(frame).period(years=(2006, 2009)), "rcs(age, df=3)"
    with collected():
        assert not fpm.Model(cohort, age, tvc=age).fit().converged
    status, printed, warned = analyse(*window)
    assert status == 0 and f"Note: {FELL_BACK}" in printed and "converge" not in warned
    assert written() == pytest.approx(values(fpm.auto_fit(cohort).meansurv([1, 3])))
    report = Report()
    assert FELL_BACK in report.source.partition("<h2")[0] and FELL_BACK in report.section("methods")
    assert_the_script_repeats_the_files(report)
    for choice in (["--model", "flexible"], ["--df", "5"]):
        status, _, error = analyse(*window, *choice, "--force")
        assert status == 1 and "did not converge" in error and "--model auto" in error


def test_a_default_model_that_cannot_be_built_gives_way(analyse, no_pictures):
    frame = simulated.patients(300)
    frame.assign(age=(frame.age > 66) * 20 + 55.5).to_csv("patients.csv", index=False)
    status, printed, _ = analyse()
    assert status == 0 and "Note: The default model cannot be built from these data" in printed
