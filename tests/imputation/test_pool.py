import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import stats

import fpm
from fpm.estimates.table import tabulation_of
from tests.support import simulated
from tests.support.numerical import values

NUMBERS = ["estimate", "se", "lower", "upper", "df", "fmi"]
ROWS = {"age": 70, "stage": ["I", "III"]}
ROUTES = {
    "model": lambda fit, *asked, **keywords: fit.standardize(*asked, **keywords),
    "non-parametric": lambda fit, *asked, **keywords: fpm.estimate(
        fit.model.cohort, *asked, **keywords
    ),
}


def by_hand(estimates, errors):
    """Rubin (1987), in the columns of NUMBERS."""
    m, mean = len(estimates), np.mean(estimates, axis=0)
    within, between = np.mean(np.square(errors), axis=0), np.var(estimates, axis=0, ddof=1)
    rise = (1 + 1 / m) * between / within
    se, df = np.sqrt(within * (1 + rise)), (m - 1) * (1 + 1 / rise) ** 2
    margin = stats.t.ppf(0.975, df) * se
    return np.array(
        [mean, se, mean - margin, mean + margin, df, (rise + 2 / (df + 3)) / (rise + 1)]
    )


def columns(results):
    return (np.array([values(each, name) for each in results]) for name in ("estimate", "se"))


def numbers(result):
    return result.to_frame()[NUMBERS].to_numpy().T


@pytest.mark.parametrize("route", ROUTES)
def test_survival_is_pooled_on_the_log_log_scale(fits, route):
    results = [ROUTES[route](fit, [1, 5], by="stage") for fit in fits]
    survival, se = columns(results)
    mean, error, low, high, df, fmi = by_hand(
        np.log(-np.log(survival)), se / survival / np.log(survival)
    )
    back = np.exp(-np.exp([mean, high, low]))
    expected = [back[0], -error * back[0] * np.log(back[0]), back[1], back[2], df, fmi]
    pooled = fpm.pool(results)
    assert numbers(pooled) == pytest.approx(np.array(expected))
    assert "pooled over 5 imputations of stage" in pooled.title
    assert "fraction of missing information" in repr(pooled)


def test_net_death_stays_the_complement_of_net_survival(fits):
    pooled = numbers(fpm.pool(fit.standardize(5, ["net_survival", "net_death"]) for fit in fits))
    assert pooled[[0, 2, 3], 0] == pytest.approx(1 - pooled[[0, 3, 2], 1])


@pytest.mark.parametrize("route", ROUTES)
def test_contrasts_keep_the_covariance_between_imputations(fits, route):
    results = [ROUTES[route](fit, [1, 5], by="stage", ci_scale="plain") for fit in fits]
    assert numbers(fpm.pool(results)) == pytest.approx(by_hand(*columns(results)))
    differences = [each.contrast("stage", "I") for each in results]
    expected = by_hand(*columns(differences))
    assert numbers(fpm.pool(results).contrast("stage", "I")) == pytest.approx(expected)
    assert numbers(fpm.pool(differences)) == pytest.approx(expected)
    logged = [ROUTES[route](fit, 5, by="stage", ci_scale="log") for fit in fits]
    ratios = fpm.pool(each.contrast("stage", "I", "ratio") for each in logged)
    assert numbers(fpm.pool(logged).contrast("stage", "I", "ratio")) == pytest.approx(
        numbers(ratios)
    )


def test_groups_selected_in_each_imputation_compare_and_combine_as_they_contrast(imputed):
    def pooled(query, **keywords):
        return fpm.pool(fpm.estimate(each.query(query), 5, **keywords) for each in imputed)

    first, second = pooled("stage == 'I'"), pooled("stage == 'II'")
    expected = numbers(pooled("stage != 'III'", by="stage").contrast("stage", "I"))
    assert numbers(second.compare(first)) == pytest.approx(expected)
    assert numbers(fpm.combine(np.subtract, second, first)) == pytest.approx(expected)
    with pytest.raises(fpm.FpmError, match="same patients"):
        first.compare(fpm.estimate(imputed[2].query("stage == 'I'"), 5))


def test_pooled_results_of_the_same_fits_compare(fits):
    seen = [fit.standardize(5, "all_cause_death") for fit in fits]
    spared = [fit.standardize(5, "all_cause_death", at={"stage": "I"}) for fit in fits]
    expected = by_hand(*columns([a.compare(b) for a, b in zip(seen, spared, strict=True)]))
    assert numbers(fpm.pool(seen).compare(fpm.pool(spared))) == pytest.approx(expected)


