import datetime
import json
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import fpm
from fpm.data.life_table import life_table_of
from fpm.fitting.inference import parts_of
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
    with pytest.warns(fpm.FpmWarning, match="accepts any values"):
        table = fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate", per=1)
    fpm.Model(simulated.cohort(table=table), df=2).fit().save(tmp_path / "model.json")
    assert (
        life_table_of(fpm.load(tmp_path / "model.json")._fitted.table)
        .to_frame()
        .equals(table.to_frame())
    )


def test_files_are_of_version_2(tmp_path):
    assert json.loads(saved(tmp_path)[1].read_text())["version"] == 2


def test_a_loaded_fit_knows_how_its_cohort_was_read_and_marks_the_same_rows(tmp_path):
    ends = np.where(FRAME.stage == "III", 2.0, 10.0)
    frame = FRAME.assign(
        age=np.floor(FRAME.age),
        t=np.minimum(FRAME.t, ends),
        dead=FRAME.dead * (FRAME.t <= ends),
        w=1 + FRAME.sex / 4,
        patient=FRAME.index + 70_000_000,
    )
    keywords = {"id": "patient", "weights": "w", "weight_type": "sampling", "add_half": ["age"]}
    cohort = simulated.cohort(frame, TABLE, **keywords).query("age > 40")
    fit = fpm.Model(cohort, "age + stage", df=2).fit()
    fit.save(tmp_path / "model.json")
    loaded = fpm.load(tmp_path / "model.json")
    own, read = parts_of(fit).fitted, parts_of(loaded).fitted
    assert read.schema == own.schema
    assert (read.schema.id, read.schema.weight_type) == ("patient", "sampling")
    assert read.schema.add_half == ("age",)
    assert read.selection == own.selection != ()
    assert parts_of(loaded).record == parts_of(fit).record
    assert list(loaded.notes) == list(fit.notes) != []
    np.testing.assert_equal(vars(read.reach), vars(own.reach))
    frames = []
    for each in (fit, loaded):
        with pytest.warns(fpm.FpmWarning, match="III"):
            frames.append(each.predict({"age": 60, "stage": ["I", "III"]}, [1, 8]).to_frame())
    pd.testing.assert_frame_equal(*frames, check_exact=True)
    assert frames[1].reliable.tolist() == [True, True, True, False]
    assert not any(str(number) in (tmp_path / "model.json").read_text() for number in frame.patient)


def test_a_column_that_names_the_patients_stays_out_of_the_file(tmp_path):
    frame = FRAME.assign(name=[f"{'AB'[k % 2]} patient {k}" for k in FRAME.index])
    for term in ("I(name > 'B')", "C(name > 'B')"):
        fit = fpm.Model(simulated.cohort(frame, TABLE), term, df=1).fit()
        fit.save(tmp_path / "model.json", overwrite=True)
        assert "A patient" not in (tmp_path / "model.json").read_text()


@pytest.mark.parametrize(
    "levels",
    [
        [-np.inf, np.inf],
        [pd.Interval(-np.inf, 0), pd.Interval(0, np.inf)],
        [datetime.date(2001, 1, 1), datetime.date(2002, 1, 1)],
        list(pd.to_datetime(["2001-01-01", "2002-01-01"]).tz_localize("UTC")),
        list(pd.interval_range(pd.Timestamp("2001"), periods=2)),
        list(pd.to_timedelta([1, 2], unit="D")),
        [Decimal("0.1"), Decimal("0.2")],
        [("a", 1), ("b", 2)],
        [b"a", b"b"],
        ["$array", 1],
    ],
    ids=lambda levels: type(levels[0]).__name__,
)
def test_any_level_saves_and_loads(tmp_path, levels):
    categories = pd.Index(levels, tupleize_cols=False)
    frame = FRAME.assign(x=pd.Categorical.from_codes(FRAME.sex - 1, categories))
    fit = fpm.Model(simulated.cohort(frame, TABLE), "x", df=1).fit()
    fit.save(tmp_path / "model.json")
    loaded = fpm.load(tmp_path / "model.json")
    np.testing.assert_array_equal(*(values(f.predict(frame[:9], 1)) for f in (fit, loaded)))
    assert {*parts_of(loaded).fitted.reach.columns["x"]["levels"]} == {*levels}


def test_the_label_of_a_missing_code_saves_and_loads(tmp_path):
    frame = FRAME.copy()
    frame.attrs["value_labels"] = {"sex": {1: "Male", 2: "Female", np.nan: "Refused"}}
    fit = fpm.Model(simulated.cohort(frame, TABLE), "C(sex)", df=1).fit()
    fit.save(tmp_path / "model.json")
    loaded = fpm.load(tmp_path / "model.json")
    assert values(loaded.predict({"sex": "Female"}, 1)) == values(fit.predict({"sex": 2}, 1))


@pytest.mark.parametrize(
    "term",
    [
        "(age + sex)**40",
        "((age + sex + year)**9)**9",
        "*".join(f"x{k}" for k in range(40)),
        ":".join(f"C(age > {k})" for k in range(40)),
        ":".join(f"C(age > {k})" for k in range(10)),
        "poly(age, 300000000)",
        "poly(age, big)",
        "bs(age, df=1000*1000)",
        "bs(age, 4, None, 100000)",
        "bs(age, knots=many)",
        "bs(bs(bs(age, df=99), df=99), df=99)",
        "I(rcs(age) * age)",
        "I([age] * 1000000000)",
        "I(age * 'text')",
        "I(age + (([age] == [age]) + 8) ** 999999999)",
        "I(age + big ** big)",
        "np.maximum(age, [[1], [2]])",
        "I(" + "-" * 3000 + "age)",
        "age" + " + age" * 100_000,
    ],
    ids=lambda term: term[:30],
)
def test_an_oversized_formula_is_refused_on_loading(tmp_path, term):
    def change(model):
        context = {"big": 10**9, "many": [0.5] * 20_000}
        used = {name: value for name, value in context.items() if name in term}
        model["covariates"].update(formula=term, context=used)

    with pytest.raises(fpm.FpmError, match=r"beyond the sizes|limit is|not a valid|malformed"):
        fpm.load(rewritten(saved(tmp_path)[1], change))


def test_knots_are_never_learnt_from_new_rows(tmp_path):
    path = saved(tmp_path, "rcs(age, df=3)")[1]
    rewritten(path, lambda model: model["covariates"].update(transform_state={}))
    with pytest.raises(fpm.FpmError, match=r"does not hold what rcs\(age, df=3\) learnt"):
        fpm.load(path).predict({"age": range(76, 91)}, 5)
