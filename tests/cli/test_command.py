import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.advice import advice
from fpm.cli import main
from fpm.cli.spelling import in_flags
from tests.support import simulated
from tests.support.numerical import values
from tests.support.shared import data_path

pytestmark = pytest.mark.usefixtures("no_pictures")

AGE = "rcs(age, df=3)"


def test_the_demo_runs_as_a_module(tmp_path):
    command = [sys.executable, "-m", "fpm", "demo"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert "simulated" in done.stdout and "Pohar Perme" in done.stdout
    assert not done.stderr
    written = {path.name for path in (tmp_path / "fpm-demo").iterdir()}
    assert written == {"report.html", "estimates.csv", "crude.csv", "model.json"}


@pytest.mark.filterwarnings("ignore:ICSS 1 is for ages 15")
def test_colon_as_its_files_are(tmp_path, capsys):
    patients, table = data_path("colon.dta"), data_path("popmort.dta")
    flags = "--diagnosis dx --exit exit --event status --died 1,2 --age age --max-time 10 --by sex"
    files = [str(patients), "--life-table", str(table), "--out", str(tmp_path)]
    assert (
        main(["analyse", *files, *flags.split(), "--standard", "icss1", "--add-half", "age"]) == 0
    )
    frame = fpm.read_data(patients)
    cohort = fpm.Cohort(
        frame.assign(age=frame.age + 0.5), fpm.LifeTable.read(table), diagnosis="dx", exit="exit",
        event="status", died=[1, 2], age="age", max_time=10,
    )  # fmt: skip
    fit = fpm.Model(cohort, f"{AGE} * C(sex)", df=5, tvc=f"{AGE} + C(sex)", df_tvc=3).fit()
    asked = {"times": [1, 5, 10], "by": "sex", "standard": "icss1"}
    written = pd.read_csv(tmp_path / "estimates.csv")
    assert written.sex.tolist() == ["Male"] * 3 + ["Female"] * 3
    assert written.upper.to_numpy() == pytest.approx(values(fit.meansurv(**asked), "upper"))
    assert written.pohar_perme.to_numpy() == pytest.approx(values(fpm.estimate(cohort, **asked)))
    assert fpm.load(tmp_path / "model.json").llf == pytest.approx(fit.llf)
    printed = capsys.readouterr()
    assert f"{100 * written.estimate[1]:.1f} (" in printed.out and "Log-likelihood" in printed.out
    assert "Note: The excess hazard is negative" in printed.out
    # The file's one child has 0.02% of the weight of an average.
    assert "Note: ICSS 1 is for ages 15" in printed.out and not printed.err


@pytest.mark.parametrize(
    ("flags", "formula", "varying"),
    [
        ([], AGE, [AGE]),
        (["--by", "STAGE"], f"{AGE} * C(stage)", [AGE, "C(stage)"]),
        (["--by", "age_group"], AGE, [AGE]),
        (["--by", "old"], AGE, [AGE]),
        (["--by", "my ward", "--tvc", "none"], f"{AGE} * C(Q('my ward'))", []),
        (["--formula", "age + C(stage)", "--df", "2"], "age + C(stage)", []),
    ],
)
def test_the_model_follows_the_flags(analyse, flags, formula, varying):
    frame = pd.read_csv("patients.csv")
    frame.assign(old=frame.age > 65, **{"my ward": frame.sex}).to_csv("patients.csv", index=False)
    status, printed, _ = analyse(*flags)
    assert status == 0 and f"Formula: {formula}\n" in printed
    assert list(fpm.load("out/model.json").tvc_knots) == varying


def test_a_group_too_thin_for_its_own_age_curve_shares_one(analyse):
    frame = pd.read_csv("patients.csv")
    frame.loc[:199, "age"] = np.where(frame.age[:200] > 66, 72, 58)
    frame.assign(ward=frame.index < 200).to_csv("patients.csv", index=False)
    status, printed, warned = analyse("--by", "ward")
    assert status == 0 and f"Formula: {AGE} + C(ward)" in printed
    assert "cannot carry a separate age curve" in warned


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--event", "daed"], "which --event names. Did you mean 'dead'?"),
        (["--event", "stage"], "which of these are deaths, with --died."),
        (["--by", "sx"], "Did you mean 'sex'?"),
        (["--standrad", "icss1"], "did you mean --standard?"),
        (["--standard", "icss"], "Did you mean 'icss"),
        (["--times", "1,x"], "must be numbers"),
        (["--level", "95"], "write 95% as 0.95"),
        (["--life-table", "absent.csv"], "no file 'absent.csv'"),
        (["--life-table", "patients.csv"], "In the life table"),
        (["--table-rate", "rte"], "Did you mean 'rate'?"),
        (["--reference-year", "1900"], "covers 1990 to 2024, not 1900"),
        (["--reference-table-rate", "rate"], "give that too"),
        (["--formula", "age +"], "formula"),
        (["--formula", "age + I(2 * age)"], "collinear"),
        (["--query", "age > 200"], "No patient satisfies"),
        (["--out", "rates.csv/out"], "is a file"),
    ],
)
def test_an_error_is_one_line_and_writes_nothing(analyse, files, flags, message):
    status, printed, error = analyse(*flags)
    assert status in (1, 2) and not printed and not (files / "out").exists()
    assert message in error and error.count("\n") == 1 and "unexpected" not in error


