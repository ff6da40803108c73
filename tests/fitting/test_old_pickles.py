"""Fits that version 0.1.0 pickled. The release itself makes them, with the pandas in use."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fpm
from tests.support.numerical import values
from tests.support.shared import ROOT

RELEASE = "e5cf7e6"
PROGRAM = """
import pickle, sys, warnings
import fpm

warnings.simplefilter("ignore")
assert fpm.__version__ == "0.1.0"
patients, table = fpm.datasets.load_example(1500)
patients["clinic"], patients["shift"] = patients.index % 50, 0.1 * (patients.index % 2)
cohort = fpm.Cohort(patients, table, diagnosis="diagnosis", exit="exit", event="dead", age="age")
model = fpm.Model(cohort, "rcs(age, df=2) + C(stage)", df=3, tvc="age", df_tvc=1, offset="shift")
fits = {
    "plain": model.fit(),
    "clustered": model.fit(cluster="clinic"),
    "period": fpm.Model(cohort.period("2014-01-01", "2019-12-31"), "age", df=2).fit("robust"),
}
fits["plain"].save("model.json")
fits["loaded"] = fpm.load("model.json")
results = {
    name: fit.standardize(
        3, "crude_disease", by="sex", over=patients if name == "loaded" else None,
        variance="delta" if name == "loaded" else "sandwich",
    ).to_frame()
    for name, fit in fits.items()
}
fits["piecewise"] = fpm.PiecewiseModel(cohort, "age + C(stage)", "monthly", min_deaths=90).fit()
results["piecewise"] = fits["piecewise"].summary().to_frame()
with open("fits.pickle", "wb") as file:
    pickle.dump((fits, results, patients), file)
"""


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    archive = subprocess.run(["git", "archive", RELEASE, "fpm"], cwd=ROOT, capture_output=True)
    if archive.returncode and not os.environ.get("CI"):
        pytest.skip("the release is not in this copy's git history")
    subprocess.run(["tar", "-xC", folder], input=archive.stdout, check=True)
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    subprocess.run([sys.executable, "-c", PROGRAM], cwd=folder, env=environment, check=True)
    return pickle.loads((folder / "fits.pickle").read_bytes())


@pytest.mark.parametrize("name", ["plain", "clustered", "period", "loaded"])
def test_an_old_pickle_gives_its_old_numbers_and_can_be_kept(released, name, tmp_path):
    fits, results, patients = released
    fit = pickle.loads(pickle.dumps(fits[name]))
    keywords = {"over": patients} if name == "loaded" else {"variance": "sandwich"}
    result = fit.standardize(3, "crude_disease", by="sex", **keywords)
    for column in ("estimate", "se"):
        np.testing.assert_allclose(values(result, column), results[name][column], rtol=1e-9)
    fit.save(tmp_path / "model.json")
    assert fpm.load(tmp_path / "model.json").params.equals(fit.params)
    assert "Log-likelihood" in str(fit.summary())


def test_an_old_piecewise_fit_opens(released):
    fit = pickle.loads(pickle.dumps(released[0]["piecewise"]))
    assert type(fit.model) is fpm.PiecewiseModel
    pd.testing.assert_frame_equal(fit.summary().to_frame(), released[1]["piecewise"], rtol=1e-5)


def test_its_model_and_cohort_still_work(released):
    fit = released[0]["plain"]
    assert fit.model.fit().llf == pytest.approx(fit.llf)
    assert "1,500 patients" in fit.model.cohort.summary()
    assert fit.model.cohort.table.by == ("sex", "region", "deprivation")
    assert 0 < fpm.check(fit, [1, 3]).pvalue < 1
    assert len(fpm.sensitivity(fit, df=[2], times=3)) == 2
    assert values(fpm.estimate(fit.model.cohort.query("sex == 'male'"), 3)) < 1
