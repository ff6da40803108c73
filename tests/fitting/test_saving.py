import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fpm
from fpm.data.life_table import life_table_of
from fpm.fitting.saving import file as model_file
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")

VERSION_1 = Path(__file__).with_name("model_version_1.json")
FRAME = simulated.patients(600).assign(band=lambda rows: pd.cut(rows.age, [0, 60, 120]))
FRAME["age at dx"] = FRAME.age
TABLE = simulated.life_table().at_year(2005)
COHORT = simulated.cohort(FRAME, TABLE)


def saved(tmp_path, formula="age", **keywords):
    fit = fpm.Model(COHORT, formula, df=3, **keywords).fit()
    fit.save(tmp_path / "model.json")
    return fit, tmp_path / "model.json"


def rewritten(path, change):
    """Edit a saved model and give it a checksum that agrees."""
    document = json.loads(path.read_text())
    change(document["model"])
    path.write_text(json.dumps({**document, "sha256": model_file._checksum(document["model"])}))
    return path


@pytest.mark.parametrize(
    ("formula", "keywords"),
    [
        ("1", {"cure": True}),
        (
            "rcs(age, winsor=(2, 98)) * C(sex)",
            {"tvc": "rcs(age, df=2) + stage", "df_tvc": {"stage": 1}},
        ),
        ("C(stage, Treatment('II')) + bs(age, df=4) + center(year)", {"scale": "odds"}),
        ("cr(age, df=3, constraints='center') + poly(year, 2) + C(sex, Sum)", {"offset": "sex"}),
        ("band + np.log(`age at dx`) + I(age > 70) + standardize(year)", {"convention": "stpm3"}),
    ],
)
def test_a_loaded_fit_gives_the_same_digits(tmp_path, formula, keywords):
    fit, path = saved(tmp_path, formula, **keywords)
    loaded = fpm.load(path)
    assert str(loaded.summary()) == str(fit.summary())
    for ask in (
        lambda f: f.predict(FRAME[:4], [1, 5], ["net_survival", "all_cause_hazard"]),
        lambda f: f.standardize([1, 5], "crude_other", over=FRAME[:200], by="sex"),
    ):
        pd.testing.assert_frame_equal(ask(loaded).to_frame(), ask(fit).to_frame(), check_exact=True)


def test_the_same_digits_in_a_new_process_with_the_whole_life_table(tmp_path):
    my_knots = [30, 60, 90]
    fit = fpm.Model(simulated.cohort(FRAME), "rcs(age, knots=my_knots)", tvc="stage").fit()
    fit.save(tmp_path / "model.json")
    row = {"age": my_knots[1], "stage": "II", "sex": 2, "year": 2003.3}
    ask = f"fpm.load('model.json').predict({row}, 5, 'crude_other')"
    script = f"import fpm; print({ask}.to_frame().upper[0])"
    printed = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, check=True
    )
    assert float(printed.stdout) == values(fit.predict(row, 5, "crude_other"), "upper")[0]


def test_the_version_1_file_still_opens_whole():
    loaded = fpm.load(VERSION_1)
    table = simulated.life_table().at_year(2005).relabel("sex", {1: "Male", 2: "Female"})
    terms = "rcs(age, df=2) + C(sex) + stage + bs(year, df=3)"
    fresh = fpm.Model(
        simulated.cohort(FRAME, table), terms, df=3, tvc="rcs(age, df=2)", df_tvc=2
    ).fit()
    assert str(loaded.summary()) == str(fresh.summary())
    named = FRAME[:50].assign(sex=1)
    results = [
        f.standardize([1, 5], ["net_survival", "crude_other"], over=named) for f in (loaded, fresh)
    ]
    pd.testing.assert_frame_equal(*(result.to_frame() for result in results), rtol=1e-7)


