import pickle

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import integrate

import fpm
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.numerical import jacobian, values, with_coefficients
from tests.support.shared import read_case, read_stata

BOTH = ["cumulative_incidence", "all_cause_survival"]
CAUSES = {"cancer": 1, "heart": 2, "other": 3}
ROWS = pd.DataFrame({"age": [55.5, 80.5], "sex": [1, 2]})
MODELS = {
    "cancer": lambda cohort: fpm.Model(cohort, "age + C(sex)", df=3, tvc="age", df_tvc=1),
    "heart": lambda cohort: fpm.Model(cohort, "age", df=2, scale="log_hazard"),
    "other": lambda cohort: fpm.SmoothModel(cohort, "s(time) + age + C(sex)"),
}


def patients(n=3000, seed=0):
    """Three simulated Weibull causes, of which the first is infinitely steep at diagnosis."""
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"age": random.uniform(40, 90, n), "sex": random.integers(1, 3, n)})
    z = (frame.age.to_numpy() - 65) / 10
    risks = [
        0.25 * np.exp(0.1 * z + 0.4 * (frame.sex == 1)),
        0.02 * np.exp(0.6 * z),
        0.03 * np.exp(0.4 * z),
    ]
    times = [
        (random.exponential(size=n) / r) ** (1 / k)
        for r, k in zip(risks, (0.5, 1.3, 1), strict=True)
    ]
    times = np.array([np.minimum(random.uniform(2, 25, n), 10), *times])
    return frame.assign(t=times.min(axis=0), status=times.argmin(axis=0), clinic=np.arange(n) % 50)


def cohort(frame, died, **keywords):
    return fpm.Cohort(frame, time="t", event="status", died=died, age="age", **keywords)


def simple(frame, died, formula="age", fitting=None, **keywords):
    return fpm.Model(cohort(frame, died, **keywords), formula, df=2).fit(**fitting or {})


@pytest.fixture(scope="module")
def frame():
    return patients()


@pytest.fixture(scope="module")
def risks(frame):
    return fpm.CompetingRisks({n: MODELS[n](cohort(frame, c)).fit() for n, c in CAUSES.items()})


def aalen_johansen(frame, times):
    alive, incidence, found = 1.0, np.zeros(len(CAUSES)), {}
    for place, (time, status) in enumerate(frame.sort_values("t")[["t", "status"]].to_numpy()):
        if status:
            incidence[int(status) - 1] += alive / (len(frame) - place)
            alive *= 1 - 1 / (len(frame) - place)
        found |= {each: incidence.copy() for each in times if time <= each}
    return np.array([found[each] for each in times]).T.ravel()


@beyond_follow_up
def test_mgus2_competing_risks():
    case, data = read_case("derived", "mgus2_competing_risks"), read_stata("mgus2.dta")
    expected, tolerance = case["expected"], case["tolerance"]
    data = data.dropna(subset="mspike")
    fits = {}
    for code, (name, varying) in enumerate(
        {"pcm": {}, "death": {"tvc": "age", "df_tvc": 2}}.items(), 1
    ):
        rows = fpm.Cohort(data, time="survtime", event="event", died=code)
        fit = fits[name] = fpm.Model(
            rows, "age + mspike + male", df=4, convention="stpm3", **varying
        ).fit()
        assert [len(rows), rows.died.sum()] == [expected["counts"][key] for key in ("rows", name)]
        printed = fit.llf + np.log(rows.time[rows.died]).sum()
        assert printed == pytest.approx(
            expected["log_likelihood"][name], abs=tolerance["log_likelihood"]
        )
        # The other coefficients depend on the basis of the splines.
        for term in ["mspike", "male", *["age"] * (not varying)]:
            for block, ours in ((f"{name}.coef", fit.params), (f"{name}.se", fit.bse)):
                assert ours[term] == pytest.approx(expected[block][term], abs=tolerance[block])
    risks, times = fpm.CompetingRisks(fits), [1, 5, 10, 20, 30]
    by_sex = risks.standardize(times, at={"male": [0, 1]})
    for block, rows in {
        "figure.cif": risks.standardize(times).to_frame(),
        "figure.cif_male": by_sex.to_frame().query("male == 1"),
        "figure.cif_female": by_sex.to_frame().query("male == 0"),
        "figure.female_minus_male": by_sex.contrast("male", 1).to_frame(),
    }.items():
        ours = {
            f"{row.cause}_t{row.time:g}{suffix}": value
            for row in rows.itertuples()
            for suffix, value in (("", row.estimate), ("_lci", row.lower), ("_uci", row.upper))
        }
        assert ours == pytest.approx(expected[block], abs=tolerance[block]), block


