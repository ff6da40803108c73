"""A picture says which question it answers, and marks what should not be reported."""

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_array_equal

import fpm
from fpm.description import Description
from fpm.plots.areas import plot_stacked
from fpm.plots.curves import plot_curves
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.pictures import assert_nothing_is_cut_off, marked, named, rendered

TIMES = np.linspace(1, 5, 9)
CRUDE = ["crude_disease", "crude_other"]
AGES = {"age": range(50, 80, 5), "stage": "II"}
FORMULA = "age + C(stage)"


@pytest.fixture(scope="module")
def cohort():
    return simulated.cohort(simulated.patients(3000))


@pytest.fixture(scope="module")
def fit(cohort):
    return fpm.Model(cohort, FORMULA, df=2).fit()


@pytest.fixture(scope="module")
def observed(cohort):
    return fpm.Model(fpm.Cohort(cohort.data, time="t", event="dead"), FORMULA, df=2).fit()


@pytest.fixture(scope="module")
def recent(cohort):
    return fpm.Model(cohort.period(years=(2005, 2009)), FORMULA, df=2).fit()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def flat(text):
    return " ".join(text.split())


def words(ax):
    return flat(" ".join(rendered(ax.figure)))


@pytest.mark.parametrize(
    ("draw", "name"),
    [
        (lambda fit: fit.meansurv(TIMES).plot(), "Survival"),
        (lambda fit: fit.predict(AGES, TIMES, "excess_hazard").plot_surface(), "Hazard (per"),
        (lambda fit: fit.standardize(TIMES, ["net_survival", "net_death"]).plot(), "survival"),
        (lambda fit: fit.meansurv(5, by="sex").contrast("sex", 1).plot(), "Difference in survival"),
        (lambda fit: fpm.check(fit, [1, 5]).plot(), "Survival"),
        (lambda fit: fpm.sensitivity(fit, 1, times=5).plot(), "Survival:"),
    ],
)
def test_a_fit_without_a_life_table_is_not_called_net_or_excess(observed, draw, name):
    seen = words(draw(observed))
    assert name in seen
    assert not {"net", "excess"} & set(seen.lower().split())


def test_net_and_observed_survival_are_told_apart_in_an_overlay(fit, observed):
    ax = observed.meansurv(TIMES).plot(fit.meansurv(TIMES).plot())
    assert [name.split(",")[0] for name in named(ax)] == ["net survival", "survival"]
    assert ax.get_ylabel() == "Probability"


@pytest.mark.parametrize(
    ("asked", "axis", "title"),
    [
        ({"given": 1}, "Conditional net survival", "Given alive at 1 year"),
        ({"standard": "icss1"}, "Standardised net survival", "Standardised to ICSS"),
        ({"at": {"stage": "I"}}, "Counterfactual net survival", "set for everyone"),
        ({"measure": "life_expectancy"}, "Restricted life expectancy (years)", "Restricted to"),
        (
            {"measure": "all_cause_survival", "reference": simulated.life_table(2)},
            "Reference-adjusted all-cause survival",
            "Reference-adjusted",
        ),
    ],
)
def test_the_axis_and_the_title_name_the_question(fit, asked, axis, title):
    ax = fit.standardize(TIMES, **asked).plot()
    assert flat(ax.get_ylabel()) == axis
    assert title in flat(ax.get_title())


EVERYTHING = {"standard": "icss1", "given": 1, "reference": simulated.life_table(2)}
WORDY = {
    "curves": lambda fit: fit.standardize(
        TIMES, CRUDE, by="sex", at={"stage": ["I", "II"]}, **EVERYTHING
    ).plot(),
    "panels": lambda fit: fit.standardize(
        TIMES, ["crude_disease", "all_cause_hazard", "life_years_lost"], **EVERYTHING
    ).plot(),
    "contrast": lambda fit: (
        fit.standardize(TIMES, "crude_disease", at={"stage": ["I", "II"]}, **EVERYTHING)
        .contrast("stage", "I")
        .plot()
    ),
    "stack": lambda fit: fit.standardize(TIMES, CRUDE, **EVERYTHING).plot_stacked(),
    "stacks": lambda fit: fit.standardize(TIMES, CRUDE, by="stage", **EVERYTHING).plot_stacked(),
    "surface": lambda fit: fit.predict(
        {**AGES, "sex": 1, "year": 2005},
        TIMES,
        "crude_other",
        given=1,
        reference=EVERYTHING["reference"],
    ).plot_surface(),
    "check": lambda fit: fpm.check(fit, [2, 4], by="sex", standard="icss1").plot(),
    "sensitivity": lambda fit: fpm.sensitivity(
        fit, 1, times=[2, 4], measure="crude_disease", at={"stage": "I"}, **EVERYTHING
    ).plot(),
}


@pytest.mark.parametrize("kind", WORDY)
def test_many_qualifiers_are_all_shown_whole(recent, kind):
    ax = WORDY[kind](recent)
    seen = words(ax).lower()
    own = ["conditional period", "given alive at 1 year"]
    if kind == "check":
        own = ["standardised period", "standardised to icss"]
    for phrase in (*own, "2005-01-01 to 2009-12-31"):
        assert phrase in seen
    assert_nothing_is_cut_off(ax.figure)


def test_an_overlay_keeps_on_its_axis_only_what_all_its_curves_share(fit):
    ax = fit.meansurv(TIMES, given=1).plot(label="Crude")
    fit.meansurv(TIMES, given=1, standard="icss1").plot(ax, label="Fair")
    assert ax.get_ylabel() == "Conditional net survival"
    assert "Fair: standardised to ICSS" in flat(ax.get_title())


