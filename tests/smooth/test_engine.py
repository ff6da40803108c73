"""Derivatives against numerical ones, and integrals against adaptive quadrature."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.interpolate import CubicSpline

import fpm
from fpm.fitting.inference import parts_of
from fpm.model.log_hazard.likelihood import HazardLikelihood
from fpm.model.log_hazard.panels import CLOCKS
from fpm.model.log_hazard.penalised import Peak
from fpm.model.profiles import Profiles
from fpm.model.smooths.laml import Criterion
from fpm.model.smooths.margins import Margin
from tests.support import simulated
from tests.support.numerical import jacobian, values


def late_entrants(n=300, whole_ages=False):
    random, frame = np.random.default_rng(1), simulated.patients(n)
    frame["t0"] = frame.t * random.uniform(-1, 0.9, n).clip(0)
    frame["w"], frame["known"] = random.integers(1, 4, n), random.normal(0, 0.3, n)
    frame["age"] = frame.age // 10 * 10 + 5.5 if whole_ages else frame.age
    return simulated.cohort(frame, entry="t0", weights="w", weight_type="frequency")


@pytest.fixture(scope="module", params=[(c, merged) for c in CLOCKS for merged in (False, True)])
def model(request):
    clock, merged = request.param
    formula = "te(time, age, k=4) + s(sex, k=2) + re(stage)"
    return fpm.SmoothModel(late_entrants(whole_ages=merged), formula, clock=clock, offset="known")


@pytest.fixture(scope="module")
def parts(model):
    fitted, _, training = parts_of(model.fit())
    predictor = fitted.predictor
    return predictor, training.sample, HazardLikelihood(predictor.basis, training.sample)


def hazard_of(predictor, sample, row):
    def hazard(time):
        design = predictor.basis.columns(sample.covariates[:, [row]], np.array([time]))
        return np.exp(predictor.coefficients @ design[:, 0] + sample.offset[row])

    return hazard


def integral(predictor, hazard, start, end):
    knots = [knot for knot in predictor.outline.knots if start < knot < end]
    return quad(hazard, start, end, points=knots or None, epsabs=0, epsrel=1e-10, limit=200)[0]


def test_likelihood_equals_adaptive_quadrature(parts):
    predictor, sample, _ = parts
    some, expected = sample.take(slice(0, 12)), 0.0
    for row in range(12):
        hazard, time = hazard_of(predictor, some, row), some.time[row]
        own = some.died[row] * np.log(hazard(time) + some.expected_rate[row])
        expected += some.weights[row] * (own - integral(predictor, hazard, some.entry[row], time))
    value = HazardLikelihood(predictor.basis, some).value(predictor.coefficients)
    assert value == pytest.approx(expected, abs=1e-6)


def test_cumulative_hazards_equal_adaptive_quadrature(parts):
    predictor, sample, _ = parts
    times = np.array([1e-5, 0.03, 1.7, 9.0, 40.0])
    profiles = Profiles(sample.covariates, sample.offset, None).take(slice(0, 5))
    expected = [integral(predictor, hazard_of(predictor, sample, j), 0, times[j]) for j in range(5)]
    shared = next(predictor.at(times)(profiles, 5))[1].cumulative
    assert np.diag(shared) == pytest.approx(expected, rel=1e-7)
    assert predictor.cumulative_for(profiles)(times) == pytest.approx(expected, rel=1e-7)


def test_derivatives_equal_numerical_ones(parts):
    predictor, sample, likelihood = parts
    point = predictor.coefficients + 0.02
    _, gradient, information = likelihood.expand(point)
    assert gradient == pytest.approx(jacobian(likelihood.value, point), abs=1e-4)
    numerical = jacobian(lambda b: likelihood.expand(b).gradient, point)
    np.testing.assert_allclose(information, -numerical, atol=1e-4)
    assert sample.weights @ likelihood.scores(point) == pytest.approx(gradient, abs=1e-8)


@pytest.mark.parametrize("in_deaths", [False, True])
def test_gradient_of_laml_equals_the_numerical_one(model, parts, in_deaths):
    predictor, _, likelihood = parts
    diagonals = np.array(list(model._layout.penalties.values()))
    criterion = Criterion(likelihood, diagonals, model._prior, in_deaths)
    point, start = np.array([1.0, 6.0, 0.5]), Peak.start(likelihood, predictor.coefficients)
    numerical = jacobian(lambda rho: criterion.at(rho, start).laml, point, step=0.01)
    assert criterion.derivatives(criterion.at(point, start))[0] == pytest.approx(
        numerical, abs=1e-4
    )


def test_roughness_is_the_integral_of_the_squared_curvature():
    knots = np.array([0.0, 0.4, 1.5, 2.0, 5.0])
    margin, weights = Margin.on(knots), np.array([0.3, -1.0, 0.7, 2.0])
    curve = CubicSpline(knots, weights @ margin.spline.values(knots), bc_type="natural")
    expected = quad(lambda x: curve(x, 2) ** 2, 0, 5, points=knots[1:-1])[0]
    assert len(knots) * margin.roughness @ weights**2 == pytest.approx(expected)
    between = np.linspace(0, 5, 17)
    assert weights @ margin.spline.values(between) == pytest.approx(curve(between))


@pytest.mark.parametrize("clock", CLOCKS)
def test_infinite_smoothing_gives_the_linear_model(cohort, clock):
    smooth = fpm.SmoothModel(cohort, "te(time, age)", clock=clock, prior=None)
    likelihood = HazardLikelihood(smooth._layout.basis, smooth._sample)
    diagonals = np.array(list(smooth._layout.penalties.values()))
    start = Peak.start(likelihood, np.zeros(diagonals.shape[1]))
    stiff = Criterion(likelihood, diagonals, smooth._prior).at(np.array([35.0, 45.0]), start)
    linear = fpm.Model(cohort, "age", df=1, tvc="age", df_tvc=1, scale="log_hazard", clock=clock)
    assert stiff.peak.expansion.value == pytest.approx(linear.fit().llf, abs=1e-5)
    assert stiff.edf.sum() == pytest.approx(4)


@pytest.mark.parametrize("shape", [0.15, 0.8, 6.0])
def test_a_line_in_log_time_is_the_weibull_model(shape):
    frame = simulated.patients(400)
    time = 3 * np.random.default_rng(2).weibull(shape, 400).clip(1e-6)
    cohort = simulated.cohort(frame.assign(t=time.clip(max=8), dead=(time < 8) * 1))
    own, weibull = (fpm.Model(cohort, "age", df=1, scale=s).fit() for s in ("log_hazard", "hazard"))
    assert own.llf == pytest.approx(weibull.llf, abs=1e-5)
    for column in ("estimate", "se"):
        first, second = (values(fit.meansurv([0.1, 1, 3]), column) for fit in (own, weibull))
        assert first == pytest.approx(second, rel=1e-5)


def test_a_formula_without_time_is_the_exponential_model():
    frame = simulated.patients(200)
    with pytest.warns(fpm.FpmWarning, match="baseline hazard is constant"):
        fit = fpm.SmoothModel(fpm.Cohort(frame, time="t", event="dead"), "1", prior=None).fit()
    assert np.exp(fit.params["Intercept"]) == pytest.approx(frame.dead.sum() / frame.t.sum())
    assert fit.bse["Intercept"] == pytest.approx(frame.dead.sum() ** -0.5)