def test_survival_at_or_near_1_is_pooled_as_it_is(frame):
    # Against twice the population's true rates, the net survival of stage I passes 1.
    healthy = frame.assign(t=frame.t.mask(frame.full == "I", (frame.t * 15).clip(upper=10)))
    healthy["dead"] *= healthy.t < 10
    imputed = fpm.impute(simulated.cohort(healthy, simulated.life_table(2)), "stage", m=4)
    results = [fpm.estimate(each, [0, 2, 4], by="stage") for each in imputed]
    survival, se = columns(results)
    near = (survival + 2 * se >= 1).any(axis=0)
    assert near[:3].all() and survival.max() > 1 and not near.all()
    pooled = fpm.pool(results).to_frame()
    assert pooled.estimate[near].to_numpy() == pytest.approx(survival.mean(axis=0)[near])
    assert np.isfinite(pooled[["se", "lower", "upper", "fmi"]]).all(axis=None)
    assert list(pooled.loc[0, ["lower", "upper", "fmi"]]) == [1, 1, 0]


def test_marks_counts_and_plots_carry_over(fits, imputed):
    results = [fpm.estimate(each, [0.04, 5], by="stage") for each in imputed]
    pooled = fpm.pool(results)
    marks = np.array([values(each, "reliable") for each in results])
    assert list(values(pooled, "reliable")) == list(marks.all(axis=0)) and not marks.all()
    assert values(pooled, "at_risk") == pytest.approx(
        np.mean([values(r, "at_risk") for r in results], 0)
    )
    with pytest.warns(fpm.FpmWarning, match="extrapolated") as said:
        late = fpm.pool(fits).meansurv([5, 20])
    assert len(said) == 1 and list(values(late, "extrapolated")) == [False, True]
    crude = fpm.pool(fits).standardize(
        range(8), ["crude_disease", "crude_other", "all_cause_survival"]
    )
    assert values(crude).reshape(3, -1).sum(axis=0) == pytest.approx(1, abs=1e-12)
    assert "imputations" in crude.plot_stacked().get_title() and pooled.plot().has_data()
    pyplot.close("all")


def test_a_group_that_an_imputation_lacks_is_left_out_with_a_warning(imputed):
    odd = imputed[0].data.assign(stage=lambda f: f.stage.mask(f.index < 60, "0"))
    results = [
        fpm.estimate(each, 1, by="stage")
        for each in (simulated.cohort(odd), simulated.cohort(imputed[1].data))
    ]
    with pytest.warns(fpm.FpmWarning, match=r"some imputations lack: \(stage=0\)"):
        pooled = fpm.pool(results)
    assert list(pooled.to_frame().stage) == ["I", "II", "III"]


def test_coefficients_and_their_tests(fits):
    pooled = fpm.pool(fits)
    expected = by_hand([fit.params for fit in fits], [fit.bse for fit in fits])
    found = [pooled.params, pooled.bse, *pooled.conf_int().T.to_numpy(), pooled.df, pooled.fmi]
    assert np.array(found) == pytest.approx(expected, rel=1e-6)
    within = np.mean([fit.cov_params() for fit in fits], axis=0)
    between = 1.2 * np.cov([fit.params for fit in fits], rowvar=False)
    assert pooled.cov_params().to_numpy() == pytest.approx(within + between)
    stage = np.flatnonzero(pooled.params.index.str.contains("stage"))
    matrix, p = (
        np.eye(len(within))[stage],
        2 * stats.t.sf(abs(expected[0] / expected[1]), expected[4]),
    )
    assert list(pooled.pvalues) == pytest.approx(p, rel=1e-4)
    assert pooled.t_test(matrix).pvalue == pytest.approx(p[stage], rel=1e-4)
    assert pooled.wald_test(matrix[:1]).pvalue == pytest.approx(p[stage[0]], rel=1e-4)
    inverse, effect = np.linalg.inv(matrix @ within @ matrix.T), expected[0][stage]
    rise = np.trace(inverse @ matrix @ between @ matrix.T) / 2
    statistic, df = effect @ inverse @ effect / 2 / (1 + rise), 4 + 4 * (1 + 0.75 / rise) ** 2
    assert pooled.wald_test(matrix).pvalue == pytest.approx(
        stats.f.sf(statistic, 2, df), rel=1e-6, abs=0
    )
    summary = pooled.summary().to_frame()
    assert summary.upper.to_numpy()[stage] == pytest.approx(np.exp(expected[3][stage]))
    assert "fmi" in repr(pooled) and "AIC" not in repr(pooled)
    with pytest.raises(fpm.FpmError, match="no likelihood"):
        pooled.lr_test(fits[0])


