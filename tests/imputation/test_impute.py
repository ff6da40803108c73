import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.discrete.discrete_model import MNLogit

import fpm
from fpm.advice import options_in
from fpm.data.cohort import records_of
from fpm.errors import collected
from fpm.imputation.logit import Posterior
from fpm.imputation.predictors import nelson_aalen
from tests.model.cases import life_table
from tests.support import simulated
from tests.support.shared import read_case, read_stata

CODES = {"I": 1, "II": 2, "III": 3}


def stages(frame, m=3, cohort=None, **keywords):
    imputed = fpm.impute(simulated.cohort(frame, **cohort or {}), "stage", m=m, **keywords)
    return pd.concat([each.data.stage for each in imputed], axis=1)


def test_colon_imputed_stage():
    case, data = read_case("derived", "colon_imputed_stage"), read_stata("colon.dta")
    expected, tolerance = case["expected"], case["tolerance"]

    def cohort(rows):
        return fpm.Cohort(
            rows.assign(dx_year=rows.yydx + rows.mmdx / 12), life_table(), time="surv_mm",
            time_unit="months", event="status", died=[1, 2], age="age", year="dx_year",
            max_time=10, add_half=[],
        )  # fmt: skip

    def fitted(each):
        return fpm.Model(each, "C(stage, Treatment(1)) + C(agegrp)", df=5).fit()

    def agree(name, fit, values):
        names = ["cons", *["unknown"] * (len(values) == 12), "regional", "distant"]
        names += [f"agegrp{k}" for k in (1, 2, 3)] + [f"rcs{k}" for k in range(1, 6)]
        ours = pd.Series(values.to_numpy(), names)[list(expected[name])]
        assert ours.to_dict() == pytest.approx(expected[name], abs=tolerance[name]), name

    everyone = cohort(data)
    counts = [len(everyone), everyone.died.sum(), (data.stage == 0).sum()]
    assert counts == list(expected["counts"].values())
    category, complete = fitted(everyone), fitted(cohort(data[data.stage > 0]))
    assert [category.llf, complete.llf] == pytest.approx(
        list(expected["log_likelihood"].values()), abs=tolerance["log_likelihood"]
    )
    agree("missing_category.exp_coef", category, np.exp(category.params))
    agree("complete_case.coef", complete, complete.params)
    agree("complete_case.se", complete, complete.bse)
    imputed = fpm.impute(everyone, "stage", unknown=0, using=["subsite", "agegrp"])
    pooled = fpm.pool(fitted(each) for each in imputed)
    for run in ("run_2018", "run_2019"):
        agree(f"{run}.coef", pooled, pooled.params)
        agree(f"{run}.se", pooled, pooled.bse)


def test_only_the_unknown_values_change(frame, imputed):
    known, original = frame.stage.notna(), simulated.cohort(frame)
    for each in imputed:
        pd.testing.assert_frame_equal(each.data.drop(columns="stage"), frame.drop(columns="stage"))
        assert each.data.stage[known].equals(frame.stage[known])
        assert set(each.data.stage) == set(CODES)
        assert np.array_equal(each.expected_rate, original.expected_rate)
    assert not imputed[0].data.stage.equals(imputed[1].data.stage)
    assert f"Imputed 'stage' for {(~known).sum()} of 1,500 patients" in imputed[0].summary()
    assert (
        "one imputation of stage" in fpm.estimate(pickle.loads(pickle.dumps(imputed[0])), 1).title
    )


