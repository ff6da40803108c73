import numpy as np
import pandas as pd
import patsy
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import CubicSpline

import fpm
from fpm.model.knots import Distribution
from fpm.model.splines import Spline

KNOTS = np.array([-2.0, -0.5, 0.3, 1.1, 2.0])
X = np.random.default_rng(0).uniform(-3, 3, 400)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 4)), min_size=1), st.integers(0, 8))
def test_centiles_are_hyndman_fan_type_2_of_the_repeated_values(rows, eighths):
    values, weights = np.array(rows, dtype=float).T
    repeated = np.repeat(values, weights.astype(int))
    expected = np.quantile(repeated, eighths / 8, method="averaged_inverted_cdf")
    assert Distribution(values, weights).centiles(np.array([12.5 * eighths])) == [expected]


@pytest.mark.parametrize("flat_tail", [False, True])
def test_columns_are_natural_cubic_splines_with_linear_tails(flat_tail):
    spline = Spline.raw(KNOTS, flat_tail).orthogonalised(X, None)
    natural = CubicSpline(KNOTS, spline.values(KNOTS), axis=1, bc_type="natural")
    inside = np.clip(X, KNOTS[0], KNOTS[-1])
    np.testing.assert_allclose(spline.slopes(X), natural(inside, 1), atol=1e-10)
    expected = natural(inside) + natural(inside, 1) * (X - inside)
    np.testing.assert_allclose(spline.values(X), expected, atol=1e-10)
    np.testing.assert_allclose(np.cov(spline.values(X), bias=True), np.eye(len(spline)), atol=1e-10)


def test_the_cure_basis_is_zero_after_the_last_knot():
    spline = Spline.raw(KNOTS, flat_tail=True).orthogonalised(X, None)
    assert not spline.values(np.array([2.0, 2.5, 50.0])).any()


def test_rcs_is_zero_at_its_origin():
    x = np.append(X, 1.0)
    np.testing.assert_allclose(fpm.rcs(x).mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(fpm.rcs(x, origin="upper")[x.argmax()], 0, atol=1e-12)
    np.testing.assert_allclose(fpm.rcs(x, origin=1)[-1], 0, atol=1e-12)


def test_winsorising_equals_clipping_first():
    limits = np.percentile(X, [2, 98], method="averaged_inverted_cdf")
    np.testing.assert_allclose(fpm.rcs(X, winsor=(2, 98)), fpm.rcs(np.clip(X, *limits)))


def test_rcs_remembers_its_knots_inside_patsy_and_statsmodels():
    import statsmodels.formula.api as smf

    from fpm import rcs

    frame = pd.DataFrame({"x": X, "y": 2 + rcs(X, df=4) @ [1, 2, 3, 4]})
    design = patsy.dmatrix("rcs(x, df=4) - 1", frame)
    again = patsy.build_design_matrices([design.design_info], frame[:3])[0]
    np.testing.assert_allclose(again, rcs(X, df=4)[:3])
    regression = smf.ols("y ~ rcs(x, df=4)", frame).fit()
    np.testing.assert_allclose(regression.params, [2, 1, 2, 3, 4])
    np.testing.assert_allclose(regression.predict(frame[:3]), frame.y[:3])


@pytest.mark.parametrize(
    ("x", "keywords", "message"),
    [
        ([1, 2, 3] * 9, {"df": 4}, "can carry df=2"),
        ([1] * 9, {}, "single value"),
        (X, {"knots": [0, 0, 1]}, "no repeats"),
        (X, {"knots": [40, 50, 60]}, "within that range"),
        (X, {"df": 10**9}, "from 1 to 30"),
        (X, {"winsor": (98, 2)}, "in order"),
        (X, {"origin": "uper"}, "Did you mean 'upper'"),
        (X, {"windsor": (2, 98)}, "Did you mean 'winsor'"),
        (["a", "b"], {}, r"C\(\)"),
    ],
)
def test_bad_splines(x, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.rcs(x, **keywords)


@pytest.mark.parametrize("rare", [False, True])
def test_many_rows_are_orthogonalised_as_by_one_qr_decomposition(rare):
    random = np.random.default_rng(2)
    x, weights = random.uniform(-3, 3, 10_000), random.uniform(0.1, 5, 10_000)
    if rare:
        # Rows taken at even steps see a single value.
        x[8:] = 0.0
    raw = Spline.raw(KNOTS)
    q, r = np.linalg.qr((np.vstack([np.ones_like(x), raw.values(x)]) * np.sqrt(weights)).T)
    expected = (q * np.sign(np.diag(r))).T[1:] * np.sqrt(weights.sum() / weights)
    np.testing.assert_allclose(raw.orthogonalised(x, weights).values(x), expected, atol=1e-8)


@pytest.mark.parametrize("size", [2_000, 12_000])
@pytest.mark.parametrize("spread", [1, 2.5, 3.5])
def test_rcs_of_a_skewed_covariate_spans_the_natural_splines(size, spread):
    x = np.exp(spread * np.random.default_rng(1).normal(size=size))
    knots = np.quantile(x, np.linspace(0, 1, 6))
    cardinal = np.linalg.qr(CubicSpline(knots, np.eye(6), bc_type="natural")(x))[0]
    columns = fpm.rcs(x, knots=knots)
    np.testing.assert_allclose(cardinal @ (cardinal.T @ columns), columns, atol=1e-8)
    assert np.linalg.cond(np.column_stack([np.ones(size), columns])) < 2