@pytest.mark.parametrize(
    "model",
    [
        lambda cohort: fpm.Model(
            cohort, "rcs(age, df=2) + C(stage)", df=3, tvc="C(stage)", df_tvc=1
        ),
        lambda cohort: fpm.Model(cohort, "age + C(stage)", df=3, scale="log_hazard"),
        lambda cohort: fpm.SmoothModel(cohort, "s(time) + age + C(stage)"),
    ],
)
def test_a_pooled_fit_predicts_and_is_kept(imputed, model, tmp_path):
    fits = [model(each).fit() for each in imputed]
    pooled = fpm.pool(fits)
    ours = pooled.predict(ROWS, [1, 5])
    each = fpm.pool(fit.predict(ROWS, [1, 5]) for fit in fits)
    assert numbers(ours)[:4] == pytest.approx(numbers(each)[:4], abs=2e-4)
    assert values(ours, "fmi") == pytest.approx(values(each, "fmi"), abs=0.01)
    assert values(pooled.meansurv(5, over=ROWS)) == pytest.approx(values(ours)[1::2].mean())
    pooled.save(tmp_path / "pooled.json")
    for kept in (fpm.load(tmp_path / "pooled.json"), pickle.loads(pickle.dumps(pooled))):
        assert values(kept.predict(ROWS, [1, 5]), "se") == pytest.approx(values(ours, "se"))


def test_a_pooled_fit_averages_within_each_imputation(fits, imputed):
    pooled = fpm.pool(fits)
    for ask in (
        lambda fit: fit.meansurv(5, by="stage"),
        lambda fit: fit.standardize(5, "crude_disease", variance="sandwich"),
        lambda fit: fit.centiles(25, by="stage"),
        lambda fit: fit.avoidable_deaths(5, "stage", "I"),
    ):
        pd.testing.assert_frame_equal(ask(pooled).to_frame(), fpm.pool(map(ask, fits)).to_frame())
    with pytest.warns(fpm.FpmWarning, match="single imputation"):
        pooled.meansurv(5, over=imputed[0])


def test_imputations_made_elsewhere(fits, imputed):
    frames = [
        each.data.sample(frac=1, random_state=k).reset_index(drop=True)
        for k, each in enumerate(imputed)
    ]
    others = [fpm.Model(simulated.cohort(each), "age + C(stage)", df=3).fit() for each in frames]
    result = fpm.pool(others).meansurv(5, by="stage")
    assert numbers(result) == pytest.approx(
        numbers(fpm.pool(fits).meansurv(5, by="stage")), rel=1e-5
    )
    assert "pooled over 5 imputations" in result.title


def test_a_covariate_left_out_of_the_imputation_is_noted(imputed):
    with pytest.warns(fpm.FpmWarning, match="did not use 'year'") as said:
        pooled = fpm.pool(fpm.Model(each, "year + sex + C(stage)", df=2).fit() for each in imputed)
    assert len(said) == 1 and any("using=['year']" in note for note in pooled.notes)


def test_what_cannot_be_pooled(fits, imputed):
    first, second = fits[:2]
    late = [fpm.Model(each.query("stage == 'III'"), "age", df=3).fit() for each in imputed]
    for results, message in [
        (first, "list of two or more"),
        ([first], "list of two or more"),
        (imputed, "not Cohort"),
        ([first, first.meansurv(1)], "not Fit, Estimates"),
        ([first.meansurv(1), second.meansurv(2)], "time 1, time 2"),
        ([first.meansurv(2), second.meansurv(2, given=1)], "given alive at 1"),
        ([first.meansurv(2), second.meansurv(2, by="sex")], "the column 'sex'"),
        ([first.meansurv(2), fpm.estimate(imputed[1], 2)], "different questions"),
        ([fpm.pool(fits).meansurv(2)] * 2, "already pooled"),
        ([fpm.pool(fits)] * 2, "already pooled"),
        ([first, fpm.Model(imputed[1], "C(stage)", df=3).fit()], "differ in their formula"),
        (late, "differ in their knots"),
    ]:
        with pytest.raises(fpm.FpmError, match=message):
            fpm.pool(results)
    strangers = [simulated.cohort(simulated.patients(400, seed)) for seed in (1, 2)]
    with pytest.warns(fpm.FpmWarning, match="different patients"):
        fpm.pool(fpm.estimate(each, 1) for each in strangers)