def test_the_seed_decides_and_the_order_of_rows_does_not(frame):
    coarse = frame.assign(age=frame.age // 10 * 10 + 5.5, t=np.ceil(frame.t))
    drawn = stages(coarse)
    assert stages(coarse.sample(frac=1, random_state=1)).sort_index().equals(drawn)
    assert not stages(coarse, seed=1).equals(drawn)


@pytest.mark.parametrize("dtype", ["int8", "float32", "Int16", "object", "category"])
@pytest.mark.parametrize("unknown", [9, "Not staged", ["9"]])
def test_codes_keep_their_type_and_labels(frame, dtype, unknown):
    coded = frame.assign(stage=frame.stage.map(CODES).fillna(9).astype(int).astype(dtype))
    coded.attrs["value_labels"] = {"stage": {1: "I", 2: "II", 3: "III", 9: "Not staged"}}
    first = fpm.impute(simulated.cohort(coded), "stage", unknown=unknown, m=2)[0]
    assert first.data.stage.dtype == coded.stage.dtype
    assert list(first.data.stage) == list(stages(frame).iloc[:, 0].map(CODES))
    assert list(fpm.estimate(first, 1, by="stage").to_frame(labels=True).stage) == list(CODES)


def test_the_logit_is_that_of_statsmodels_and_weights_count_as_copies():
    random = np.random.default_rng(1)
    columns = np.column_stack([np.ones(4000), random.normal(size=(4000, 2))])
    level = (columns @ random.normal(size=(3, 3)) / 2 + random.gumbel(size=(4000, 3))).argmax(1)
    copies = random.integers(1, 4, 4000)
    ours = Posterior(level, columns, copies.astype(float))
    theirs = MNLogit(level.repeat(copies), columns.repeat(copies, axis=0)).fit(disp=0)
    assert ours.mode == pytest.approx(theirs.params.T.ravel(), abs=1e-3)
    assert ours.root @ ours.root.T == pytest.approx(theirs.cov_params(), abs=1e-5)


def test_each_imputation_has_its_own_coefficients():
    """With 100 known and 10,000 unknown, the imputed share varies as much as the known one."""
    posterior, random = (
        Posterior(np.arange(100) % 2, np.ones((100, 1)), np.ones(100)),
        np.random.default_rng(0),
    )
    shares = [posterior.draw_levels(np.ones((10_000, 1)), random).mean() for _ in range(300)]
    assert np.std(shares) == pytest.approx(0.05, rel=0.12)


def test_nelson_aalen_allows_for_entry_weights_and_ties():
    rows = pd.DataFrame({"t": [1, 2, 2, 3, 4], "d": [1, 1, 0, 1, 0], "e": [0, 0, 1, 2, 0.5]})
    cohort = fpm.Cohort(
        rows.assign(w=[1, 2, 1, 3, 1]),
        time="t",
        event="d",
        entry="e",
        weights="w",
        weight_type="frequency",
    )
    found = nelson_aalen(records_of(cohort), np.array([0.5, 1, 2, 4]))
    assert found == pytest.approx([0, 1 / 4, 1 / 4 + 2 / 4, 1 / 4 + 2 / 4 + 3 / 4])


def test_a_period_window_is_kept_and_gives_the_survival_of_the_true_stages():
    drawn = simulated.patients(12_000, seed=1)
    missing = np.random.default_rng(0).random(len(drawn)) < 0.15 + 0.5 * (drawn.t < 2)
    drawn = drawn.assign(full=drawn.stage, stage=drawn.stage.mask(missing))
    cohort = simulated.cohort(drawn).period(years=(2006, 2009))
    imputed = fpm.impute(cohort, "stage", m=5)
    assert np.array_equal(imputed[0].entry, cohort.entry)
    pooled = fpm.pool(fpm.estimate(each, 4, by="stage") for each in imputed)
    assert "period window" in pooled.title
    truth = fpm.estimate(cohort, 4, by="full").to_frame().estimate
    complete = fpm.estimate(cohort.query("stage == stage"), 4, by="stage").to_frame().estimate
    assert (complete - truth).min() > 0.08
    assert (abs(pooled.to_frame().estimate - truth) < 2 * pooled.to_frame().se).all()


def split(frame):
    whole = frame.assign(who=frame.index, start=0.0)
    return pd.concat([whole.assign(t=frame.t / 2, dead=0), whole.assign(start=frame.t / 2)])


def test_split_rows_get_the_value_of_the_whole_patient(frame):
    rows, keywords = split(frame), {"id": "who", "entry": "start"}
    assert stages(rows, cohort=keywords).equals(pd.concat([stages(frame)] * 2))
    only_first = rows.assign(stage=rows.stage.mask(rows.start > 0, None))
    assert stages(only_first, cohort=keywords).equals(pd.concat([stages(frame)] * 2))
    with pytest.raises(fpm.FpmError, match="changes within a patient"):
        stages(rows.assign(stage=rows.stage.mask(rows.start > 0, "I")), cohort=keywords)


@pytest.mark.parametrize("with_id", [False, True])
def test_copies_are_imputed_as_separate_patients(frame, with_id):
    counted = frame.assign(copies=frame.index % 3 + 1)
    rows, keywords = (split(counted), {"id": "who", "entry": "start"}) if with_id else (counted, {})
    cohorts = [
        simulated.cohort(counted.loc[counted.index.repeat(counted.copies)]),
        simulated.cohort(rows, weights="copies", weight_type="frequency", **keywords),
    ]
    long, short = (
        fpm.pool(fpm.estimate(each, 3, by="stage") for each in fpm.impute(cohort, "stage", m=3))
        for cohort in cohorts
    )
    pd.testing.assert_frame_equal(long.to_frame(), short.to_frame(), rtol=1e-6)


def test_sampling_weights_have_no_scale_and_predict_the_value(frame):
    oversampled = np.where((frame.full == "I") == (frame.index % 10 > 0), 4.0, 1.0)
    keywords = {"weights": "w", "weight_type": "sampling"}
    drawn = stages(frame.assign(w=oversampled), cohort=keywords)
    assert stages(frame.assign(w=oversampled * 250), cohort=keywords).equals(drawn)
    share = (drawn == "I").mean(axis=1)[frame.stage.isna()]
    heavy = oversampled[share.index] == 4
    assert share[heavy].mean() > 0.7 and share[~heavy].mean() < 0.1


def test_using_takes_categories_numbers_dates_and_gaps(frame):
    noise, gaps = np.random.default_rng(0).normal(size=len(frame)), frame.stage.isna()
    size = frame.full.map(CODES).astype(float) + noise / 10
    for hint in (
        frame.full.map({"I": 5, "II": 1, "III": 3}),
        size.mask(frame.index % 50 == 0),
        pd.Timestamp("2000-01-01") + pd.to_timedelta(size * 100, "D"),
    ):
        drawn = stages(frame.assign(hint=hint), using="hint")
        assert drawn[gaps].eq(frame.full[gaps], axis=0).mean().min() > 0.93


def test_a_rare_level_that_is_perfectly_predicted_stays_rare(frame):
    rare = frame.copy()
    rare.loc[rare.query("dead == 0 and sex == 1 and stage == stage").index[:3], "stage"] = "0"
    with pytest.warns(fpm.FpmWarning, match="Fewer than 10 patients are known to have stage=0"):
        drawn = stages(rare, m=20)[rare.stage.isna()]
    # Three of the known would make about one of the unknown.
    assert 0.2 < (drawn == "0").sum().mean() < 3


def test_doubtful_imputations_warn(frame):
    with pytest.warns(fpm.FpmWarning, match="'Unknown' is taken as a known value"):
        stages(frame.assign(stage=frame.stage.mask(frame.index < 50, "Unknown")))
    with pytest.warns(fpm.FpmWarning, match="No patient with era=early has a known value"):
        era = np.where(frame.index < 50, "early", "late")
        stages(frame.assign(era=era, stage=frame.stage.mask(era == "early")), using="era")
    with pytest.warns(fpm.FpmWarning, match="selected by 'stage'"):
        fpm.impute(simulated.cohort(frame).query("stage != 'I'"), "stage", m=2)


@pytest.mark.parametrize(
    ("column", "keywords", "message"),
    [
        ("stag", {}, "Did you mean 'stage'"),
        ("full", {}, "no missing values.*unknown="),
        ("stage", {"unknown": "IV"}, "unknown= lists 'IV'"),
        ("stage", {"unknown": ["I", "II"]}, "has 1 known value"),
        ("stage", {"using": "stage"}, "cannot predict itself"),
        ("stage", {"using": "site"}, "no column 'site'"),
        ("stage", {"by": "stage"}, "Leave it out of by="),
        ("stage", {"by": "site"}, "no column 'site'"),
        ("stage", {"by": "year"}, "has 1,500 categories"),
        ("stage", {"m": 1}, "m must be a whole number from 2"),
        ("sex", {"unknown": 2}, "defines the follow-up or the expected rates"),
        ("dead", {"unknown": 0}, "defines the follow-up or the expected rates"),
    ],
)
def test_bad_input_is_refused(frame, column, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.impute(simulated.cohort(frame), column, **keywords)


@pytest.mark.parametrize(
    "analyse",
    [lambda rows: fpm.Model(rows, "C(stage)"), lambda rows: fpm.estimate(rows, 1, by="stage")],
)
def test_dropping_more_than_a_few_percent_offers_imputation(frame, analyse):
    with pytest.warns(fpm.FpmWarning, match=r"fpm\.impute\(cohort, 'stage'\)") as said:
        analyse(simulated.cohort(frame))
    assert options_in(said[0].message.args[0]) == (("impute", "stage"),)
    with pytest.warns(fpm.FpmWarning, match="Dropped 15 rows") as said:
        analyse(simulated.cohort(frame.assign(stage=frame.full.mask(frame.index < 15))))
    assert "impute" not in str(said[0].message)


def test_imputation_is_not_offered_where_it_would_be_refused(frame):
    gaps = frame.stage.isna()
    with pytest.warns(fpm.FpmWarning, match="Dropped") as said:
        simulated.cohort(frame.assign(sex=frame.sex.mask(gaps)))
        fpm.Model(simulated.cohort(frame.assign(size=frame.age.mask(gaps))), "size")
    assert len(said) == 2 and not any("impute" in str(each.message) for each in said)


@pytest.mark.parametrize("recorded", ["first", "last"])
def test_a_window_keeps_a_value_that_only_one_span_records(frame, recorded):
    whole = frame.assign(id=range(len(frame)), entry=0.0)
    later = whole[whole.t > 1].assign(entry=1.0)
    early = whole.assign(t=whole.t.clip(upper=1), dead=whole.dead * (whole.t <= 1))
    rows = pd.concat([early, later], ignore_index=True)
    blank = rows.duplicated("id", keep=recorded)

    def survival(rows, **keywords):
        cohort = simulated.cohort(rows, **keywords).period(years=(2006, 2019))
        each = fpm.impute(cohort, "stage", m=2)[0]
        known = each.data[frame.stage.notna().to_numpy()[each.data.id]]
        assert list(known.stage) == list(known.full)
        return fpm.estimate(each, 3, by="stage").to_frame().at_risk.sum()

    split = rows.assign(stage=rows.stage.mask(blank, None))
    assert survival(split, entry="entry", id="id") == survival(whole)


def test_a_value_that_changed_before_the_window_is_refused(frame):
    whole = frame[frame.t > 1].assign(id=lambda rows: rows.index, entry=0.0)
    rows = pd.concat([whole.assign(t=1.0, dead=0), whole.assign(entry=1.0, stage="III")])
    cohort = simulated.cohort(rows.reset_index(), entry="entry", id="id").period(years=(2012, 2014))
    with pytest.raises(fpm.FpmError, match="changes within a patient"):
        fpm.impute(cohort, "stage", m=2)


@pytest.mark.parametrize("code", [9, 99, "X", "Unstaged", "Stage unknown"])
def test_a_code_that_seems_to_mean_unknown_warns(frame, code):
    stage = frame.stage.map({"I": 1, "II": 2, "III": 3}) if isinstance(code, int) else frame.stage
    cohort = simulated.cohort(frame.assign(stage=stage.mask(frame.index < 50, code)))
    with pytest.warns(fpm.FpmWarning, match="is taken as a known value"):
        fpm.impute(cohort, "stage", m=2)
    assert fpm.impute(cohort, "stage", unknown=code, m=2)[0].data.stage.nunique() == 3


def test_a_predictor_made_from_the_column_warns(frame):
    cohort = simulated.cohort(frame.assign(advanced=frame.stage == "III"))
    with pytest.warns(fpm.FpmWarning, match="'advanced' seems to be made from 'stage'"):
        fpm.impute(cohort, "stage", using="advanced", m=2)


def in_thirds(frame, recorded):
    """Split follow-up into three spans, of which only one has the stage."""
    rows = pd.concat(
        frame.assign(
            id=frame.index, span=k, entry=frame.t * k / 3, t=frame.t * (k + 1) / 3,
            dead=frame.dead * (k == 2),
        )
        for k in range(3)
    )  # fmt: skip
    return rows.assign(stage=rows.stage.where(rows.span == recorded))


@pytest.mark.parametrize("recorded", range(3))
@pytest.mark.parametrize("removal", ["window", "query", "max_time", "gap", "weight", "several"])
def test_a_value_in_a_removed_span_is_known(frame, removal, recorded):
    rows = in_thirds(frame, recorded).astype({"stage": "category"})
    rows["lost"] = (rows.span == recorded) & (rows.id % 4 == 0)
    keywords = {"id": "id", "entry": "entry"}
    if removal in ("max_time", "several"):
        keywords["max_time"] = 2
    if removal == "gap":
        rows["sex"] = rows.sex.mask(rows.lost)
    if removal == "weight":
        rows["w"] = 1.0 - rows.lost
        keywords |= {"weights": "w", "weight_type": "sampling"}
    with collected():
        cohort = simulated.cohort(rows, **keywords)
        cohort = cohort.query("not lost") if removal in ("query", "several") else cohort
    if removal in ("window", "several"):
        cohort = cohort.period(years=(2006, 2008))
    each = fpm.impute(cohort, "stage", m=2)[0]
    known = frame.stage.notna().to_numpy()[each.data.id]
    assert list(each.data.stage[known]) == list(each.data.full[known])
    assert each.data.stage.dtype == rows.stage.dtype and each.data.stage.notna().all()
    assert f"Imputed 'stage' for {each.data.id[~known].nunique()} of" in each.summary()


def test_a_value_that_changes_in_a_removed_span_is_refused(frame):
    rows = in_thirds(frame, 0)
    rows["stage"] = rows.stage.mask(rows.entry > 2, "III")
    with pytest.raises(fpm.FpmError, match=r"changes within a patient.*left out"):
        fpm.impute(simulated.cohort(rows, id="id", entry="entry", max_time=2), "stage")


def test_no_span_is_kept_of_a_patient_who_was_left_out(frame):
    cohort = simulated.cohort(in_thirds(frame, 0), id="id", entry="entry", max_time=2)
    assert set(pd.concat(records_of(cohort.query("sex == 1")).removed_spans).sex) == {1}
