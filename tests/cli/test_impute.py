from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.cli import main
from fpm.report.queries import around_imputing
from tests.cli.reading import Report, assert_the_script_repeats_the_files
from tests.support import simulated
from tests.support.numerical import values

IMPUTE = ["--impute", "STAGE", "--unknown", "9", "--imputations", "3"]
TABLES = "tables patients.csv --life-table rates.csv --time t --event dead --age age --year year"


@pytest.fixture
def cohort(files):
    """Write patients whose stage is 9 or blank if unknown, and return their cohort."""
    frame, random = simulated.patients(900), np.random.default_rng(0)
    stage = frame.stage.map({"I": 1, "II": 2, "III": 3}).astype(float)
    stage = stage.mask(random.random(900) < 0.1 + 0.2 * frame.dead, 9).mask(frame.index < 20)
    others = {"area": random.choice(["N", "S"], 900), "site": random.choice(["C18", "C34"], 900)}
    frame.assign(stage=stage, **others).to_csv("patients.csv", index=False)
    return simulated.cohort(fpm.read_data("patients.csv"), fpm.LifeTable.read("rates.csv"))


def test_analyse_pools_as_the_library_does_and_says_so(analyse, cohort, no_pictures):
    formula = "age + C(stage) + C(area)"
    status, out, errors = analyse(
        *IMPUTE, "--by", "stage", "--formula", formula, "--df", "2", "--times", "1,5",
        "--reference-year", "2005",
    )  # fmt: skip
    assert status == 0, errors
    imputed = fpm.impute(cohort, "stage", unknown=9, using="area", m=3)
    fit = fpm.pool(fpm.Model(each, formula, df=2).fit() for each in imputed)
    net = fit.standardize([1, 5], by="stage").to_frame()
    steps = fpm.pool(fpm.estimate(each, [1, 5], by="stage") for each in imputed).to_frame()
    found, report = pd.read_csv("out/estimates.csv"), Report()
    for name in ("estimate", "lower", "upper", "fmi", "df"):
        beside = "pohar_perme" + f"_{name}" * (name != "estimate")
        assert found[name].to_numpy() == pytest.approx(net[name])
        assert found[beside].to_numpy() == pytest.approx(steps[name])
    sizes = np.mean([each.data.stage.value_counts().sort_index() for each in imputed], axis=0)
    assert found.patients[::2].to_numpy() == pytest.approx(sizes)
    assert set(found.imputed) == set(pd.read_csv("out/crude.csv").imputed) == {"stage"}
    assert fpm.load("out/model.json").bse.to_numpy() == pytest.approx(fit.bse)
    assert_the_script_repeats_the_files(report)
    for text in (" ".join(out.split()), report.source):
        assert "with stage imputed" in text and "in the first of the 3 imputations" in text
        assert "fraction of missing information" in text and f"{net.fmi[0]:.0%}" in text
    assert "imputed 3 times" in report.section("methods")


def test_a_query_on_the_imputed_column_selects_within_each_imputation(analyse, cohort, no_pictures):
    status, out, errors = analyse(
        *IMPUTE, "--query", "area == 'N' & stage == 3", "--times", "0.5", "--df", "2"
    )
    assert status == 0, errors
    imputed = fpm.impute(cohort.query("area == 'N'"), "stage", unknown=9, m=3)
    chosen = [each.query("stage == 3") for each in imputed]
    found = pd.read_csv("out/estimates.csv")
    expected = fpm.pool(fpm.estimate(each, 0.5) for each in chosen)
    assert found.pohar_perme.to_numpy() == pytest.approx(values(expected))
    assert found.patients[0] == pytest.approx(np.mean([len(each) for each in chosen]))
    assert "none is saved" in " ".join(out.split()) and not Path("out/model.json").exists()
    assert_the_script_repeats_the_files(Report())