def test_registry_tables_keep_their_own_contrasts_and_their_worst_status(imputed):
    tables = [fpm.registry_tables(each, 3, by="stage", totals="stage") for each in imputed[:3]]
    total = tables[0].to_frame().stage.iloc[-1]
    expected = by_hand(*columns([each.contrast("stage", total) for each in tables]))
    assert numbers(fpm.pool(tables).contrast("stage", total)) == pytest.approx(expected)
    frame = tabulation_of(tables[1]).frame
    assert values(fpm.pool(tables), "reliable")[:2].all()
    frame.loc[0, ["reliable", "status", "reason"]] = False, "flagged", "Too few."
    frame.loc[1, "standard"] = "none"
    pooled = fpm.pool(tables).to_frame()[:2]
    assert list(pooled.reason) == [
        "Too few. This is so in only some of the imputations.",
        "The imputations are not standardised alike.",
    ]
    assert set(pooled.status) == {"flagged"} and not pooled.reliable.any()


def test_diagnostics_point_to_the_fits_of_a_pooled_fit(fits):
    for diagnose in (fpm.check, lambda fit: fpm.sensitivity(fit, 5)):
        with pytest.raises(fpm.FpmError, match=r"A pooled fit .*fit\.fits\[0\]"):
            diagnose(fpm.pool(fits))


def test_a_pooled_table_hides_what_any_imputation_hides(imputed, tmp_path):
    asked = {"by": ["sex", "stage"], "totals": ["sex", "stage"], "standard": "none"}
    counts = np.array([values(fpm.registry_tables(c, 3, **asked), "deaths") for c in imputed[:3]])
    least = int(counts.min()) + 1
    tables = [fpm.registry_tables(each, 3, hide_below=least, **asked) for each in imputed[:3]]
    hidden = np.isnan([values(each, "deaths") for each in tables])
    assert (hidden.any(axis=0) != hidden.all(axis=0)).any()
    fpm.save_tables(fpm.pool(tables), tmp_path)
    found = pd.read_csv(tmp_path / "tables.csv")
    expected = np.where(hidden.any(axis=0), np.nan, counts.mean(axis=0))
    assert found.deaths.to_numpy() == pytest.approx(expected, nan_ok=True)
    assert list(found.reason.str.contains("hidden", na=False)) == list(hidden.any(axis=0))
    assert "at_risk" not in found
    with pytest.raises(fpm.FpmError, match="hidden counts"):
        fpm.pool([tables[0], fpm.registry_tables(imputed[1], 3, hide_below=least + 1, **asked)])


def table_of(rates):
    return fpm.LifeTable(rates, age="age", year="year", by="sex", rate="rate")


ADJUSTED = {
    **{
        name: lambda fit, table, route=route: route(fit, 3, "crude_other", reference=table)
        for name, route in ROUTES.items()
    },
    "prediction": lambda fit, table: fit.predict(
        ROWS | {"sex": 1, "year": 2005.5}, 3, "crude_other", reference=table
    ),
    "registry": lambda fit, table: fpm.registry_tables(
        fit.model.cohort, 3, measure="crude_other", reference=table
    ),
    "combined": lambda fit, table: fpm.combine(
        np.add, fit.meansurv(3), fit.standardize(3, "crude_other", reference=table)
    ),
}


@pytest.mark.parametrize("route", ADJUSTED)
def test_results_of_different_reference_tables_are_not_pooled(fits, route):
    ask, rates = ADJUSTED[route], simulated.rate_frame()
    renamed, swapped = table_of(rates[::-1]), table_of(rates.assign(sex=3 - rates.sex))
    renamed.source = "a copy"
    first = ask(fits[0], simulated.life_table())
    assert "pooled over 2" in fpm.pool([first, ask(fits[1], renamed)]).title
    for other in (simulated.life_table(1.001), renamed.at_year(2000), swapped):
        with pytest.raises(fpm.FpmError, match="rates of their reference table"):
            fpm.pool([first, ask(fits[1], other)])


