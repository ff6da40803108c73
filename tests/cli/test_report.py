import base64
import html
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

import fpm
from fpm.cli import main
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.FpmWarning")


class Report(HTMLParser):
    def __init__(self):
        super().__init__()
        self.source = Path("out/report.html").read_text(encoding="utf-8")
        self.tags, self.links = set(), []
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def section(self, anchor):
        inside = re.search(f'<h2 id="{anchor}">.*?</h2>(.*?)(<h2|</main>)', self.source, re.S)[1]
        return html.unescape(re.sub("<[^>]+>", "", inside))

    def repeated(self):
        names = {}
        exec(html.unescape(re.search("<code>(.*)</code>", self.source, re.S)[1]), names)
        return names

    def pictures(self):
        encoded = [link.partition(",")[2] for link in self.links if link.startswith("data:")]
        return ["".join(ElementTree.fromstring(base64.b64decode(e)).itertext()) for e in encoded]


def assert_the_script_repeats_the_files(report):
    names, net = report.repeated(), pd.read_csv("out/estimates.csv")
    assert values(names["net"], "lower") == pytest.approx(net.lower, rel=1e-12)
    assert values(names["pohar_perme"]) == pytest.approx(net.pohar_perme, rel=1e-12)
    assert values(names["crude"]) == pytest.approx(pd.read_csv("out/crude.csv").estimate, rel=1e-12)
    assert names["check_1"].verdict in report.section("check")
    return names


def test_the_demo_is_self_contained_and_repeatable(files):
    assert main(["demo", "--out", "out"]) == 0
    report = Report()
    assert all(link.startswith(("#", "data:")) for link in report.links)
    assert not report.tags & {"script", "link"} and len(report.pictures()) == 5
    assert "simulated" in report.section("methods")
    assert_the_script_repeats_the_files(report)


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