def drawn(plot, reliable, steps=False, **columns):
    """Plot seven times with the given marks."""
    rows = pd.DataFrame({"time": np.arange(1.0, 8), "estimate": 0.2, "lower": 0.1, "upper": 0.3})
    measures = CRUDE if plot is plot_stacked else ["net_survival"]
    frame = pd.concat([rows.assign(measure=name) for name in measures], ignore_index=True)
    frame = frame.assign(reliable=np.array(reliable, dtype=bool), **columns)
    return plot(frame, Description((), 0.95, steps=steps), None, "time", None)


def key(ax):
    return flat(ax.get_legend().get_texts()[-1].get_text())


class TestMarks:
    def test_a_smooth_line_is_solid_only_between_reliable_estimates(self):
        ax = drawn(plot_curves, [1, 1, 0, 1, 1, 1, 0])
        solid, dotted = ax.lines[0], marked(ax, "unreliable")[0]
        assert_array_equal(np.isfinite(solid.get_ydata()), [1, 1, 0, 1, 1, 1, 0])
        assert_array_equal(np.isfinite(dotted.get_ydata()), [0, 1, 1, 1, 0, 1, 1])

    def test_a_step_is_solid_only_if_the_estimate_that_it_holds_is_reliable(self):
        ax = drawn(plot_curves, [1, 1, 0, 1, 1, 1, 1], steps=True)
        for line, starts in ((ax.lines[0], [1, 2, 4, 5, 6]), (marked(ax, "unreliable")[0], [3])):
            corners = line.get_path().vertices
            level = (np.diff(corners[:, 0]) > 0) & (np.diff(corners[:, 1]) == 0)
            assert corners[:-1, 0][level].tolist() == starts

    @pytest.mark.parametrize("steps", [False, True])
    def test_a_stack_is_hatched_where_either_cause_is_unreliable(self, steps):
        ax = drawn(plot_stacked, [1] * 13 + [0], steps)
        span = ax.collections[-1].get_paths()[0].vertices[:, 0]
        assert (span.min(), span.max()) == (6, 7)

    @pytest.mark.parametrize(
        ("columns", "reason"),
        [
            ({"extrapolated": True}, "extrapolated beyond the data"),
            ({"extrapolated": False}, "not to be reported"),
            ({"at_risk": 50, "deaths": 3}, "few at risk or few deaths"),
            ({"at_risk": 50, "deaths": 30}, "not to be reported"),
        ],
    )
    def test_the_key_gives_only_a_reason_that_holds(self, columns, reason):
        assert key(drawn(plot_curves, [1] * 6 + [0], **columns)) == f"Unreliable: {reason}"

    def test_an_overlay_gives_each_routes_reason(self, fit, cohort):
        with pytest.warns(fpm.FpmWarning, match="Follow-up ends"):
            ax = fit.meansurv(np.arange(14)).plot()
        fpm.estimate(cohort, [0.0001, *TIMES]).plot(ax)
        assert key(ax) == (
            "Unreliable: extrapolated beyond the data (model); few at risk or few deaths "
            "(non-parametric)"
        )

    @beyond_follow_up
    def test_a_surface_is_hatched_over_its_unreliable_estimates(self, fit):
        result = fit.predict({"age": range(60, 96), "stage": "III"}, np.linspace(1, 10, 19))
        ax, rows = result.plot_surface(), result.to_frame().query("1 < time < 10 and 60 < age < 95")
        (veil,) = (each for each in ax.collections if each.get_gid() == "unreliable")
        assert 0 < rows.reliable.mean() < 1
        assert_array_equal(
            veil.get_paths()[0].contains_points(rows[["time", "age"]]), ~rows.reliable
        )
        assert key(ax) == "Unreliable: extrapolated beyond the data"

    def test_a_sound_result_has_no_mark(self, fit):
        result = fit.predict(AGES, TIMES)
        assert "nreliable" not in words(result.plot()) + words(result.plot_surface())

    def test_what_is_extrapolated_by_design_says_so(self, fit):
        ax = fit.standardize([20, 40], "life_expectancy").plot()
        assert "Extrapolated beyond follow-up" in ax.get_title()
        assert not marked(ax, "unreliable")


@pytest.mark.parametrize(
    "years", [range(2001, 2003), range(2001, 2007), np.arange(2001, 2005, 0.5)]
)
def test_years_on_an_axis_are_whole(cohort, years):
    result = fpm.Model(cohort, "year", df=1).fit().predict({"year": years}, np.linspace(0, 3, 7))
    curve, surface = result.plot(x="year", where={"time": 1}), result.plot_surface(y="year")
    for axis in (curve.xaxis, surface.yaxis, surface.xaxis):
        rendered(axis.figure)
        low, high = axis.get_view_interval()
        shown = [
            t.get_text() for t in axis.get_ticklabels() if low <= max(t.get_position()) <= high
        ]
        assert len(shown) >= 2
        assert all(text.isdigit() for text in shown)
        assert not axis.get_offset_text().get_text()


def test_a_label_chooses_every_code_that_has_it():
    frame = pd.DataFrame({"stage": [1, 2, 3], "measure": "net_survival", "time": 5.0})
    frame = frame.assign(estimate=[0.9, 0.5, 0.4], lower=0.3, upper=1.0)
    about = Description(("stage",), 0.95, labels={"stage": {1: "local", 2: "spread", 3: "spread"}})
    both = plot_curves(frame, about, None, "time", {"stage": "spread"})
    assert list(named(both)) == ["spread (2)", "spread (3)"]
    one = plot_curves(frame, about, None, "time", {"stage": "spread (3)"}, limits=False)
    assert one.lines[0].get_ydata().tolist() == [0.4]
    with pytest.raises(fpm.FpmError, match="Did you mean 'spread'"):
        plot_curves(frame, about, None, "time", {"stage": "spred"})
