"""Each row of a sensitivity analysis against the same model fitted on its own."""

import dataclasses
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import fpm
from fpm.fitting.setup import Setup
from tests.support import simulated

FORMULA = "age + C(stage)"
ASKED = {"times": [1, 5], "by": "sex", "standard": "icss1", "level": 0.9}
VALUES = ["estimate", "se", "lower", "upper"]


@pytest.fixture(scope="module")
def cohort():
    return simulated.cohort()


@pytest.fixture(scope="module")
def model(cohort):
    return fpm.Model(cohort, FORMULA, df=3, tvc="age", df_tvc=1)


@pytest.fixture(scope="module")
def grid(model):
    return fpm.sensitivity(model, df=[4, 1, 3], df_tvc=[0, 1, 2], **ASKED)


def separate(cohort, formula=FORMULA, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.NegativeHazardWarning)
        return fpm.Model(cohort, formula, **keywords).fit()


def test_every_row_equals_a_separate_fit(grid, model, cohort):
    table, estimates = grid.to_frame(), grid.estimates()
    assert list(zip(table.df, table.df_tvc, strict=True)) == [
        (df, df_tvc) for df in (1, 3, 4) for df_tvc in (0, 1, 2)
    ]
    assert table.index[table.given].tolist() == [4]
    given = model.fit().standardize(**ASKED).to_frame()
    for row in table.itertuples():
        varying = {"tvc": "age", "df_tvc": row.df_tvc} if row.df_tvc else {}
        fit = separate(cohort, df=row.df, **varying)
        theirs = fit.standardize(**ASKED).to_frame()
        ours = estimates[(estimates.df == row.df) & (estimates.df_tvc == row.df_tvc)]
        change = (theirs.estimate - given.estimate).to_numpy()
        assert row.parameters == len(fit.params)
        assert_allclose([row.llf, row.aic, row.bic], [fit.llf, fit.aic, fit.bic], rtol=1e-12)
        assert_allclose(ours[["sex", "time", *VALUES]], theirs[["sex", "time", *VALUES]], rtol=1e-9)
        assert_allclose(ours.change, change, atol=1e-12)
        assert_allclose(row.largest_change, max(change, key=abs), atol=1e-12)
        assert_allclose(row.largest_change_in_se, max(abs(change) / given.se), atol=1e-9)
    assert_allclose(table.delta_aic, table.aic - table.aic.min())
    assert_allclose(table.delta_bic, table.bic - table.bic.min())


@pytest.mark.parametrize(
    "options",
    [
        {"scale": "odds", "offset": "shift"},
        {"convention": "stpm3", "tvc": "rcs(age, df=2)", "df_tvc": 1},
        {"cure": True},
        {"tvc": "age + C(stage)", "df_tvc": {"age": 2, "stage": 1}},
    ],
    ids=str,
)
def test_the_models_other_options_entry_and_weights_are_kept(options):
    frame = simulated.patients().assign(shift=lambda f: f.sex / 5, w=lambda f: f.sex + 0.5)
    frame["entry"] = frame.t / 2 * (frame.index % 4 == 0)
    cohort, formula = (
        simulated.cohort(frame, entry="entry", weights="w", weight_type="frequency"),
        "rcs(age, df=2) + C(stage)",
    )
    if "age + " in options.get("tvc", ""):
        formula = FORMULA
    fits = [separate(cohort, formula, df=df, **options) for df in (3, 4)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.NegativeHazardWarning)
        table = fpm.sensitivity(fits[0], df=[3, 4], times=2).to_frame()
    assert table.df.tolist() == [3, 4]
    assert_allclose(table.aic, [fit.aic for fit in fits], rtol=1e-12)


def test_crude_conditional_and_counterfactual_estimates(model, cohort):
    asked = {
        "times": 4, "measure": ["crude_disease", "crude_other"], "at": {"stage": ["I", "III"]},
        "reference": simulated.life_table(2), "given": 1,
    }  # fmt: skip
    ours = fpm.sensitivity(model, df=2, **asked).estimates().query("df == 2")
    theirs = separate(cohort, df=2, tvc="age", df_tvc=1).standardize(**asked).to_frame()
    assert_allclose(ours[VALUES], theirs[VALUES], rtol=1e-9)


