import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.cli import main

COHORT = "p.csv --life-table t.csv --diagnosis diagnosis --exit exit --event dead --age age"


@pytest.fixture
def files(registry, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    registry.patients.query("site in ['Colon', 'Melanoma']").to_csv("p.csv", index=False)
    registry.table.to_frame().to_csv("t.csv", index=False)
    return tmp_path


def test_flags_from_a_file_give_the_librarys_table(files, make, capsys):
    (files / "groups.csv").write_text('name,codes\nBowel,"C18, C19"\nSkin,C43\n')
    (files / "yearly.txt").write_text(
        f"{COHORT}\n--site ICD10 --site-groups groups.csv --times 5 --periods 5 --min-deaths 50\n"
    )
    assert main(["tables", "@yearly.txt", "--periods", "2000-2009,2015-2019"]) == 0
    expected = fpm.registry_tables(
        make(["Colon", "Melanoma"]), 5, site="site", periods=[(2000, 2009), (2015, 2019)],
        rules={"min_deaths": 50},
    ).to_frame()  # fmt: skip
    found = pd.read_csv("fpm-tables/tables.csv")
    assert list(found.icd10) == ["Bowel", "Bowel", "Skin", "Skin"]
    assert list(found.status) == list(expected.status)
    np.testing.assert_allclose(found.estimate, expected.estimate, 1e-9)
    said = capsys.readouterr()
    assert f"{100 * expected.estimate[1]:.1f}" in said.out
    assert "Exclusions" not in said.out and not said.err


def test_one_site_takes_another_standard(files, make):
    flags = "--site site --site-standards Colon=icss3 --times 5 --periods 2000-2009"
    assert main(["tables", *f"{COHORT} {flags}".split()]) == 0
    own, usual = (
        fpm.registry_tables(
            make(["Colon", "Melanoma"]), 5, site="site", periods=[(2000, 2009)], standard=standard
        )
        .to_frame()
        .estimate
        for standard in ({"Colon": "icss3"}, None)
    )
    np.testing.assert_allclose(pd.read_csv("fpm-tables/tables.csv").estimate, own, 1e-9)
    assert own[0] != usual[0] and own[1] == usual[1]


def test_nordcans_ages_are_the_default_of_its_exclusions(files, registry):
    flags = "--site site --prepare --rules nordcan --times 1 --measure crude_disease"
    assert main(["tables", *f"{COHORT} {flags} --reference-year 2010".split()]) == 0
    found = pd.read_csv("fpm-tables/tables.csv")
    assert found.patients.sum() == (pd.read_csv("p.csv").age < 90).sum()
    assert "reference-adjusted" in found.description[0]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--totals sex", "--totals names 'sex', but --site and --by do not"),
        ("--index", "--index needs --site"),
        ("--by sex --areas region", "--areas must be one of the columns of --by"),
        ("--site icd10 --site-groups t.csv", "two full columns"),
        ("--site site --site-standards Colon=icss9", "--site-standards icss9 is not known"),
        ("--site site --site-standards Colin=icss2", "--site-standards names 'Colin'"),
    ],
)
def test_mistakes_are_told_in_flags_and_leave_no_files(files, capsys, flags, message):
    assert main(["tables", *f"{COHORT} {flags}".split()]) == 1
    assert message in capsys.readouterr().err
    assert not (files / "fpm-tables").exists()


def test_analyse_takes_the_other_standards_by_name(files, make):
    flags = "--standard nordcan2 --age-breaks 50,70 --times 1 --formula age --df 2 --max-time 3"
    assert main(["analyse", *f"{COHORT} {flags}".split()]) == 0
    three = fpm.Standard([0.36, 0.41, 0.23], age_breaks=[50, 70])
    expected = fpm.estimate(make(["Colon", "Melanoma"]), 1, standard=three).to_frame().estimate
    assert pd.read_csv("fpm-results/estimates.csv").pohar_perme[0] == pytest.approx(expected[0])
    assert "age groups of NORDCAN 2" in (files / "fpm-results/report.html").read_text("utf-8")
