import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.registry import front

NUMBERS = ["estimate", "se", "lower", "upper"]
LAX = {"min_deaths": 1, "min_expected_survivors": 1}


def direct(cohort, row, standard, **keywords):
    first, last = map(int, row.period.split("-"))
    for name in ("site", "sex"):
        if getattr(row, name, "All") != "All":
            cohort = cohort.query(f"{name} == {getattr(row, name)!r}")
    if row.design == "cohort":
        cohort = cohort.query(f"'{first}-01-01' <= diagnosis <= '{last}-12-31'")
    else:
        cohort = cohort.period(years=(first, last))
    return fpm.estimate(cohort, row.time, row.measure, standard=standard, **keywords).to_frame()


def assert_equals_direct(cohort, frame, standards, least, **keywords):
    plain = frame[frame.status == "reported"]
    assert len(plain) >= least
    assert set(plain.design) == {"cohort", "period"}
    for row in plain.itertuples():
        expected = direct(cohort, row, standards[row.site], **keywords).iloc[0]
        found = [getattr(row, name) for name in (*NUMBERS, "deaths", "at_risk")]
        np.testing.assert_allclose(found, list(expected[[*NUMBERS, "deaths", "at_risk"]]), 1e-8)


@pytest.fixture(scope="module")
def tables(make):
    return fpm.registry_tables(
        make(), site="site", by="sex", periods=10, totals=["site", "sex"], index=True, rules=LAX
    )


def test_each_plain_cell_is_the_direct_estimate(make, tables):
    standards = {"Colon": "icss1", "Melanoma": "icss2", "Prostate": "icss1", "All": "icss1"}
    assert_equals_direct(make(), tables.to_frame().query("site in @standards"), standards, 36)


def test_conditional_crude_and_reference_adjusted_cells_are_the_direct_estimates(make, registry):
    cohort, asked = make(["Colon"]), {"given": 1, "reference": registry.table.at_year(2010)}
    measures = ["crude_disease", "all_cause_survival"]
    found = fpm.registry_tables(cohort, 5, site="site", periods=10, measure=measures, **asked)
    assert_equals_direct(cohort, found.to_frame(), {"Colon": "icss1"}, 4, **asked)


@pytest.mark.parametrize("weight_type", ["frequency", "sampling"])
def test_weights_count_as_their_type_says(make, weight_type):
    cohort = make(
        ["Colon"], lambda f: f.assign(w=f.id % 3 + 1), weights="w", weight_type=weight_type
    )
    found = fpm.registry_tables(cohort, 5, site="site", periods=10).to_frame()
    for row in found.itertuples():
        expected = direct(cohort, row, "icss1")[NUMBERS].iloc[0]
        np.testing.assert_allclose([getattr(row, name) for name in NUMBERS], expected, 1e-8)
    assert found.patients.sum() == (
        cohort.weights.sum() if weight_type == "frequency" else len(cohort)
    )


def test_split_rows_change_nothing_and_take_the_first_rows_site(make):
    def split(frame):
        cut = frame.diagnosis + pd.Timedelta(days=200)
        long = frame.exit > cut
        early = frame.assign(start=frame.diagnosis, exit=frame.exit.where(~long, cut))
        later = frame.assign(start=cut, site="Other")[long]
        return pd.concat([later, early.assign(dead=frame.dead * ~long)])

    whole, spans = make(["Colon"]), make(["Colon"], split, id="id", entry="start")
    found, expected = (fpm.registry_tables(c, site="site", periods=10) for c in (spans, whole))
    pd.testing.assert_frame_equal(found.to_frame(), expected.to_frame(), rtol=1e-8)
    assert found.notes == expected.notes