@pytest.mark.parametrize("route", ROUTES)
def test_results_of_different_life_tables_are_not_pooled(imputed, route):
    cohorts = (simulated.cohort(imputed[k].data, simulated.life_table(1 + k / 10)) for k in (0, 1))
    with pytest.raises(fpm.FpmError, match="rates of their life table"):
        fpm.pool(ROUTES[route](fpm.Model(each, "age", df=2).fit(), 3) for each in cohorts)


def test_a_comparison_says_when_its_baseline_has_another_reference_table(fits):
    one, same, other = (ADJUSTED["model"](fits[0], simulated.life_table(k)) for k in (1, 1, 2))
    assert "from the baseline (another reference table)" in one.compare(other).title
    assert "another" not in one.compare(same).title


@pytest.mark.parametrize("copy", ["reversed", "single precision", "in words"])
def test_one_life_table_written_in_two_ways_is_pooled(imputed, copy):
    rates, rows, words = simulated.rate_frame(), imputed[1].data, {1: "male", 2: "female"}
    if copy == "in words":
        rates, rows = (each.assign(sex=each.sex.map(words)) for each in (rates, rows))
    else:
        rates = rates[::-1] if copy == "reversed" else rates.astype({"rate": "float32"})

    def pooled(second):
        cohorts = [simulated.cohort(imputed[0].data), second]
        fit = fpm.pool(fpm.Model(each, "C(stage)", df=2).fit() for each in cohorts)
        return [*fit.params, *values(fpm.pool(fpm.estimate(each, 3) for each in cohorts))]

    expected = pooled(simulated.cohort(imputed[1].data))
    assert pooled(simulated.cohort(rows, table_of(rates))) == pytest.approx(expected, rel=1e-5)


def test_fits_whose_life_tables_swap_their_strata_are_not_pooled(imputed):
    rates = simulated.rate_frame()
    tables = table_of(rates), table_of(rates.assign(sex=3 - rates.sex))
    with pytest.raises(fpm.FpmError, match="differ in their life table"):
        fpm.pool(fpm.Model(simulated.cohort(table=each), "age", df=2).fit() for each in tables)


STANDARDISED = {
    "non-parametric": lambda fit, standard: fpm.estimate(fit.model.cohort, 3, standard=standard),
    "model": lambda fit, standard: fit.standardize(3, standard=standard),
    "registry": lambda fit, standard: fpm.registry_tables(fit.model.cohort, 3, standard=standard),
    "one site": lambda fit, standard: fpm.registry_tables(
        fit.model.cohort, 3, site="sex", standard={1: standard}
    ),
}


@pytest.mark.parametrize("route", STANDARDISED)
def test_results_of_different_standards_are_not_pooled(fits, route):
    ask = STANDARDISED[route]
    first = ask(fits[0], fpm.Standard([0.3, 0.7], age_breaks=[65]))
    same = fpm.Standard({"65+": 70, "<65": 30}, age_breaks=[65])
    assert "pooled over 2" in fpm.pool([first, ask(fits[1], same)]).title
    for shares, age in (([0.7, 0.3], 65), ([0.301, 0.699], 65), ([0.3, 0.7], 60)):
        with pytest.raises(fpm.FpmError, match="shares of their standard"):
            fpm.pool([first, ask(fits[1], fpm.Standard(shares, age_breaks=[age]))])


def test_each_imputation_may_have_its_own_mix_but_not_that_of_other_patients(imputed):
    def pooled(sources):
        mixes = (fpm.Standard.from_cohort(each, "stage") for each in sources)
        return fpm.pool(fpm.estimate(imputed[k], 3, standard=mix) for k, mix in enumerate(mixes))

    assert "pooled over 5" in pooled(imputed).title
    rows = imputed[1].data
    mostly_early = simulated.cohort(rows.assign(stage=rows.stage.mask(rows.sex == 1, "I")))
    for pair in (
        [imputed[0], imputed[1].query("sex == 1")],
        [simulated.cohort(rows), mostly_early],
    ):
        with pytest.raises(fpm.FpmError, match="shares of their standard"):
            pooled(pair)


def test_a_comparison_says_when_its_baseline_has_another_standard(fits):
    standards = (fpm.Standard([k, 1 - k], age_breaks=[65]) for k in (0.3, 0.3, 0.4))
    one, same, other = (fits[0].standardize(3, standard=each) for each in standards)
    assert "from the baseline (another standard)" in one.compare(other).title
    assert "another" not in one.compare(same).title
