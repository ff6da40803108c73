import numpy as np
import pytest
from scipy import optimize, stats

import fpm
from fpm.model.likelihood import Likelihood, influence_of_rows
from fpm.model.scales import SCALES
from tests.support import simulated
from tests.support.marks import beyond_follow_up
from tests.support.numerical import jacobian, values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")


@pytest.fixture(scope="module")
def awkward():
    """Weights, an offset, and entry times that mix zero and positive values."""
    frame = simulated.patients(600)
    random = np.random.default_rng(1)
    late = random.uniform(size=len(frame)) < 0.4
    frame = frame.assign(t0=np.where(late, 0.3, 0), w=random.uniform(0.5, 2, len(frame)))
    frame["known"] = random.normal(0, 0.1, len(frame))
    return simulated.cohort(
        frame[frame.t > frame.t0], entry="t0", weights="w", weight_type="frequency"
    )


@pytest.mark.parametrize(
    ("name", "distribution"),
    [("hazard", stats.gumbel_l), ("odds", stats.logistic), ("probit", stats.norm)],
)
def test_scales_match_their_distributions_and_their_own_derivatives(name, distribution):
    eta, derivatives = np.linspace(-8, 5, 27), SCALES[name].derivatives
    assert SCALES[name].inverse(derivatives(eta)[0]) == pytest.approx(eta, abs=1e-9)
    np.testing.assert_allclose(derivatives(eta)[0], -distribution.logsf(eta), rtol=1e-10)
    numerical = (np.array(derivatives(eta + 1e-5)) - np.array(derivatives(eta - 1e-5))) / 2e-5
    np.testing.assert_allclose(derivatives(eta)[1:], numerical[:3], rtol=1e-6, atol=1e-8)
    assert np.isfinite(derivatives(np.array([-1e4, 1e4]))).all()


@pytest.mark.parametrize("cure", [False, True])
@pytest.mark.parametrize("scale", SCALES)
def test_gradient_hessian_and_scores_equal_numerical_ones(awkward, scale, cure):
    model = fpm.Model(
        awkward, "age + stage", df=3, tvc="sex", df_tvc=2, scale=scale, offset="known", cure=cure
    )
    likelihood = Likelihood(model._setup.design, SCALES[scale], model._setup.sample)
    point = 0.9 * likelihood.to_working(model.fit().params.to_numpy())
    value, gradient, information = likelihood.expand(point)
    assert value == likelihood.value(point)
    np.testing.assert_array_equal(likelihood.gradient(point), gradient)
    np.testing.assert_allclose(gradient, jacobian(likelihood.value, point, 1e-6), atol=1e-5)
    numerical = jacobian(lambda x: likelihood.expand(x).gradient, point, 1e-6)
    np.testing.assert_allclose(information, -numerical, rtol=1e-6, atol=1e-5)
    root, setup = likelihood.to_reported, model._setup
    influence = influence_of_rows(setup.design, SCALES[scale], setup.sample, root @ point, root)
    scores = likelihood.to_working(influence.T)
    np.testing.assert_allclose(scores @ awkward.weights, gradient, atol=1e-9)


@pytest.mark.parametrize(
    ("scale", "family"),
    [("hazard", stats.weibull_min), ("odds", stats.fisk), ("probit", stats.lognorm)],
)
@beyond_follow_up
def test_one_df_is_the_weibull_log_logistic_or_log_normal_excess_model(awkward, scale, family):
    male = (awkward.data.sex == 1).to_numpy()

    def distribution(theta, male):
        return family(np.exp(theta[0]), scale=np.exp(theta[1] + theta[2] * male))

    def log_likelihood(theta):
        net, time = distribution(theta, male), awkward.time
        hazard = awkward.expected_rate + net.pdf(time) / net.sf(time)
        rows = awkward.died * np.log(hazard) + net.logsf(time) - net.logsf(awkward.entry)
        return awkward.weights @ rows

    options = {"xatol": 1e-9, "fatol": 1e-11}
    best = optimize.minimize(
        lambda x: -log_likelihood(x), [0, 1, 0], method="Nelder-Mead", options=options
    )
    fit = fpm.Model(awkward, "C(sex)", df=1, scale=scale).fit()
    assert fit.llf == pytest.approx(-best.fun, abs=1e-7)
    times = np.array([0.01, 1, 5, 30])
    expected = distribution(best.x, True).sf(times)
    np.testing.assert_allclose(values(fit.predict({"sex": 1}, times)), expected, atol=1e-6)


def test_without_a_life_table_one_df_is_the_ordinary_weibull_fit():
    frame = simulated.patients(500)
    fit = fpm.Model(fpm.Cohort(frame, time="t", event="dead"), df=1, orthogonalize=False).fit()
    observed = stats.CensoredData.right_censored(frame.t, frame.dead == 0)
    shape, _, size = stats.weibull_min.fit(observed, floc=0)
    np.testing.assert_allclose(fit.params, [-shape * np.log(size), shape], atol=2e-4)
    zero_rates = fpm.Cohort(frame.assign(rate=0.0), time="t", event="dead", expected_rate="rate")
    assert fpm.Model(zero_rates, df=1).fit().llf == pytest.approx(fit.llf)


def test_a_negative_total_hazard_has_no_likelihood_and_no_derivatives(awkward):
    model = fpm.Model(awkward, df=1)
    likelihood = Likelihood(model._setup.design, SCALES["hazard"], model._setup.sample)
    falling = likelihood.to_working(np.array([0.0, -1.0]))
    value, gradient, information = likelihood.expand(falling)
    assert value == likelihood.value(falling) == -np.inf
    assert likelihood.gradient(falling) is None
    assert np.isnan(gradient).all()
    assert np.isnan(information).all()


@pytest.mark.parametrize("rows", [slice(None, None, 12), np.arange(500) % 3 > 0])
def test_some_rows_of_a_sample_are_contiguous_so_that_their_fit_stays_linear(rows):
    sample = fpm.Model(simulated.cohort(simulated.patients(500)), "age + sex")._setup.sample
    taken = sample.take(rows).covariates
    assert taken.flags.c_contiguous
    np.testing.assert_array_equal(taken, sample.covariates[:, rows])