def test_incidences_agree_with_aalen_johansen(frame, risks):
    observed = aalen_johansen(frame, [1, 4, 9])
    binomial = np.sqrt(observed * (1 - observed) / len(frame))
    assert (abs(values(risks.standardize([1, 4, 9])) - observed) < binomial).all()


@pytest.mark.parametrize(
    "keywords",
    [{}, {"given": 1}, {"standard": "icss1", "given": 1, "shares_at": "given"}, {"over": ROWS}],
)
def test_incidences_and_survival_sum_to_1(risks, keywords):
    result = risks.standardize([9, 1, 4], BOTH, at={"sex": [1, 2]}, **keywords)
    assert list(result.to_frame().cause.unique()) == [*CAUSES, "all causes"]
    assert values(result).reshape(2, 4, 3).sum(axis=1) == pytest.approx(1, abs=1e-12)


@pytest.mark.parametrize("given", [0, 2])
def test_each_incidence_is_the_integral_of_its_hazard_times_survival(risks, given):
    log_times = np.linspace(np.log(given or 1e-22), np.log(6), 8001)
    times = np.exp(log_times).clip(given, 6)
    curves = np.array(
        [
            values(fit.predict(ROWS, times, ["net_survival", "excess_hazard"]))
            for fit in risks.fits.values()
        ]
    ).reshape(3, 2, 2, -1)
    alive = curves[:, :, 0].prod(axis=0)
    expected = integrate.simpson(curves[:, :, 1] * alive * times, x=log_times) / alive[:, 0]
    found = values(risks.predict(ROWS, 6, given=given)).reshape(2, 3).T
    assert found == pytest.approx(expected, abs=1e-6)
    averaged = values(risks.standardize(6, over=ROWS, given=given))
    assert averaged == pytest.approx(np.average(found, axis=1, weights=alive[:, 0]), abs=1e-7)


def test_standard_errors_carry_the_coefficients_of_every_model(frame):
    fits = {"cancer": simple(frame[:600], 1, "C(sex)"), "other": simple(frame[:600], [2, 3])}

    def ask(fits):
        risks = fpm.CompetingRisks(fits)
        averaged = risks.standardize([0.5, 5], by="sex")
        return [risks.predict(ROWS, 5, given=1), averaged, averaged.contrast("cause", "other")]

    variance = 0
    for name, fit in fits.items():
        slopes = jacobian(
            lambda b, name=name, fit=fit: np.hstack(
                [values(each) for each in ask({**fits, name: with_coefficients(fit, b)})]
            ),
            fit.params.to_numpy(),
        )
        variance += np.einsum("ip,pq,iq->i", slopes, fit.cov_params(), slopes)
    assert np.hstack([values(each, "se") for each in ask(fits)]) == pytest.approx(
        variance**0.5, rel=1e-5
    )


def test_the_bootstrap_agrees_with_the_delta_method(frame):
    risks = fpm.CompetingRisks({"a": simple(frame[:600], 1), "b": simple(frame[:600], [2, 3])})
    resampled = risks.standardize(5, at={"age": 70}, variance="bootstrap", n_boot=80)
    assert values(resampled, "se") == pytest.approx(
        values(risks.standardize(5, at={"age": 70}), "se"), rel=0.25
    )


def test_clusters_tie_the_causes_together(frame):
    """Clinics differ in which cause they certify, and so leave overall survival as certain."""
    swapped = frame.assign(status=np.where(frame.status == 0, 0, 1 + frame.clinic % 2))
    errors = []
    for fitting in ({}, {"cluster": "clinic"}):
        fits = {str(code): simple(swapped, code, "1", fitting) for code in (1, 2)}
        errors.append(values(fpm.CompetingRisks(fits).standardize(5, BOTH), "se"))
    assert errors[1][0] > 4 * errors[0][0]
    assert errors[1][2] == pytest.approx(errors[0][2], rel=0.3)