@pytest.mark.parametrize(
    ("query", "before", "after"),
    [
        ("substage == 1", "substage == 1", None),
        ("stage==1", None, "stage==1"),
        ("a == 'x & y' & stage in [1, 2] and b > 1", "a == 'x & y' and b > 1", "stage in [1, 2]"),
        ("(a == 1 | b == 1) & stage == 1", "a == 1 or b == 1", "stage == 1"),
        ("a == 1 | b == 1 and stage == 1", None, "a == 1 | b == 1 and stage == 1"),
        ("`a b` == 1 and stage == 1", None, "`a b` == 1 and stage == 1"),
    ],
)
def test_only_whole_conditions_are_applied_before_imputing(query, before, after):
    assert around_imputing(query, "stage") == (before, after)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--unknown 9", "--unknown belongs to --impute"),
        ("--impute stage --imputations 1", "--imputations must be from 2"),
        ("--impute stage --unknown 7", "--unknown lists 7"),
        ("--impute sex", "cannot be imputed"),
    ],
)
def test_bad_flags_are_refused(analyse, cohort, flags, message):
    status, _, errors = analyse(*flags.split())
    assert status == 1 and message in errors


def test_tables_pool_as_the_library_does_and_say_so(cohort, capsys, monkeypatch):
    monkeypatch.setattr("fpm.report.yearly.pictures.figure", lambda *_, **__: "")
    flags = "--site site --by stage --totals stage --periods 5 --times 2 --standard none --out out"
    assert main([*TABLES.split(), *flags.split(), *IMPUTE]) == 0
    asked = {"site": "site", "by": "stage", "totals": "stage", "periods": 5, "standard": "none"}
    imputed = fpm.impute(cohort, "stage", unknown=9, using="year", by="site", m=3)
    each = [fpm.registry_tables(one, 2, **asked) for one in imputed]
    found, expected = pd.read_csv("out/tables.csv"), fpm.pool(each).to_frame()
    for name in ("estimate", "lower", "fmi"):
        assert found[name].to_numpy() == pytest.approx(expected[name], nan_ok=True)
    sizes = np.mean([values(one, "patients") for one in each], axis=0)
    assert found.patients.to_numpy() == pytest.approx(sizes)
    out, errors = capsys.readouterr()
    for text in (" ".join(out.split()), Path("out/tables.html").read_text(encoding="utf-8")):
        assert "pooled over 3 imputations of stage" in text
        assert "fraction of missing information" in text and "Imputed" in text
        assert "separately by" in text
    assert errors == ""


def test_tables_impute_within_the_groups_of_sites(cohort, capsys, monkeypatch):
    monkeypatch.setattr("fpm.report.yearly.pictures.figure", lambda *_, **__: "")
    rows = fpm.read_data("patients.csv")
    rows = rows.assign(organ=rows.site, site=rows.site + "." + (rows.index % 9).astype(str))
    rows.to_csv("patients.csv", index=False)
    flags = "--site site --site-groups default --by stage --times 2 --standard none --out out"
    assert main([*TABLES.split(), *flags.split(), *IMPUTE]) == 0
    imputed = fpm.impute(simulated.cohort(rows, cohort.table), "stage", unknown=9, by="organ", m=3)
    expected = fpm.pool(fpm.estimate(each, 2, by=["organ", "stage"]) for each in imputed)
    assert pd.read_csv("out/tables.csv").estimate.to_numpy() == pytest.approx(values(expected))
    assert capsys.readouterr().err == ""


def test_analyse_imputes_within_its_groups(analyse, cohort, no_pictures):
    status, _, errors = analyse(
        *IMPUTE,
        "--by",
        "site,stage",
        "--formula",
        "C(site) * C(stage)",
        "--df",
        "2",
        "--times",
        "2",
    )
    assert status == 0 and "The imputation" not in errors, errors
    imputed = fpm.impute(cohort, "stage", unknown=9, by="site", m=3)
    expected = fpm.pool(fpm.estimate(each, 2, by=["site", "stage"]) for each in imputed)
    assert pd.read_csv("out/estimates.csv").pohar_perme.to_numpy() == pytest.approx(
        values(expected)
    )
    assert "Each group of site had a model of its own" in Report().section("methods")
    assert_the_script_repeats_the_files(Report())