def test_the_default_grid_and_times(cohort):
    short = simulated.cohort(simulated.patients(600), max_time=6)
    result = fpm.sensitivity(fpm.Model(short, df=2))
    assert result.to_frame().df.tolist() == [2, 3, 4, 5, 6, 7]
    assert result.estimates().time.unique().tolist() == [1, 5]


def test_a_users_knots_are_a_row_beside_the_usual_ones(cohort):
    table = fpm.sensitivity(fpm.Model(cohort, knots=[0.01, 4, 9]), df=2).to_frame()
    assert table.given.tolist() == [True, False]
    assert_allclose(table.aic[1], separate(cohort, "1", df=2).aic)
    assert table.aic[0] != table.aic[1]


def test_workers_do_not_change_the_numbers(grid, model):
    parallel = fpm.sensitivity(model, df=[1, 3, 4], df_tvc=[0, 1, 2], n_jobs=2, **ASKED)
    pd.testing.assert_frame_equal(parallel.to_frame(), grid.to_frame(), check_exact=True)
    pd.testing.assert_frame_equal(parallel.estimates(), grid.estimates(), check_exact=True)


def test_a_model_that_the_data_cannot_carry_is_a_row():
    yearly = simulated.cohort(simulated.patients().assign(t=lambda f: np.ceil(f.t)))
    with pytest.warns(fpm.FpmWarning, match="whole number of years"):
        result = fpm.sensitivity(fpm.Model(yearly, df=1), df=[1, 9], times=5)
    good, failed = result.to_frame().to_dict("records")
    assert (good["converged"], good["delta_aic"], failed["converged"]) == (True, 0, False)
    assert np.isnan([failed[name] for name in ("aic", "delta_bic", "largest_change")]).all()
    assert "more than the data can carry" in failed["note"]
    assert result.estimates().estimate.isna().tolist() == [False, True]
    assert "FAILED" in repr(result)
    assert "more than the data can carry" in result._repr_html_()
    assert "failed" in [text.get_text() for text in result.plot(Figure().subplots()).texts]


@pytest.fixture
def cut_short(monkeypatch):
    """Stop the search after one step in the models that have these df."""

    def stop(*sizes):
        maximum = Setup.maximum
        monkeypatch.setattr(
            Setup, "maximum", lambda self, *_: maximum(self, 1 if self.options.df in sizes else 100)
        )

    return stop


def test_a_fit_that_does_not_converge_is_a_row_without_numbers(model, cut_short):
    cut_short(2)
    table = fpm.sensitivity(model, df=[1, 2]).to_frame()
    assert table.converged.tolist() == table.aic.notna().tolist() == [True, False, True]
    assert "did not converge" in table.note[1]


def test_no_change_is_measured_from_a_given_model_that_does_not_converge(model, cut_short):
    cut_short(3)
    with pytest.warns(fpm.ConvergenceWarning):
        result = fpm.sensitivity(model, df=2)
    assert result.to_frame().aic.notna().tolist() == [True, False]
    assert result.to_frame().largest_change.isna().all()
    assert "no change from it can be measured" in repr(result)
    assert "DID NOT CONVERGE" in result.plot(Figure().subplots()).get_title()


def test_the_warnings_of_other_fits_are_notes_and_are_counted_in_print():
    frame = simulated.patients(600)
    cohort = simulated.cohort(frame.assign(dead=frame.dead * (frame.stage != "III")))
    with pytest.warns(fpm.ConvergenceWarning, match="unbounded") as caught:
        result = fpm.sensitivity(fpm.Model(cohort, "C(stage)", df=1), df=[2, 3, 4])
    assert len(caught) == 1
    assert result.to_frame().note.str.contains("unbounded").all()
    assert sum("unbounded" in note for note in result.notes) >= 4
    assert "3 other fits gave warnings" in repr(result)