def test_whole_ages_and_years_with_add_half(registry):
    frame = registry.patients.query("site == 'Colon'")
    days = (frame.exit - frame.diagnosis).dt.days
    frame = frame.assign(age=frame.age // 1, year=frame.diagnosis.dt.year, months=days // 30.44)
    cohort = fpm.Cohort(
        frame, registry.table, time="months", time_unit="completed_months", event="dead",
        age="age", year="year", add_half=["age", "year"],
    )  # fmt: skip
    found = fpm.registry_tables(cohort, periods=10).to_frame()
    assert list(found.design) == ["cohort", "cohort", "cohort", "period"]
    first = fpm.estimate(cohort.query("year < 2010"), [1, 5], standard="icss1").to_frame()
    last = fpm.estimate(cohort.period(years=(2010, 2019)), 5, standard="icss1").to_frame()
    np.testing.assert_allclose(found.estimate[[0, 1, 3]], [*first.estimate, *last.estimate], 1e-8)


def test_labels_choose_the_standard_and_name_the_rows(make):
    def coded(frame):
        frame = frame.assign(site=frame.site.map({"Colon": 1, "Melanoma": 2}))
        frame.attrs["value_labels"] = {"site": {1: "Colon", 2: "Melanoma"}}
        return frame

    found = fpm.registry_tables(make(["Colon", "Melanoma"], coded), 5, site="site", totals="site")
    assert list(found.to_frame().site) == [1, 2, "All"]
    assert list(found.to_frame(labels=True).site) == ["Colon", "Melanoma", "All"]
    assert list(found.to_frame().standard) == ["ICSS 1", "ICSS 2", "ICSS 1"]
    assert found.contrast("site", "Colon").to_frame().status.tolist() == ["flagged"]


def test_a_width_counts_back_and_designs_follow_the_closing_date(make):
    def designs(**keywords):
        frame = fpm.registry_tables(make(["Colon"]), [1, 5], periods=8, **keywords).to_frame()
        assert list(frame.period.unique()) == ["2000-2003", "2004-2011", "2012-2019"]
        return "".join(frame.design.str[0])

    assert designs() == "cccccp"
    assert designs(closing="2016-12-31") == "ccccpp"
    assert designs(closing="2016-06-30") == "cccppp"


def test_a_late_death_does_not_pass_for_complete_follow_up(make):
    def late(frame):
        last = frame.index == frame[frame.dead == 1].diagnosis.idxmax()
        return frame.assign(exit=frame.exit.mask(last, pd.Timestamp("2025-06-01")))

    found = fpm.registry_tables(make(["Colon"], late), 5, periods=[(2015, 2019)])
    assert list(found.to_frame().design) == ["period"]
    assert any("Diagnosed outside the periods: 1," in note for note in found.notes)


def test_without_periods_the_cohort_is_taken_as_it_is(make):
    for cohort, design in ((make(), "complete"), (make().period(years=(2015, 2019)), "period")):
        found = fpm.registry_tables(cohort, 5).to_frame()
        assert found.design[0] == design
        assert found.estimate[0] == fpm.estimate(cohort, 5, standard="icss1").to_frame().estimate[0]


def test_nothing_is_missing_without_a_reason(make):
    cohort = make(["Bone", "Testis", "Pancreas"])
    periods = [(1990, 1994), (2000, 2001), (2015, 2019)]
    found = fpm.registry_tables(cohort, [1, 15], site="site", by="sex", periods=periods).to_frame()
    assert (found[NUMBERS].isna().any(axis=1) == (found.status == "suppressed")).all()
    assert ((found.reason == "") == (found.status == "reported")).all()
    assert {"flagged", "suppressed"} <= set(found.status)


def test_a_total_includes_patients_whose_group_is_missing(make):
    cohort = make(["Colon"], lambda frame: frame.assign(half=(frame.id % 2).where(frame.id > 900)))
    found = fpm.registry_tables(cohort, 1, by="half", totals="half")
    patients = found.to_frame().set_index("half").patients
    assert patients["Unknown"] == cohort.data.half.isna().sum()
    assert patients["All"] == len(cohort)
    assert any(f"missing for {patients['Unknown']} patients" in note for note in found.notes)


def test_age_specific_rows_stand_beside_their_standardised_total(make):
    cohort = make(["Lung"])
    found = fpm.registry_tables(cohort, 1, by="age_group", totals="age_group", rules=LAX).to_frame()
    by_age = fpm.estimate(cohort, 1, by="age_group").to_frame().estimate
    total = by_age @ fpm.Standard.icss(1).to_frame().share
    np.testing.assert_allclose(found.estimate, [*by_age, total], 1e-8)


def test_the_recent_standard_is_each_sites_own_ages_in_the_last_period(make):
    cohort = make(["Colon", "Melanoma"])
    found = fpm.registry_tables(cohort, 1, site="site", periods=10, standard="recent", rules=LAX)
    standards = {
        site: fpm.Standard.from_cohort(cohort.query("site == @site and diagnosis >= '2010'"))
        for site in ("Colon", "Melanoma")
    }
    for row in found.to_frame().itertuples():
        assert row.standard == "own ages in 2010-2019"
        assert row.estimate == pytest.approx(direct(cohort, row, standards[row.site]).estimate[0])


def test_a_mapping_gives_exceptions(make):
    own = {"Prostate": "prostate", "Colon": "none"}
    found = fpm.registry_tables(make(), 5, site="site", standard=own).to_frame()
    assert list(found.standard) == ["none", "ICSS 2", "ICSS for prostate"]


def test_the_index_is_the_sum_with_the_last_periods_shares(make, tables):
    frame, data = tables.to_frame().query("time == 5 and period == '2000-2009'"), make().data
    shares = data[data.diagnosis >= "2010"].groupby(["site", "sex"]).size()
    cells = frame.set_index(["site", "sex"])
    for sex, own in (("All", shares), ("male", shares.drop("female", level="sex"))):
        own, parts, index = (
            own / own.sum(),
            cells.loc[own.index],
            cells.loc["All-cancer index", sex],
        )
        assert index.estimate == pytest.approx(own @ parts.estimate)
        assert index.se == pytest.approx(np.linalg.norm(own * parts.se))
    without_sexes = fpm.registry_tables(make(), 5, site="site", periods=10, index=True, rules=LAX)
    assert without_sexes.to_frame().estimate.iloc[-2] == pytest.approx(
        cells.estimate["All-cancer index", "All"]
    )


def test_the_index_takes_fixed_weights_and_says_what_it_lacks(make):
    def without_early_melanoma(frame):
        return frame[(frame.site == "Colon") | (frame.diagnosis >= "2010")]

    def index(share):
        weights = {("Colon", "male"): 1 - share, ("Melanoma", "male"): share}
        return fpm.registry_tables(
            make(["Colon", "Melanoma"], without_early_melanoma), 1, site="site", by="sex",
            periods=[(2000, 2009)], index=fpm.Standard(weights, ["site", "sex"]),
        ).to_frame()  # fmt: skip

    found = index(0.05)
    assert found.estimate.iloc[-1] == pytest.approx(found.estimate[1])
    assert "5% has no estimate" in found.reason.iloc[-1]
    assert index(0.2).status.iloc[-1] == "suppressed"


def test_change_between_cohorts_is_that_of_independent_estimates(tables):
    frame = tables.to_frame().query("time == 1")
    change = tables.contrast("period", "2000-2009").to_frame().query("time == 1")
    before, after = (frame[frame.period == name] for name in ("2000-2009", "2010-2019"))
    np.testing.assert_allclose(change.estimate, after.estimate.to_numpy() - before.estimate)
    np.testing.assert_allclose(change.se, np.hypot(after.se.to_numpy(), before.se))


def test_contrasts_of_overlapping_rows_agree_with_the_jackknife():
    random, size = np.random.default_rng(0), 1500
    year, death = random.uniform(2005, 2020, size), random.exponential(6, size)
    time, male = np.minimum(death, 2020 - year), random.random(size) < 0.3
    data = pd.DataFrame({"year": year, "t": time, "dead": death == time, "male": male})
    tables = fpm.registry_tables(
        fpm.Cohort(data, time="t", event="dead", year="year"), 5, by="male", totals="male",
        periods=5, standard="none", measure="all_cause_survival",
    )  # fmt: skip

    def left_out(entry, included):
        """Return the Kaplan-Meier estimate without each patient in turn."""
        dead = np.flatnonzero(included & (death == time) & (time <= 5) & (time > entry))
        at_risk = (included & (entry < time[dead, None]) & (time >= time[dead, None])).astype(int)
        counts = dead[:, None] != np.arange(size)
        return (1 - counts / (at_risk.sum(axis=1, keepdims=True) - at_risk)).prod(axis=0)

    middle = (year >= 2010) & (year < 2015)
    everyone, men = left_out(0, middle), left_out(0, middle & male)
    latest = left_out(np.maximum(2015 - year, 0), np.ones(size, dtype=bool))
    change = tables.contrast("period", "2010-2014").to_frame().iloc[-1]
    gap = tables.contrast("male", "All").to_frame().iloc[-2]
    # As independent estimates they would have errors a third and a half larger.
    expected = np.sqrt(size) * np.std([latest - everyone, men - everyone], axis=1)
    np.testing.assert_allclose([change.se, gap.se], expected, 0.03)


def test_a_contrast_leaves_out_totals_and_rows_without_a_baseline(tables):
    found = tables.contrast("sex", "female").to_frame()
    assert set(found.sex) == {"male"}
    assert "Prostate" not in set(found.site)


def test_the_table_plots(tables):
    from matplotlib.figure import Figure

    ax = tables.plot(Figure().subplots(), x="period", where={"site": "Colon", "time": 5})
    assert [tick.get_text() for tick in ax.get_xticklabels()] == ["2000-2009", "2010-2019"]


def test_a_worker_gets_only_its_own_patients_and_no_identifier(make, monkeypatch):
    sent, run = [], front.run_series
    monkeypatch.setattr(front, "run_series", lambda task: sent.append(task.records) or run(task))
    fpm.registry_tables(make(), 1, site="site")
    assert [len(records) for records in sent] == list(make().data.groupby("site").size())
    assert {name for records in sent for name in records.data} == {"age", "diagnosis", "sex"}


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"site": "sites"}, "Did you mean 'site'"),
        ({"by": "sex", "totals": "region"}, "totals= names 'region'"),
        ({"site": "site", "by": "site"}, "is the site"),
        ({"periods": (2000, 2004)}, "first and last years"),
        ({"periods": [(2004, 2000)]}, "last year"),
        ({"periods": [(1980, 1984)]}, "2000 to 2019"),
        ({"periods": 0}, "width"),
        ({"rules": "nordic"}, "Did you mean 'nordcan'"),
        ({"rules": {"min_death": 3}}, "Did you mean 'min_deaths'"),
        ({"rules": {"min_deaths": -1}}, "0 or more"),
        ({"measure": "life_years_lost"}, "without a model"),
        ({"given": 1}, "later than given=1"),
        ({"index": True}, "needs site="),
        ({"site_groups": "default"}, "give site="),
        ({"site": "site", "site_groups": "default"}, "No value of column"),
        ({"site": "site", "standard": {"Prostrate": "prostate"}}, "Did you mean 'Prostate'"),
        ({"by": "age"}, "continuous"),
        ({"periods": [(2000, 2009), (2005, 2009)], "hide_below": 5}, "Overlapping"),
    ],
)
def test_bad_requests_are_refused_before_any_cell(make, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.registry_tables(make(), **keywords)


def test_the_model_stands_beside_pohar_perme_in_every_cell(make):
    cohort = make(["Melanoma"])
    found = fpm.registry_tables(cohort, 5, site="site", periods=10, model=True)
    frame = found.to_frame()
    assert list(frame.method) == ["pohar_perme", "model"] * 2
    cells = cohort.query("diagnosis < '2010'"), cohort.period(years=(2010, 2019))
    for cell, row in zip(cells, (1, 3), strict=True):
        expected = fpm.auto_fit(cell).meansurv(5, standard="icss2").to_frame()
        np.testing.assert_allclose(frame[NUMBERS].iloc[row], expected[NUMBERS].iloc[0], 1e-6)
    assert len(found.contrast("period", "2000-2009")) == 2
    with pytest.raises(fpm.FpmError, match="same patients"):
        found.contrast("method", "model")


def test_a_mistyped_exit_does_not_make_a_cohort_of_the_latest_period(make):
    def mistyped(frame):
        first_alive = frame.index[frame.dead == 0][0]
        return frame.assign(exit=frame.exit.mask(frame.index == first_alive, "2029-12-31"))

    sound, spoilt = (
        fpm.registry_tables(make(["Colon"], change), 5, periods=[(2015, 2019)])
        for change in (lambda frame: frame, mistyped)
    )
    assert list(spoilt.to_frame().design) == list(sound.to_frame().design) == ["period"]
    assert "to 2020-12-31" in " ".join(spoilt.notes)
    assert "passes over 1 row" in " ".join(spoilt.notes)


def test_groups_that_the_files_could_not_tell_apart_are_refused(make):
    def mixed(frame):
        stage = pd.Series([1, "1"] * len(frame), dtype=object)[: len(frame)]
        return frame.assign(stage=stage.to_numpy(), baseline="a")

    with pytest.raises(fpm.FpmError, match="1 both as text and as a number"):
        fpm.registry_tables(make(change=mixed), 1, by="stage")
    with pytest.raises(fpm.FpmError, match="its own column 'baseline'"):
        fpm.registry_tables(make(change=mixed), 1, by="baseline")
