"""Imputing within groups, and analyses that use what the imputation did not."""

import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.imputation.grouping import foreign_levels, model_groups
from tests.support import simulated
from tests.support.numerical import values


def drawn(rows, **keywords):
    imputed = fpm.impute(simulated.cohort(rows), "stage", m=3, **keywords)
    return pd.concat([each.data.stage for each in imputed], axis=1)


def test_sites_of_unlike_prognosis_get_the_survival_of_their_true_stages():
    random, size = np.random.default_rng(0), 60_000
    site, stage = random.integers(2, size=(2, size))
    five_years = np.array([[0.97, 0.3], [0.4, 0.1]])
    death = 5 * random.exponential(size=size) / -np.log(five_years[site, stage])
    missing = random.random(size) < 0.3 + 0.2 * (death < 1)
    rows = pd.DataFrame({"t": death.clip(max=6), "dead": death < 6, "site": site, "full": stage})
    rows["stage"] = rows.full.mask(missing)
    cohort = fpm.Cohort(rows, time="t", event="dead")

    def survival(each, column="stage"):
        return fpm.estimate(each, 5, "all_cause_survival", by=["site", column])

    truth = values(survival(cohort, "full"))
    apart = fpm.pool(map(survival, fpm.impute(cohort, "stage", by="site", m=4)))
    together = fpm.pool(map(survival, fpm.impute(cohort, "stage", using="site", m=4)))
    assert values(apart) == pytest.approx(truth, abs=0.004)
    assert abs(values(together) - truth).max() > 0.01


def test_a_group_is_imputed_as_if_it_were_alone(frame):
    """The largest group draws first, and so has the random numbers that it would have alone."""
    rows = frame.assign(site=np.where(frame.index < 900, "colon", "lung"))
    rows["t"] = rows.t.mask(rows.site == "lung", rows.t / 5)
    assert drawn(rows, by="site", using="year")[:900].equals(drawn(rows[:900], using="year"))


def test_groups_do_not_share_their_random_numbers(frame):
    twice = pd.concat([frame.assign(site=1), frame.assign(site=2)], ignore_index=True)
    first, second = drawn(twice, by="site").to_numpy().reshape(2, len(frame), -1)
    assert (first == second)[frame.stage.isna()].mean() < 0.5


def test_a_group_gets_only_the_levels_that_it_has(frame):
    site = np.array(["colon", "ovary", None], dtype=object)[frame.index % 3]
    stage = frame.stage.mask(site == "ovary", "FIGO " + frame.stage)
    stage = stage.mask(pd.isna(site) & stage.notna(), "I")
    found = drawn(frame.assign(site=site, stage=stage), by="site")
    assert [set(found[k::3].to_numpy().ravel()) for k in range(3)] == [
        {"I", "II", "III"},
        {"FIGO I", "FIGO II", "FIGO III"},
        {"I"},
    ]


def test_small_groups_share_a_model_within_the_wider_group():
    sizes = {(0, 0): 150, (0, 1): 60, (0, 2): 60, (1, 0): 150, (1, 1): 30, (2, 0): 99, (3, 0): 20}
    site, area = np.repeat(list(sizes), list(sizes.values()), axis=0).T
    found = model_groups([site, area], np.ones(len(site)), site < 3)
    assert [(len(each.members), len(each.served), each.depth) for each in found] == [
        (150, 150, 2), (120, 120, 1), (150, 150, 2), (180, 30, 1), (549, 99, 0),
    ]  # fmt: skip


def test_small_groups_are_predictors_of_the_model_that_they_share(frame):
    rows = frame.assign(clinic=frame.index % 25 + 100 * frame.full.map({"I": 0, "II": 1, "III": 2}))
    each = fpm.impute(simulated.cohort(rows), "stage", by="clinic", m=2)[0]
    assert (each.data.stage == rows.full)[rows.stage.isna()].mean() > 0.8
    assert "fewer than 100 known values of 'stage' share" in " ".join(each.summary().split())


