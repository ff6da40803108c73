import re

import pandas as pd
import pytest

import fpm
from fpm.cli import main
from tests.cli.reading import Report, assert_the_script_repeats_the_files
from tests.support import simulated
from tests.support.numerical import values
from tests.support.shared import data_path

pytestmark = pytest.mark.filterwarnings("ignore::fpm.FpmWarning")


def test_the_demo_is_self_contained_and_repeatable(files):
    assert main(["demo", "--out", "out"]) == 0
    report = Report()
    assert all(link.startswith(("#", "data:")) for link in report.links)
    assert not report.tags & {"script", "link"} and len(report.pictures()) == 5
    assert "simulated" in report.section("methods")
    names = assert_the_script_repeats_the_files(report)
    assert report.title() == (
        "Net survival of 20,000 patients in the simulated example: complete analysis of "
        "diagnoses in 2005 to 2019"
    )
    assert re.findall('<h2 id="(.*?)"', report.source)[:3] == [
        "net-survival", "crude-probabilities", "comparison",
    ]  # fmt: skip
    assert report.section("warnings").strip() == "None."
    # The North has higher background mortality, so adjustment narrows the gap.
    own, adjusted = values(names["own"]), values(names["adjusted"])
    assert (own < adjusted).all() and (adjusted < 0).all() and names["reference"].by == ("sex",)
    assert all(f"{100 * gap:.1f} (" in report.section("comparison") for gap in (*own, *adjusted))


def test_a_caption_says_where_net_survival_rises(files):
    flags = (
        "--diagnosis dx --exit exit --event status --died 1,2 --age age --add-half age "
        "--max-time 10 --period-years 1990,1994 --times 1,5 --out out"
    )
    given = [str(data_path("colon.dta")), "--life-table", str(data_path("popmort.dta"))]
    assert main(["analyse", *given, *flags.split()]) == 0
    report = Report()
    assert report.title().endswith("patients in colon.dta: period analysis of 1990 to 1994")
    caption = report.section("age")
    age = int(
        re.search(r"5-year survival lies above 1-year survival from about age (\d+)", caption)[1]
    )
    one, five = (
        values(report.repeated()["fit"].meansurv([1, 5], at={"age": [age - 2, age]}))
        .reshape(2, 2)
        .T
    )
    assert 88 <= age <= 92 and (five > one).tolist() == [False, True]
    assert "marked as unreliable" in caption and report.section("warnings").strip() == "None."
    assert "net survival rises" not in report.section("net-survival")


def test_the_report_states_what_the_flags_did(analyse):
    frame = pd.read_csv("patients.csv")
    frame["year"] //= 1
    frame.loc[:2, "age"], frame.loc[3:7, "stage"] = 9, None
    frame.to_csv("patients.csv", sep=";", decimal=",", index=False)
    simulated.rate_frame(2).to_csv("national.csv", index=False)
    flags = (
        "--by stage --standard icss2 --weighting individual --ages 15,95 --sex sex --max-time 6 "
        "--period 2004,2012 --reference national.csv --reference-year 2005 --scale odds --df 3 "
        "--df-tvc 1 --cov robust --level 0.9 --times 1,4 --labels sex:1=Male,2=Female "
        "--age-breaks 55,75 --add-half year"
    )
    assert analyse(*flags.split(), "--query", "age > 30")[0] == 0
    report = Report()
    names = assert_the_script_repeats_the_files(report)
    excluded = int((frame.age < 15).sum() + (frame.age >= 96).sum())
    for phrase in (
        f"excluded {excluded}.", "restricted to age > 30", "censored at 6 years", "log odds",
        "period window 2004 to 2012", "with 3 degrees", "1 df each", "variance was robust",
        "merged to begin at 55 and 75", "Half a year was added to year",
        "Survival Standard 2", "national.csv for 2005", "90% confidence", "individual weights",
        f"{len(names['fit'].model.cohort):,} were analysed",
    ):  # fmt: skip
        assert phrase in report.section("methods")
    assert "age outside 15 to 95" in report.section("cohort")
    assert "missing" in report.section("warnings") and "stage" in report.section("warnings")
    assert (names["cohort"].year % 1 == 0.5).all()
    merged = fpm.Standard([0.45, 0.41, 0.14], age_breaks=[55, 75])
    crude = names["fit"].standardize(
        [1, 4], ["crude_disease", "crude_other"], by="stage", standard=merged,
        reference=simulated.life_table(2).at_year(2005),
    )  # fmt: skip
    assert values(names["crude"]) == pytest.approx(values(crude))


def test_a_model_that_misses_says_so_at_the_top(analyse):
    assert analyse("--by", "stage", "--formula", "1")[0] == 0
    report = Report()
    assert "The model misses the data by stage" in report.source.partition("<h2")[0]
    assert "does not use age" in report.section("age")
    assert "--tvc" in report.section("check") and "tvc=" not in report.section("check")


def test_a_miss_within_the_tolerance_is_no_alarm(analyse):
    assert analyse("--by", "stage", "--formula", "1", "--tolerance", "0.5")[0] == 0
    report = Report()
    assert "only small misses" in report.source.partition("<h2")[0]
    assert "exceeded 50 percentage points" in report.section("methods")
    assert assert_the_script_repeats_the_files(report)["check_1"].rejected


def test_a_conditional_period_analysis_has_all_its_pictures(analyse):
    flags = "--given 1 --period-years 2005,2009 --formula age --df 2"
    assert analyse(*flags.split())[0] == 0
    pictures = Report().pictures()
    assert len(pictures) == 5 and all("alive" in picture for picture in pictures[:3])


def test_labels_may_have_letters_that_matplotlib_lacks(analyse):
    flags = "--by sex --formula sex --df 2 --labels sex:1=男,2=女"
    assert analyse(*flags.split())[0] == 0
    assert "女" in Report().pictures()[0]


def test_a_part_that_cannot_be_made_is_named(analyse):
    frame = pd.read_csv("patients.csv")
    frame.assign(late=frame.t / 50).to_csv("patients.csv", index=False)
    assert analyse("--entry", "late")[0] == 0
    assert "A check had to be left out" in Report().section("warnings")
    assert "could not be checked" in Report().section("methods")


def test_group_labels_stay_text(analyse):
    labels = {"I": "<b>A</b>", "II": "$5$", "III": "=1+1"}
    frame = pd.read_csv("patients.csv")
    frame.assign(**{"@ward é": frame.stage.map(labels)}).to_csv("<i>.csv", index=False)
    assert analyse("--by", "@ward é", patients="<i>.csv")[0] == 0
    report = Report()
    assert not report.tags & {"b", "i"}
    for label in labels.values():
        assert label in report.section("net-survival")
        assert all(label in picture for picture in report.pictures()[:4])
    for name in ("estimates.csv", "crude.csv"):
        assert set(pd.read_csv(f"out/{name}")["'@ward é"]) == {"<b>A</b>", "$5$", "'=1+1"}
    assert isinstance(report.repeated()["fit"], fpm.Fit)
