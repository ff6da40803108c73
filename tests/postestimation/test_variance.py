import numpy as np
import pytest

import fpm
from fpm.measures import CURVES
from tests.support import simulated
from tests.support.numerical import jacobian, numerical_delta_se, values

MEASURES = [name for name in CURVES if name != "uncured_survival"]
PATIENTS = {"age": [55.5, 84.2], "year": 2003.6, "sex": [1, 2], "stage": "II"}
FEW = simulated.patients(40, seed=2)

QUESTIONS = {
    "patterns": lambda fit: fit.predict(PATIENTS, [0.3, 4], MEASURES),
    "patterns given": lambda fit: fit.predict(PATIENTS, 4, MEASURES, given=1),
    "averages": lambda fit: fit.standardize([0.3, 4], MEASURES, over=FEW, by="sex"),
    "adjusted": lambda fit: fit.standardize(
        3,
        MEASURES,
        over=FEW,
        standard=fpm.Standard([0.3, 0.7], age_breaks=[65]),
        reference=simulated.life_table(2).at_year(2000),
        given=1,
    ),
    "hazard ratio": lambda fit: fit.predict(
        {"age": [55, 80], "sex": 1, "stage": "I"}, [1, 5], "excess_hazard"
    ).contrast("age", 55, "ratio"),
    "difference": lambda fit: fit.meansurv([1, 5], by="stage").contrast("stage", "I"),
    "centiles": lambda fit: fit.centiles([25, 50], "all_cause_survival", over=FEW),
    "centile of a pattern": lambda fit: fit.centiles(data=PATIENTS),
    "avoidable deaths": lambda fit: fit.avoidable_deaths(5, "stage", "I", over=FEW),
}


@pytest.mark.parametrize("question", QUESTIONS)
def test_standard_errors_equal_a_numerical_delta_method(fit, question):
    ask = QUESTIONS[question]
    np.testing.assert_allclose(
        values(ask(fit), "se"), numerical_delta_se(fit, ask), rtol=2e-5, atol=1e-9
    )


@pytest.mark.parametrize("scale", ["odds", "probit"])
def test_the_delta_method_on_the_other_scales(cohort, scale):
    fit, ask = (
        fpm.Model(cohort, "C(sex)", df=2, tvc="sex", df_tvc=1, scale=scale).fit(),
        QUESTIONS["averages"],
    )
    np.testing.assert_allclose(
        values(ask(fit), "se"), numerical_delta_se(fit, ask), rtol=2e-5, atol=1e-9
    )


def test_the_delta_method_for_cure(cure_fit):
    for ask in (lambda fit: fit.cure(PATIENTS), lambda fit: fit.cure(by="sex", over=FEW)):
        np.testing.assert_allclose(
            values(ask(cure_fit), "se"), numerical_delta_se(cure_fit, ask), rtol=2e-5
        )


@pytest.mark.filterwarnings("ignore:Column 'clinic' has only 15 clusters")
@pytest.mark.parametrize("cluster", [None, "clinic"])
def test_the_sandwich_equals_the_infinitesimal_jackknife(cluster):
    frame = simulated.patients(45, seed=1).assign(clinic=np.arange(45) // 3)
    table, standard = (
        simulated.life_table().at_year(2000),
        fpm.Standard([0.3, 0.7], age_breaks=[65]),
    )

    def results(weights, variance="delta"):
        cohort = simulated.cohort(
            frame.assign(w=weights), table, weights="w", weight_type="frequency"
        )
        fit = fpm.Model(cohort, "sex", df=1).fit(cluster=cluster)
        both = fit.standardize(
            3, ["net_survival", "crude_other"], by="sex", standard=standard, variance=variance
        )
        return both, both.contrast("sex", 1), fit.centiles(30, variance=variance)

    influence = jacobian(
        lambda w: np.concatenate([values(r) for r in results(w)]), np.ones(45), 1e-3
    )
    totals = influence.reshape(len(influence), -1, 3 if cluster else 1).sum(axis=2)
    ours = np.concatenate([values(result, "se") for result in results(np.ones(45), "sandwich")])
    small_sample = np.sqrt(15 / 14) if cluster else 1
    np.testing.assert_allclose(ours, small_sample * np.linalg.norm(totals, axis=1), rtol=2e-4)


def test_the_sandwich_over_other_patients_adds_their_sampling_error(cohort):
    fit = fpm.Model(cohort, "age", df=1).fit("robust")
    rows = values(fit.predict(FEW, 5))
    from_fit = values(fit.meansurv(5, over=FEW), "se") ** 2
    expected = np.sqrt(from_fit + rows.var() / len(rows))
    assert values(fit.meansurv(5, over=FEW, variance="sandwich"), "se") == pytest.approx(expected)


def test_the_bootstrap_is_seeded_and_agrees_with_the_sandwich(cohort):
    fit = fpm.Model(cohort, "age + sex", df=1).fit()

    def se(**keywords):
        both = fit.standardize(5, ["net_survival", "expected_survival"], by="sex", **keywords)
        return np.concatenate([values(both, "se"), values(both.contrast("sex", 1), "se")])

    # 400 replicates give a standard error to 3.5%.
    np.testing.assert_allclose(
        se(variance="bootstrap", n_boot=400), se(variance="sandwich"), rtol=0.11
    )
    first, again, other = (se(variance="bootstrap", n_boot=5, seed=seed) for seed in (1, 1, 2))
    assert list(first) == list(again) != list(other)


def test_lost_bootstrap_replicates_are_counted(cohort):
    fit = fpm.Model(cohort, df=1).fit()
    youngest = np.sort(cohort.age)[1] + 1e-9
    with pytest.warns(fpm.FpmWarning, match=r"\d+ of 40 bootstrap replicates"):
        fit.meansurv(
            5,
            standard=fpm.Standard([0.1, 0.9], age_breaks=[youngest]),
            variance="bootstrap",
            n_boot=40,
        )