def test_cohorts_may_differ_in_order_columns_and_offsets_and_fits_may_be_loaded(frame, tmp_path):
    def second(rows):
        return fpm.Model(
            cohort(rows.assign(lift=rows.sex / 5), [2, 3]), "C(clinic % 2)", df=2, offset="lift"
        ).fit()

    first = simple(frame.drop(columns="clinic"), 1)
    expected = fpm.CompetingRisks({"a": simple(frame, 1), "b": second(frame)}).standardize(5, BOTH)
    risks = fpm.CompetingRisks({"a": first, "b": second(frame.sample(frac=1, random_state=0))})
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(risks)).standardize(5, BOTH).to_frame(), expected.to_frame()
    )
    first.save(tmp_path / "a.json")
    loaded, rows = fpm.load(tmp_path / "a.json"), frame.assign(lift=frame.sex / 5)
    result = fpm.CompetingRisks({"a": loaded, "b": second(frame)}).standardize(5, BOTH, over=rows)
    assert values(result) == pytest.approx(values(expected))
    each = [values(fit.predict(rows, 5)) for fit in risks.fits.values()]
    assert values(result)[2] == pytest.approx(np.mean(each[0] * each[1]))
    with pytest.raises(fpm.FpmError, match="count the same events"):
        fpm.CompetingRisks({"a": loaded, "b": first})


def test_marks_times_and_a_carried_cause(risks):
    with pytest.warns(fpm.FpmWarning, match="extrapolated"):
        result = risks.predict(ROWS[:1].assign(cause="x"), [0, 5, 30]).to_frame()
    assert list(result.reliable) == [True, True, False] * 3 and set(result.cause_data) == {"x"}
    assert not result.query("time == 0")[["estimate", "se", "lower", "upper"]].any(axis=None)
    assert not values(risks.standardize(0)).any()


def test_the_stacked_plot_has_a_band_for_each_cause(risks):
    result = risks.standardize(np.linspace(0, 9, 10), BOTH)
    ax = result.plot_stacked()
    assert [text.get_text() for text in ax.get_legend().get_texts()][1:] == list(CAUSES)[::-1]
    tops = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
    assert tops == pytest.approx(values(result)[9::10].cumsum())
    assert result.plot().has_data()
    with pytest.raises(fpm.FpmError, match="every cause"):
        result.plot_stacked(where={"cause": ["cancer", "heart"]})
    with pytest.raises(fpm.FpmError, match="every cause"):
        risks.standardize([1, 2], at={"sex": [1, 2]}).contrast("sex", 1).plot_stacked()
    pyplot.close("all")


def test_deaths_in_no_cause_are_named(frame, risks):
    assert not risks.standardize(1).notes
    two = fpm.CompetingRisks({"a": simple(frame, 1), "b": simple(frame, 2)})
    assert "status=0, 3 are censored in every fit" in two.standardize(1).notes[0]
    labelled = frame.copy()
    labelled.attrs["value_labels"] = {"status": {0: "Alive", 3: "Dead: other"}}
    with pytest.warns(fpm.FpmWarning, match=f"No cause has the {(frame.status == 3).sum()} deaths"):
        fpm.CompetingRisks({"a": simple(labelled, 1), "b": simple(labelled, 2)})


def test_fits_that_do_not_compete_are_refused(frame):
    first, dated = simple(frame, 1), frame.assign(year=2000.5 + frame.index % 8)
    for other, message in [
        (simple(frame, [1, 2]), "count under both 'a' and 'b'"),
        (simple(frame[1:], 2), "number of patients: 3,000 and 2,999"),
        (simple(frame, 2, max_time=5), "longest follow-up"),
        (simple(patients(seed=1), 2), "different follow-up"),
        (simple(frame.assign(age=frame.age - 1), 2), "different values of 'age'"),
        (simple(frame, 2, fitting={"cov": "robust"}), "different variances"),
        (
            fpm.Model(cohort(dated, 2, year="year").period(years=(2004, 2007)), "age").fit(),
            "their window",
        ),
        (fpm.Model(simulated.cohort(), "age", df=2).fit(), "has expected rates"),
        (fpm.pool([simple(frame, 2)] * 2), "is pooled"),
        ("fit", "takes the name and the Fit"),
    ]:
        with pytest.raises(fpm.FpmError, match=message):
            fpm.CompetingRisks({"a": first, "b": other})
    with pytest.raises(fpm.FpmError, match="two or more"):
        fpm.CompetingRisks({"a": first})


def test_one_negative_hazard_is_marked_though_another_cause_hides_it(frame):
    first, second = simple(frame, 1), simple(frame, 2)
    falling = with_coefficients(second, second.params * [1, 1, -0.05, 0])
    with pytest.warns(fpm.NegativeHazardWarning):
        result = fpm.CompetingRisks({"a": first, "b": falling}).standardize([1, 5], BOTH, given=0.5)
    assert values(result)[-1] < values(result)[-2] < 1
    assert not values(result, "reliable")[1::2].any()
