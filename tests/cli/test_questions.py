"""The flags that change which question is answered, and how the output says so."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tests.cli.reading import Report, assert_the_script_repeats_the_files
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.FpmWarning")

SMALL = ("--formula", "age + C(stage)", "--df", "2", "--times", "2,5")
RELEASED = [
    "measure", "time", "estimate", "se", "lower", "upper", "pohar_perme", "pohar_perme_se",
    "pohar_perme_lower", "pohar_perme_upper", "pohar_perme_at_risk", "pohar_perme_deaths",
    "pohar_perme_reliable",
]  # fmt: skip


@pytest.fixture
def estimates(analyse, no_pictures):
    def run(frame, *flags):
        frame.to_csv("patients.csv", index=False)
        status, run.printed, run.warned = analyse("--force", *SMALL, *flags)
        assert status == 0, run.warned
        run.printed, run.warned = (" ".join(text.split()) for text in (run.printed, run.warned))
        return pd.read_csv("out/estimates.csv")

    return run


def assert_same(first, second):
    pd.testing.assert_frame_equal(first, second, rtol=1e-6)


def test_split_rows_count_as_their_patients(estimates):
    whole = simulated.patients(1000).assign(start=0.0).rename_axis("who").reset_index()
    later = whole[whole.t > 1]
    early = whole.assign(t=whole.t.clip(upper=1), dead=whole.dead * (whole.t <= 1))
    split = pd.concat([early, later.assign(start=1.0)])
    assert_same(estimates(whole), estimates(split, "--entry", "start", "--id", "WHO"))
    report = Report()
    assert "of 1,000 patients" in report.title() and "delayed" not in report.title()
    counts = f"{len(split):,} were analysed: 1,000 patients, with {whole.dead.sum()} deaths"
    assert counts in report.section("methods") and "same 'who'" in report.section("methods")
    assert_the_script_repeats_the_files(report)
    estimates(split, "--entry", "start")
    assert estimates.warned.count("identifies a patient with --id") == 1


def test_weights_say_what_they_are(estimates):
    frame = simulated.patients(600).assign(n=np.arange(600) % 3 + 1)
    counts = estimates(frame, "--weights", "n", "--weight-type", "frequency")
    assert "1,200 patients" in Report().title()
    assert_same(counts, estimates(frame.loc[frame.index.repeat(frame.n)]))
    sampled = estimates(frame, "--weights", "n", "--weight-type", "sampling")
    assert (sampled.se > 1.3 * counts.se).all() and set(sampled.patients) == {600}
    assert "as sampling weights" in Report().section("methods")
    assert_the_script_repeats_the_files(Report())


def test_whole_ages_are_moved_or_taken_as_they_are(estimates):
    frame = simulated.patients(1000).assign(age=lambda f: f.age // 1)
    moved = estimates(frame, "--add-half", "age")
    assert_the_script_repeats_the_files(Report())
    assert_same(moved, estimates(frame.assign(age=frame.age + 0.5)))
    as_they_are = estimates(frame, "--add-half", "none")
    assert not estimates.warned and "taken as recorded" in Report().section("methods")
    assert_same(as_they_are, estimates(frame))
    assert "--add-half none" in Report().section("warnings")
    assert Report().source.count("The ages are whole numbers") == 1


@pytest.mark.parametrize("kind", ["period", "hybrid"])
def test_whole_years_include_the_last(estimates, kind):
    frame = simulated.patients(2000)
    years = estimates(frame, f"--{kind}-years", "2005,2008", "--query", "sex == 1")
    report = Report()
    assert report.title().endswith(f"where sex == 1: {kind} analysis of 2005 to 2008")
    assert_the_script_repeats_the_files(report)
    diagnosed = len(frame.query("sex == 1 and 2005 <= year < 2009"))
    assert set(years.patients) == {diagnosed} and f"the {diagnosed} patients" in estimates.printed
    assert set(years["query"]) == {"sex == 1"} and "2008-12-31" in years.window[0]
    assert "Averaged over" in report.section("notes") and "Averaged" not in estimates.warned
    dates = estimates(frame, f"--{kind}", "2005,2009", "--query", "sex == 1")
    assert_same(years[RELEASED], dates[RELEASED])
    assert f"give --{kind}-years 2005,2009" in estimates.warned


@pytest.mark.parametrize("shares_at", ["diagnosis", "given"])
def test_conditional_results_say_so(estimates, shares_at):
    flags = "--given", "1", "--standard", "icss1", "--shares-at", shares_at
    written = estimates(simulated.patients(2000), *flags)
    report = Report()
    names = assert_the_script_repeats_the_files(report)
    direct = names["fit"].meansurv([2, 5], given=1, standard="icss1", shares_at=shares_at)
    assert written.estimate.to_numpy() == pytest.approx(values(direct))
    assert list(written.columns[: len(RELEASED)]) == RELEASED
    for frame in (written, pd.read_csv("out/crude.csv")):
        assert frame.loc[0, ["given", "shares_at", "standard"]].tolist() == [1, shares_at, "ICSS 1"]
        assert "given alive at 1 year" in frame.description[0]
    assert report.title().startswith("Conditional net survival")
    assert "given alive at 1 year" in estimates.printed and not estimates.warned
    where = "at diagnosis" if shares_at == "diagnosis" else "among those alive then"
    assert f"alive 1 year after diagnosis. The standard's shares held {where}" in report.section(
        "methods"
    )


def test_unreliable_rows_are_marked_everywhere(estimates):
    written = estimates(simulated.patients(1000), "--times", "5,15")
    assert written.reliable.tolist() == [True, False]
    assert pd.read_csv("out/crude.csv").reliable.tolist() == [True, False] * 2
    sound, marked = (f"to {100 * upper:.1f}) *" for upper in written.upper)
    for text in (estimates.printed, Report().section("net-survival")):
        assert marked in text and sound not in text and "* Unreliable" in text
    assert ") *" in Report().section("crude-probabilities")
    assert estimates.warned.count("Later values are extrapolated") == 1


def test_children_who_can_move_a_result_are_warned_of(estimates):
    frame = simulated.patients(1000)
    frame.loc[:9, "age"] = 9.3
    estimates(frame, "--standard", "icss1")
    assert estimates.warned.count("10 patients below that age") == 1


def test_a_group_column_keeps_a_name_that_the_file_also_uses(estimates):
    frame = simulated.patients(1000).assign(design=lambda f: f.stage)
    written = estimates(frame, "--by", "design", "--reference-year", "2000")
    assert written.design.unique().tolist() == ["I", "II", "III"]
    assert written.design_[0] == "cohort analysis of diagnoses in 2000 to 2009"
    assert written.patients[::2].tolist() == frame.groupby("stage").size().tolist()
    assert written.reference.isna().all()
    assert set(pd.read_csv("out/crude.csv").reference) == {"the cohort's life table for 2000"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--shares-at given", "give --standard and --given too"),
        ("--given 20", "Choose an earlier --given"),
        ("--period 2001,2002 --hybrid-years 2003", "--period or --hybrid-years, not both"),
        ("--period-years 2001.5,2003", "as in 2016,2018"),
        ("--weight-type sampling", "name their column with --weights"),
        ("--id sex --patient sex", "give --id alone"),
        ("--tolerance 2", "--tolerance must be a probability"),
    ],
)
def test_flags_that_cannot_be_obeyed_are_refused(analyse, flags, message):
    status, _, error = analyse(*flags.split())
    assert status in (1, 2) and message in error and not Path("out").exists()


@pytest.mark.parametrize(("closing", "design"), [(2015, "cohort"), (2012, "complete")])
def test_the_design_is_complete_if_follow_up_closed_too_soon(estimates, closing, design):
    frame = simulated.patients(1000)
    possible = closing - frame.year
    frame = frame.assign(t=frame.t.clip(upper=possible), dead=frame.dead * (frame.t <= possible))
    assert estimates(frame).design[0] == f"{design} analysis of diagnoses in 2000 to 2009"
