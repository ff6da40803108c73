"""What is drawn equals what was estimated, and reads as the data do."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose, assert_array_equal

import fpm
from fpm.plots import style
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.pictures import assert_nothing_is_cut_off, marked, named, rendered

TIMES = np.linspace(0, 10, 41)
CRUDE = ["crude_disease", "crude_other"]
AWKWARD = ["<b>A</b>", "$5$", "_x", "=1+1", r"$\nope{$"]


@pytest.fixture(scope="module")
def cohort():
    frame = simulated.patients()
    frame = frame.assign(name=np.resize(AWKWARD, len(frame)), few=frame.index < 40)
    return simulated.cohort(frame)


@pytest.fixture(scope="module")
def fit(cohort):
    return fpm.Model(cohort, "age + C(stage)", df=3, tvc="age", df_tvc=1).fit()


@pytest.fixture
def ax():
    return Figure(layout="constrained").subplots()


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def by_age(fit, times, measure="net_survival"):
    return fit.predict({"age": range(40, 91, 5), "stage": "II"}, times, measure)


def edges(fill, x):
    """Return the lowest and highest outline of a filled area at each x."""
    points = np.concatenate([path.vertices for path in fill.get_paths()])
    heights = [points[points[:, 0] == place, 1] for place in x]
    return np.array([[each.min(), each.max()] for each in heights]).T


class TestCurves:
    def test_lines_and_bands_are_the_estimates_and_their_limits(self, fit, ax):
        result = fit.meansurv(TIMES[::-1], by="stage", level=0.9)
        assert result.plot(ax) is ax
        groups = result.to_frame().sort_values("time").groupby("stage")
        for (stage, rows), band in zip(groups, ax.collections, strict=True):
            line = named(ax)[f"stage {stage}"]
            assert_array_equal(line.get_xydata(), rows[["time", "estimate"]])
            assert_array_equal(edges(band, TIMES), rows[["lower", "upper"]].T)
            assert line.get_drawstyle() == "default"
        assert [line.get_color() for line in named(ax).values()] == list(style.PALETTE[:3])
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("Years since diagnosis", "Net survival")
        assert ax.get_title() == "90% confidence limits"

    def test_non_parametric_curves_are_steps_and_dotted_where_unreliable(self, cohort, ax):
        result = fpm.estimate(cohort.query("few"), TIMES[:21])
        rows = result.to_frame()
        solid = result.plot(ax).lines[0]
        (dotted,) = marked(ax, "unreliable")
        doubtful = (~rows.reliable & (rows.time > 0)).to_numpy()
        assert 0 < doubtful.sum() < 10
        assert solid.get_drawstyle() == dotted.get_drawstyle() == "steps-post"
        assert_array_equal(np.where(doubtful, dotted.get_ydata(), solid.get_ydata()), rows.estimate)
        assert np.isnan(solid.get_ydata()[doubtful][1:]).all()
        assert_array_equal(marked(ax, "bars")[0].get_ydata(), rows[["lower", "upper"]].iloc[-1])
        assert ax.get_legend().get_texts()[-1].get_text().startswith("Unreliable")

    def test_a_curve_stops_where_the_estimate_is_missing(self, cohort, ax):
        with pytest.warns(fpm.FpmWarning, match="No one is at risk"):
            result = fpm.estimate(cohort, np.arange(13))
        assert_array_equal(result.plot(ax).lines[0].get_ydata(), result.to_frame().estimate)
        assert marked(ax, "bars")[0].get_xdata().tolist() == [10, 10]

    def test_age_curves_at_chosen_times(self, fit, ax):
        result = by_age(fit, [1, 5])
        result.plot(ax, x="age")
        for name, (_, rows) in zip(named(ax), result.to_frame().groupby("time"), strict=True):
            assert_array_equal(named(ax)[name].get_xydata(), rows[["age", "estimate"]])
        assert list(named(ax)) == ["1 year", "5 years"]
        assert ax.get_xlabel() == "Age at diagnosis (years)"

    def test_hazard_ratios_are_on_a_log_axis_with_a_line_at_one(self, fit, ax):
        hazards = fit.predict({"age": [60, 80], "stage": "I"}, TIMES[1:], "excess_hazard")
        ratio = hazards.contrast("age", 60, "ratio")
        assert_array_equal(ratio.plot(ax).lines[0].get_ydata(), ratio.to_frame().estimate)
        assert (ax.get_yscale(), ax.get_ylabel()) == ("log", "Excess hazard ratio")
        assert list(marked(ax, "reference")[0].get_ydata()) == [1, 1]
        assert "1" in rendered(ax.figure)

    def test_a_few_times_are_points_whose_bars_are_shown_in_full(self, cohort, ax):
        result = fpm.estimate(cohort, [1, 5], "crude_disease", by="few")
        result.plot(ax)
        rows = result.to_frame()
        bars = np.concatenate([line.get_ydata() for line in marked(ax, "bars")]).reshape(-1, 3)
        assert_array_equal(bars[:, :2], rows[["lower", "upper"]])
        assert ax.get_ylim()[1] > rows.upper.max()
        assert_array_equal(named(ax)["few False"].get_xydata(), rows[["time", "estimate"]][:2])
        assert named(ax)["few False"].get_linestyle() == "None"

    def test_categories_lie_along_the_axis(self, fit, ax):
        result = fit.meansurv(5, by="stage")
        result.plot(ax, x="stage")
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["I", "II", "III"]
        assert_array_equal(ax.lines[-1].get_ydata(), result.to_frame().estimate)
        assert ax.get_title().startswith("5 years")

    def test_an_overlay_keeps_each_groups_colour(self, fit, cohort, ax):
        fit.meansurv(TIMES, by="stage").plot(ax)
        data = fpm.estimate(cohort, TIMES, by="stage")
        lines = named(data.plot(ax, where={"stage": "III"}))
        model, steps = lines["stage III, model"], lines["stage III, Pohar Perme"]
        assert model.get_color() == steps.get_color()
        assert model.get_linestyle() != steps.get_linestyle()
        rows = data.to_frame().query("stage == 'III'")
        assert_array_equal(steps.get_ydata(), rows.estimate)
        limits = [line.get_ydata() for line in marked(ax, "limit")]
        assert_array_equal(limits, rows[["lower", "upper"]].T)

    def test_one_confidence_level_is_in_the_title_and_two_are_in_the_legend(self, fit, cohort, ax):
        fpm.estimate(cohort, TIMES).plot(fit.meansurv(TIMES).plot(ax), limits=False)
        assert (ax.get_title(), list(named(ax))) == (
            "95% confidence limits",
            ["model", "Pohar Perme"],
        )
        fit.meansurv(TIMES, level=0.9).plot(ax)
        assert (ax.get_title(), list(named(ax))[-1]) == ("", "model, 90% confidence limits")

    def test_overlays_can_be_named_and_a_users_title_stays(self, fit, ax):
        ax.set_title("Mine")
        fit.meansurv(TIMES).plot(ax, label="as observed", limits=False)
        fit.meansurv(TIMES, standard="icss1").plot(ax, label="_standardised", limits=False)
        assert [name.strip() for name in named(ax)] == ["as observed", "_standardised"]
        assert (ax.get_title(), len(ax.collections), len(ax.lines)) == ("Mine", 0, 2)

    def test_each_unit_has_its_own_panel(self, fit, ax):
        result = fit.standardize(TIMES[1:], ["net_survival", "excess_hazard"])
        first, second = result.plot(ax).figure.axes
        drawn = np.concatenate([first.lines[0].get_ydata(), second.lines[0].get_ydata()])
        assert_array_equal(drawn, result.to_frame().estimate)
        assert second.get_ylabel() == "Excess hazard (per person-year)"

    def test_many_curves_are_all_drawn_and_some_are_named(self, fit, ax):
        fit.predict({"age": range(40, 90), "stage": "I"}, TIMES[:21]).plot(ax)
        assert len({line.get_color() for line in ax.lines}) == 50
        assert ax.get_legend().get_title().get_text() == "8 of 50 curves"
        assert not ax.collections


class TestStacks:
    def test_the_areas_are_the_probabilities(self, fit, ax):
        result = fit.standardize(TIMES, [*CRUDE[::-1], "net_survival"], by="stage")
        assert result.plot_stacked(ax) is ax
        groups = result.to_frame().groupby("stage")
        for (stage, rows), panel in zip(groups, ax.figure.axes, strict=True):
            disease, other = (rows.estimate[rows.measure == name].to_numpy() for name in CRUDE)
            wanted = [
                (0 * other, disease),
                (disease, disease + other),
                (disease + other, 0 * other + 1),
            ]
            assert_allclose([edges(area, TIMES) for area in panel.collections], wanted)
            assert [area.get_label() for area in panel.collections] == [
                "Dead of the disease", "Dead of other causes", "Alive",
            ]  # fmt: skip
            assert panel.get_title() == f"stage {stage}"

    def test_bars_are_hatched_where_unreliable(self, cohort, ax):
        result = fpm.estimate(cohort, 0.5, CRUDE, by="few")
        rows = result.to_frame()
        disease, other, alive, hatched = result.plot_stacked(ax, x="few").containers
        assert_allclose(
            [disease.datavalues, other.datavalues], rows.estimate.to_numpy().reshape(2, 2).T
        )
        assert_allclose(disease.datavalues + other.datavalues + alive.datavalues, 1)
        assert rows.reliable.tolist() == [True, True, False, False]
        assert [bar.get_center()[0] for bar in hatched] == [1]

    def test_areas_are_hatched_where_unreliable(self, cohort, ax):
        result = fpm.estimate(cohort.query("few"), TIMES[:21], CRUDE)
        span = result.plot_stacked(ax).collections[-1].get_paths()[0].vertices[:, 0]
        assert (span.min(), span.max()) == (0.25, result.to_frame().query("reliable").time.min())


class TestSurfaces:
    @beyond_follow_up
    @pytest.mark.parametrize("measure", ["net_survival", "excess_hazard"])
    def test_every_estimate_lies_in_the_band_of_its_value(self, fit, ax, measure):
        result = by_age(fit, TIMES[1:], measure)
        filled = result.plot_surface(ax).collections[0]
        rows = result.to_frame()
        assert filled.levels[0] <= rows.estimate.min() < rows.estimate.max() <= filled.levels[-1]
        rows = rows.query("0.25 < time < 10 and 40 < age < 90")
        inside = [path.contains_points(rows[["time", "age"]]) for path in filled.get_paths()]
        band = np.searchsorted(filled.levels, rows.estimate) - 1
        assert_array_equal(np.argmax(inside, axis=0), band)
        assert len(set(band)) >= 4
        assert ax.figure.axes[-1].get_ylabel().startswith(measure.replace("_", " ").capitalize())

    def test_panels_share_one_scale(self, fit, ax):
        rows = pd.merge(*map(pd.DataFrame, ({"age": [50, 80]}, {"stage": ["I", "III"]})), "cross")
        first, second, _ = fit.predict(rows, TIMES).plot_surface(ax).figure.axes
        assert_array_equal(first.collections[0].levels, second.collections[0].levels)
        assert (first.get_title(), second.get_title()) == ("stage I", "stage III")


PLOTS = {
    "legend": lambda fit: fit.meansurv(TIMES, by="name").plot(),
    "ticks": lambda fit: fit.meansurv(5, by="name").plot(x="name"),
    "stacks": lambda fit: fit.standardize(TIMES, CRUDE, by="name").plot_stacked(),
    "stacked bars": lambda fit: fit.standardize(5, CRUDE, by="name").plot_stacked(x="name"),
    "sensitivity": lambda fit: fpm.sensitivity(fit, 2, times=5, by="name").plot(),
}


@pytest.mark.parametrize("kind", PLOTS)
def test_labels_stay_text_and_inside_the_figure(fit, kind):
    figure = PLOTS[kind](fit).figure
    seen = rendered(figure)
    for label in AWKWARD:
        assert any(text.endswith(label) for text in seen), label
    assert_nothing_is_cut_off(figure)


def test_long_titles_of_panels_do_not_meet(fit):
    measures = ["crude_disease", "all_cause_hazard", "life_years_lost"]
    result = fit.standardize(
        TIMES[8:], measures, standard="icss1", reference=simulated.life_table(2), given=1
    )
    figure = result.plot().figure
    rendered(figure)
    titles = [panel.title.get_window_extent() for panel in figure.axes]
    assert titles[0].x1 < titles[1].x0 < titles[1].x1 < titles[2].x0
    assert_nothing_is_cut_off(figure)


def test_dollars_are_not_escaped_where_the_user_has_turned_maths_off(fit):
    with matplotlib.rc_context({"text.parse_math": False}):
        assert "name $5$" in rendered(PLOTS["legend"](fit).figure)


def test_a_files_value_labels_are_shown_and_can_be_chosen(tmp_path, ax):
    path = tmp_path / "patients.dta"
    simulated.patients(300).to_stata(path, value_labels={"sex": {1: "men", 2: "women"}})
    result = fpm.estimate(simulated.cohort(fpm.read_data(path)), TIMES[4:20], by="sex")
    assert list(named(result.plot(ax))) == ["men", "women"]
    ax.clear()
    result.plot(ax, where={"sex": "women"})
    assert_array_equal(ax.lines[0].get_ydata(), result.to_frame().query("sex == 2").estimate)
    assert ax.get_title().startswith("women; Pohar Perme")


@beyond_follow_up
def test_a_fit_that_did_not_converge_says_so_in_the_picture(fit):
    with pytest.warns(fpm.ConvergenceWarning):
        failed = fit.model.fit(max_iterations=1)
        curves, crude = by_age(failed, TIMES), failed.standardize(TIMES, CRUDE)
    for ax in (curves.plot(), curves.plot_surface(), crude.plot_stacked()):
        assert any("DID NOT CONVERGE" in text.get_text() for text in ax.findobj(Text))


@beyond_follow_up
def test_given_axes_need_no_pyplot_figure_and_settings_are_left_alone(fit, ax):
    before = matplotlib.rcParams.copy()
    by_age(fit, TIMES).plot_surface(ax)
    assert not pyplot.get_fignums()
    assert matplotlib.rcParams == before


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda r, ax: r.plot("age"), "x='age'"),
        (lambda r, ax: r.plot(ax, x="agee"), "Did you mean 'age'"),
        (lambda r, ax: r.plot(ax, wher={}), "Did you mean 'where'"),
        (lambda r, ax: r.plot(ax, where={"age": 41}), "age=41, which these estimates lack"),
        (lambda r, ax: r.plot(ax, where="age"), "takes a mapping"),
        (lambda r, ax: r.plot(r.plot(ax), x="age"), "another horizontal axis"),
        (lambda r, ax: r.plot_stacked(ax), "both crude probabilities"),
        (lambda r, ax: r.plot_surface(ax, y="stage"), "numeric group column"),
        (lambda r, ax: r.plot_surface(ax, where={"age": 40}), "at least two values"),
    ],
)
def test_bad_input(fit, ax, draw, message):
    with pytest.raises(fpm.FpmError, match=message):
        draw(by_age(fit, [1, 5]), ax)


def test_too_many_curves_or_panels_are_refused(fit, ax):
    rows = {"age": np.linspace(40, 90, 501), "stage": "I", "sex": 1, "year": 2005}
    result = fit.predict(rows, [1, 5], CRUDE)
    with pytest.raises(fpm.FpmError, match="1,002 curves"):
        result.plot(ax)
    with pytest.raises(fpm.FpmError, match="501 panels"):
        result.plot_stacked(ax)
    with pytest.raises(fpm.FpmError, match="shows one measure"):
        result.plot_surface(ax)