def test_bare_sex_codes_need_labels(analyse):
    rates = simulated.rate_frame()
    rates.assign(sex=rates.sex.map({1: "Males", 2: "Females"})).to_csv("words.csv", index=False)
    status, _, error = analyse("--life-table", "words.csv")
    assert status == 1 and "--labels" in error
    assert analyse("--life-table", "words.csv", "--labels", "sex:1=Male,2=Female")[0] == 0
    labelled = pd.read_csv("out/estimates.csv")
    analyse("--force")
    pd.testing.assert_frame_equal(labelled, pd.read_csv("out/estimates.csv"))


def test_earlier_output_is_kept_without_force(analyse, files):
    (files / "out").mkdir()
    (files / "out" / "report.html").write_text("mine")
    status, _, error = analyse()
    assert status == 1 and "--force" in error
    assert analyse("--force", "--by", "nothing")[0] == 1
    assert [path.read_text() for path in (files / "out").iterdir()] == ["mine"]
    assert analyse("--force")[0] == 0
    assert (files / "out" / "report.html").read_text(encoding="utf-8").startswith("<!DOCTYPE")


def test_force_never_replaces_an_input(analyse, files):
    (files / "patients.csv").rename("estimates.csv")
    status, _, error = analyse("--out", ".", "--force", patients="estimates.csv")
    assert status == 1 and "is an input" in error


def test_a_model_that_cannot_be_saved_leaves_no_stale_file(analyse, files):
    (files / "out").mkdir()
    (files / "out" / "model.json").write_text("earlier")
    status, _, warned = analyse("--force", "--formula", "np.sin(age / 50)")
    assert status == 0 and "model.json was not written" in warned
    assert not (files / "out" / "model.json").exists()


def test_keywords_become_flags_but_group_names_stay():
    remedy = advice("give {max_time}, {tvc} or {dayfirst}", tvc=None, dayfirst=False)
    message = "For sex=1 " + remedy + ", not rcs(age, df=3)."
    expected = "For sex=1 give --max-time, --tvc none or --no-dayfirst, not rcs(age, df=3)."
    assert in_flags(message) == expected
    assert in_flags(advice("Name it with {table_rate}.")) == "Name it with --table-rate."


def test_the_librarys_remedies_are_given_as_flags(analyse):
    patients = pd.read_csv("patients.csv")
    patients = patients.assign(age=np.floor(patients.age))
    patients[patients.age >= 45].to_csv("older.csv", index=False)
    _, printed, warned = analyse(patients="older.csv")
    assert " ".join(warned.split()).count("give --add-half age. To take them as they are") == 1
    assert "--add-half" not in printed
    status, _, error = analyse("--force", "--standard", "icss1", patients="older.csv")
    assert status == 1 and "--age-breaks" in error and "age_breaks" not in error
    assert "Standard.merged" not in error