def test_the_file_holds_no_patient_rows(tmp_path):
    frame = FRAME.assign(name=range(len(FRAME)))
    frame.attrs["value_labels"] = {"name": {0: "a patient's name"}}
    fpm.Model(simulated.cohort(frame, TABLE), "age").fit().save(tmp_path / "model.json")
    text = (tmp_path / "model.json").read_text()
    assert "patient's name" not in text
    assert not any(repr(age) in text for age in FRAME.age[(FRAME.age > 20) & (FRAME.age < 97)])
    with pytest.raises(fpm.FpmError, match="over="):
        fpm.load(tmp_path / "model.json").meansurv(1)
    with pytest.raises(fpm.FpmError, match="variance='delta'"):
        fpm.load(tmp_path / "model.json").meansurv(1, over=FRAME, variance="sandwich")


def decades(age):
    return age / 10


@pytest.mark.parametrize("term", ["decades(age)", "np.sin(age)", "I(age.clip(40, 80))"])
def test_save_says_when_a_formula_needs_more(tmp_path, term):
    fit = fpm.Model(COHORT, term).fit()
    with pytest.raises(fpm.FpmError, match="cannot be saved: its formula needs"):
        fit.save(tmp_path / "model.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "code",
    [
        "open('ran', 'w')",
        "np.save('ran', age)",
        "I(age.to_csv('ran'))",
        "I([x for x in age])",
        "I(9 ** 99)",
    ],
)
def test_load_runs_only_the_listed_transforms(tmp_path, monkeypatch, code):
    monkeypatch.chdir(tmp_path)
    path = rewritten(saved(tmp_path)[1], lambda model: model["covariates"].update(formula=code))
    with pytest.raises(fpm.FpmError, match="not among the transforms"):
        fpm.load(path)
    assert os.listdir() == ["model.json"]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"last_time": 10.0', '"last_time": 11.0'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 3'), "newer fpm.*Upgrade"),
        (lambda text: "[1, 2]", "not a saved fpm model"),
    ],
)
def test_damaged_or_newer_files(tmp_path, damage, message):
    (tmp_path / "model.json").write_text(damage(VERSION_1.read_text()))
    with pytest.raises(fpm.FpmError, match=message):
        fpm.load(tmp_path / "model.json")


def test_a_missing_part_is_an_error_whatever_the_checksum_says(tmp_path):
    for part in json.loads(VERSION_1.read_text())["model"]:
        (tmp_path / "model.json").write_text(VERSION_1.read_text())
        with pytest.raises(fpm.FpmError, match="damaged"):
            fpm.load(rewritten(tmp_path / "model.json", lambda model, part=part: model.pop(part)))


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.integers(0, VERSION_1.stat().st_size), st.binary(max_size=8))
def test_any_bytes_give_the_same_model_or_an_error(tmp_path, place, noise):
    content = VERSION_1.read_bytes()
    (tmp_path / "model.json").write_bytes(content[:place] + noise + content[place + 1 :])
    try:
        loaded = fpm.load(tmp_path / "model.json")
    except fpm.FpmError:
        return
    np.testing.assert_array_equal(loaded.params, fpm.load(VERSION_1).params)


def test_an_oversized_file_is_refused_unread(tmp_path):
    with (tmp_path / "model.json").open("wb") as file:
        file.truncate(model_file.MOST_BYTES + 1)
    with pytest.raises(fpm.FpmError, match="limit"):
        fpm.load(tmp_path / "model.json")


def test_nothing_is_overwritten_silently_and_a_failed_write_leaves_the_old_file(
    tmp_path, monkeypatch
):
    fit, path = saved(tmp_path)
    with pytest.warns(fpm.FpmWarning, match="Replacing"):
        fit.save(path)
    path.write_text("notes")
    with pytest.raises(fpm.FpmError, match="overwrite=True"):
        fit.save(path)

    def full_disk(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(fpm.FpmError, match="No space"):
        fit.save(path, overwrite=True)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["notes"]


def test_a_table_of_unusual_rates_loads_again(tmp_path):
    rates = simulated.rate_frame(1e-3)
    table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate", per=1)
    fpm.Model(simulated.cohort(table=table), df=2).fit().save(tmp_path / "model.json")
    assert (
        life_table_of(fpm.load(tmp_path / "model.json")._fitted.table)
        .to_frame()
        .equals(table.to_frame())
    )