@pytest.mark.parametrize("variance", [{"cov": "robust"}, {"cluster": "clinic"}], ids=str)
def test_every_fit_has_the_variance_of_the_given_one(variance):
    cohort = simulated.cohort(simulated.patients().assign(clinic=lambda f: f.index % 60))
    fits = [fpm.Model(cohort, FORMULA, df=df).fit(**variance) for df in (2, 3)]
    ours = fpm.sensitivity(fits[0], df=3, times=[1, 5]).estimates()
    theirs = pd.concat([fit.standardize([1, 5]).to_frame() for fit in fits])
    assert_allclose(ours[VALUES], theirs[VALUES], rtol=1e-9)
    usual = fpm.sensitivity(fits[0].model, df=3, times=[1, 5]).estimates()
    assert (abs(ours.se / usual.se - 1) > 1e-4).all()


def test_each_warning_is_given_once_and_unreliable_estimates_are_marked(cohort):
    with pytest.warns(fpm.FpmWarning, match="Clustering by"):
        fit = fpm.Model(cohort, FORMULA, df=2).fit(cluster="stage")
    with pytest.warns(fpm.FpmWarning, match="Follow-up ends at") as caught:
        result = fpm.sensitivity(fit, df=[1, 3], times=[5, 15])
    assert len(caught) == 1
    for words in ("Follow-up ends at", "Clustering by"):
        assert sum(words in note for note in result.notes) == 1
    rows = result.estimates()
    assert rows.reliable.tolist() == (~rows.extrapolated).tolist() == [True, False] * 3
    assert not result.to_frame().reliable.any()
    assert repr(result).count("unreliable") == 3
    ax = result.plot(Figure().subplots())
    (hollow,) = (line for line in ax.lines if line.get_gid() == "unreliable")
    assert_allclose(hollow.get_xdata(), 100 * rows.change[~rows.reliable])
    assert "extrapolated" in ax.get_legend().get_texts()[-1].get_text()


def test_the_fit_of_another_kind_of_model_is_refused(model, cohort):
    steps = fpm.PiecewiseModel(cohort)
    with pytest.raises(fpm.FpmError, match="the fit of a PiecewiseModel"):
        fpm.sensitivity(dataclasses.replace(model.fit(), model=steps))
    with pytest.raises(fpm.FpmError, match="not PiecewiseFit"):
        fpm.sensitivity(steps.fit())


def test_the_plot_and_the_print_are_in_percentage_points(grid):
    ax = Figure().subplots()
    assert grid.plot(ax) is ax
    table, lines = grid.to_frame(), {line.get_label(): line for line in ax.lines}
    for (sex, time), rows in grid.estimates().groupby(["sex", "time"]):
        line = lines[f"sex {sex}, {time:g} year{'s' * int(time > 1)}"]
        assert_allclose(line.get_xdata(), 100 * rows.change)
        assert_allclose(np.round(line.get_ydata()), table.index)
    assert ax.get_yticklabels()[4].get_text() == "df 3, df_tvc 1 (given)"
    written = [text.get_text() for text in ax.texts]
    assert written[:10] == ["ΔAIC", *(f"{value:.1f}" for value in table.delta_aic)]
    first = next(line for line in repr(grid).splitlines() if "df 1, no tvc" in line)
    assert f"{100 * table.largest_change[0]:+.2f}" in first


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"df": 0}, "df must be a whole number"),
        ({"df": [2.5]}, "df must be a whole number"),
        ({"df_tvc": 2}, "nothing to vary"),
        ({"by": "stag"}, "Did you mean 'stage'"),
        ({"measure": ["net_survival", "excess_hazard"]}, "different units"),
        ({"dfs": 3}, "Did you mean 'df'"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_keywords(cohort, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.sensitivity(fpm.Model(cohort, df=1), **keywords)


def test_it_needs_a_model_with_its_patients(model, cohort, tmp_path):
    with pytest.raises(fpm.FpmError, match="not Cohort"):
        fpm.sensitivity(cohort)
    model.fit().save(tmp_path / "fit.json")
    with pytest.raises(fpm.FpmError, match="holds no patients"):
        fpm.sensitivity(fpm.load(tmp_path / "fit.json"))