def test_a_group_with_no_known_value_stays_unknown(frame):
    rows = frame.assign(site=np.where(frame.index < 40, "blood", "colon"))
    rows["stage"] = rows.stage.mask(rows.site == "blood", "X")
    with pytest.warns(fpm.FpmWarning, match=r"\(site=blood\), so it stays unknown for 40 patients"):
        found = drawn(rows, by="site", unknown="X")
    assert (found[:40] == "X").all(axis=None) and found[40:].equals(drawn(rows[40:]))
    with pytest.warns(fpm.FpmWarning, match="site=blood has a known value.* 5 patients are guess"):
        assert (drawn(rows[35:], by="site", unknown="X") != "X").all(axis=None)


def test_a_group_that_rests_on_few_known_values_warns(frame):
    rows = frame.assign(site=np.where(frame.index < 60, "eye", "colon"))
    with pytest.warns(fpm.FpmWarning, match=r"In \(site=eye\), most values of 'stage' are imputed"):
        drawn(rows.assign(stage=rows.stage.mask(rows.index < 50)), by="site")


@pytest.fixture(scope="module")
def cohort(frame):
    return simulated.cohort(
        frame.sort_values("sex").assign(
            band=pd.cut(frame.age, [0, 60, 70, 100], labels=["young", "middle", "old"]),
            square=(frame.age - 66) ** 2,
            gender=frame.sex.map({1: "M", 2: "F"}),
            region=frame.index % 2,
            registry="north",
            era=frame.year < 2005,
        )
    )


def fitted(each, formula="C(stage)"):
    return fpm.Model(each, formula, df=2).fit()


ANALYSES = {
    "groups": lambda each: fpm.estimate(each, 1, by=["region", "stage"]),
    "query": lambda each: fpm.estimate(each.query("region == 1"), 1, by="stage"),
    "two queries": lambda each: fpm.estimate(each.query("region == 1").query("stage == 'I'"), 1),
    "contrast": lambda each: fpm.estimate(each, 1, by=["region", "stage"]).contrast("region", 0),
    "fit": lambda each: fitted(each, "C(stage) + region"),
    "average": lambda each: fitted(each, "C(stage) + region").meansurv(1, by="region"),
    "groups of an average": lambda each: fitted(each).meansurv(1, by="region"),
    "prediction": lambda each: fitted(each, "C(stage) + region").predict(
        {"stage": "I", "region": 1}, 1
    ),
    "table": lambda each: fpm.registry_tables(each, 1, by=["region", "stage"], standard="none"),
}


@pytest.mark.parametrize("analysis", ANALYSES)
def test_pooling_warns_once_of_a_column_that_the_imputation_did_not_use(cohort, analysis):
    results = list(map(ANALYSES[analysis], fpm.impute(cohort, "stage", m=2)))
    with pytest.warns(fpm.FpmWarning, match="did not use 'region'") as said:
        pooled = fpm.pool(results)
    assert len(said) == 1 and str(said[0].message) in pooled.notes
    for keyword in ("using", "by"):
        imputed = fpm.impute(cohort, "stage", m=2, **{keyword: "region"})
        assert "did not use" not in " ".join(fpm.pool(map(ANALYSES[analysis], imputed)).notes)


@pytest.mark.parametrize(
    "analyse",
    [
        lambda each: fpm.estimate(each, 1, by=["band", "stage"]),
        lambda each: fpm.estimate(each, 1, by=["gender", "registry", "stage"]),
        lambda each: fpm.estimate(each.query("age < 80 and t > 0.01"), 1, by="stage"),
        lambda each: fpm.estimate(each, 1, by="region"),
        lambda each: fitted(each, "square + C(stage)").meansurv(1, by="age_group"),
    ],
)
def test_columns_that_add_nothing_to_the_predictors_give_no_warning(cohort, analyse):
    pooled = fpm.pool(map(analyse, fpm.impute(cohort, "stage", m=2)))
    assert "did not use" not in " ".join(pooled.notes)


def test_the_order_of_the_file_hides_no_column(cohort):
    with pytest.warns(fpm.FpmWarning, match="did not use 'area'"):
        by_area = simulated.cohort(cohort.data.assign(area=np.arange(len(cohort)) // 375))
        fpm.pool(fitted(each, "area + C(stage)") for each in fpm.impute(by_area, "stage", m=2))


def test_a_table_needs_a_model_for_each_site_and_the_time_of_diagnosis(cohort):
    def table(**keywords):
        return fpm.pool(
            fpm.registry_tables(each, 1, site="region", by="stage", periods=5, standard="none")
            for each in fpm.impute(cohort, "stage", m=2, **keywords)
        )

    with pytest.warns(fpm.FpmWarning, match="one model for all values of 'region'.*by='region'"):
        table(using=["region", "year"])
    with pytest.warns(fpm.FpmWarning, match="did not use 'year'"):
        table(by="region")
    for time in ("year", "era"):
        assert not any("The imputation" in note for note in table(by="region", using=time).notes)


def test_a_small_group_gets_no_level_of_another_system_of_staging(frame):
    rows = frame[:330].assign(site=np.array(["ovary", "colon", "lung"])[np.arange(330) % 3])
    rows["stage"] = rows.stage.mask(rows.site == "ovary", "FIGO " + rows.stage)
    for each in fpm.impute(simulated.cohort(rows), "stage", by="site", m=10):
        assert (each.data.stage.str.startswith("FIGO") == (rows.site == "ovary")).all()


def test_a_level_that_a_group_lacks_by_chance_is_not_barred():
    sizes = [[40, 40, 2, 0], [45, 45, 0, 0], [0, 60, 3, 0], [0, 3, 0, 0], [0, 0, 0, 12], [0] * 4]
    assert foreign_levels(np.array(sizes, dtype=float)).astype(int).tolist() == [
        [0, 0, 0, 1], [0, 0, 0, 1], [1, 0, 0, 1], [0, 0, 0, 1], [1, 1, 1, 0], [0, 0, 0, 0],
    ]  # fmt: skip


def test_hundreds_of_tiny_groups_do_not_inflate_a_rare_level():
    random, size = np.random.default_rng(0), 2_000
    rows = pd.DataFrame({"t": random.exponential(size=size), "dead": random.random(size) < 0.5})
    rows["area"] = np.arange(size) % 250
    rows["stage"] = pd.Series(random.choice(3, size, p=[0.6, 0.36, 0.04])).mask(rows.index >= 1_000)
    imputed = fpm.impute(fpm.Cohort(rows, time="t", event="dead"), "stage", by="area", m=8)
    share = np.mean([each.data.stage[1_000:] == 2 for each in imputed])
    assert share == pytest.approx((rows.stage[:1_000] == 2).mean(), abs=0.012)


def split(rows, at=1.0):
    rows = rows.assign(id=rows.index)
    early = rows.assign(entry=0.0, t=rows.t.clip(upper=at), dead=rows.dead * (rows.t <= at))
    return pd.concat([early, rows[rows.t > at].assign(entry=at)], ignore_index=True)


def test_the_span_that_records_a_stage_changes_no_draw(frame):
    """Two levels are equally common in the first site, so something else must order them."""
    rows = frame.assign(site=1)
    for level, size in (("I", 60), ("III", 60), (None, 40)):
        own = rows.stage.isna() if level is None else rows.stage == level
        rows.loc[rows.index[own][:size], "site"] = 0
    spans = split(rows)

    def stages(blank):
        cohort = simulated.cohort(
            spans.assign(stage=spans.stage.mask(blank)), id="id", entry="entry"
        )
        return fpm.impute(cohort, "stage", by="site", m=2)[0].data.stage.tolist()

    on_first = spans.entry > 0
    for level in ("I", "III"):
        on_last = spans.duplicated("id", keep="last") & (spans.full == level)
        assert stages(on_last) == stages(on_first)


def test_a_predictor_hides_no_finer_column(frame):
    cohort = simulated.cohort(frame.assign(district=frame.index % 24, region=frame.index % 24 // 4))

    def pooled(predictor, column):
        imputed = fpm.impute(cohort, "stage", m=2, by=predictor)
        return fpm.pool(fitted(each, f"C(stage) + C({column})") for each in imputed)

    with pytest.warns(fpm.FpmWarning, match="did not use 'district'"):
        pooled("region", "district")
    assert "did not use" not in " ".join(pooled("district", "region").notes)


def test_copies_of_patients_hide_no_column(cohort):
    rows = cohort.data.assign(count=np.where(cohort.data.stage.isna(), 40, 1))
    counted = simulated.cohort(rows, weights="count", weight_type="frequency")
    with pytest.warns(fpm.FpmWarning, match="did not use 'region'"):
        fpm.pool(map(ANALYSES["groups"], fpm.impute(counted, "stage", m=2)))


def test_codes_that_were_given_a_trend_warn_but_amounts_do_not(frame):
    random, true = np.random.default_rng(1), frame.full.map({"I": 0, "II": 1, "III": 2})
    score = random.binomial(19, 0.3 + 0.2 * true.to_numpy(dtype=float)).clip(3, 16)
    rows = frame.assign(score=score, hospital=random.permutation(17)[score])

    def pooled(rows, name):
        imputed = fpm.impute(simulated.cohort(rows), "stage", m=2, using=name)
        return fpm.pool(fitted(each).meansurv(0.1, by=name) for each in imputed)

    with pytest.warns(fpm.FpmWarning, match="codes of groups for amounts in 'hospital'"):
        pooled(rows, "hospital")
    for sound in (pooled(rows, "score"), pooled(rows.astype({"hospital": "category"}), "hospital")):
        assert "The imputation" not in " ".join(sound.notes)


BY_STAGE = fpm.Standard({"I": 0.4, "II": 0.3, "III": 0.3}, by="stage")
OVERLOOKED = {
    "window": ("year", lambda each: fpm.estimate(each.period(years=(2008, 2009)), 1, by="stage")),
    "one period": (
        "year",
        lambda each: fpm.registry_tables(each, 1, by="stage", periods=[(2005, 2009)]),
    ),
    "standard of a table": (
        "region",
        lambda each: fpm.registry_tables(each, 1, by="region", standard=BY_STAGE),
    ),
    "standard of a model": (
        "region",
        lambda each: fitted(each, "region").standardize(1, by="region", standard=BY_STAGE),
    ),
}


@pytest.mark.parametrize("analysis", OVERLOOKED)
def test_windows_periods_and_standards_count_as_uses_of_a_column(cohort, analysis):
    name, analyse = OVERLOOKED[analysis]
    with pytest.warns(fpm.FpmWarning, match=f"did not use '{name}'"):
        fpm.pool(map(analyse, fpm.impute(cohort, "stage", m=2)))
    pooled = fpm.pool(map(analyse, fpm.impute(cohort, "stage", m=2, using=name)))
    assert "did not use" not in " ".join(pooled.notes)


def test_a_selection_that_the_imputation_shared_gives_no_warning(cohort):
    imputed = fpm.impute(cohort.period(years=(2008, 2009)), "stage", m=2)
    pooled = fpm.pool(fpm.estimate(each.query("region >= 0"), 1, by="stage") for each in imputed)
    assert "did not use" not in " ".join(pooled.notes)


def test_a_second_imputation_does_not_vouch_for_the_first(cohort):
    rows = cohort.data.assign(grade=(cohort.data.index % 3).where(cohort.data.index % 7 > 0))
    first = fpm.impute(simulated.cohort(rows), "stage", m=2)
    both = [fpm.impute(each, "grade", using=["region", "stage"], m=2)[0] for each in first]
    with pytest.warns(fpm.FpmWarning, match="did not use 'region'.* and 'stage' is weakened"):
        fpm.pool(map(ANALYSES["groups"], both))
    pooled = fpm.pool(fpm.estimate(each, 1, by=["region", "grade"]) for each in both)
    assert "did not use" not in " ".join(pooled.notes)


def test_a_covariate_that_changes_warns_unless_it_is_made_from_time(frame):
    spans = split(frame)
    spans = spans.assign(relapse=(spans.entry > 0) & (spans.id % 3 == 0), late=spans.entry > 0)
    spans["ever"] = spans.groupby("id").relapse.transform("last")
    cohort = simulated.cohort(spans, id="id", entry="entry")

    def pooled(formula, using=None):
        imputed = fpm.impute(cohort, "stage", m=2, using=using)
        return fpm.pool(fpm.Model(each, formula, df=1).fit() for each in imputed)

    with pytest.warns(fpm.FpmWarning, match="cannot follow the changes of 'relapse'"):
        pooled("C(stage) + relapse", "relapse")
    for sound in (pooled("C(stage) + relapse", "ever"), pooled("C(stage) + late")):
        assert "The imputation" not in " ".join(sound.notes)
