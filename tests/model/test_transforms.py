"""What transforms learn: from weights as from repeated rows, and never from new rows."""

import numpy as np
import pandas as pd
import pytest
from formulaic import model_matrix

import fpm
from fpm.model.formula import Covariates

TERMS = [
    "rcs(x, df=3)",
    "bs(x, df=6)",
    "bs(x, 5, degree=2, include_intercept=True)",
    "bs(x, df=5, lower_bound=45, upper_bound=80, extrapolation='clip')",
    "cr(x, df=4)",
    "cr(x, df=4, constraints='center')",
    "cr(x, knots=[55, 70], constraints='center')",
    "cc(x, df=3, constraints='center')",
    "poly(x, 3)",
    "center(x)",
    "scale(x)",
    "scale(x, center=False)",
    "standardize(x, ddof=1)",
    "standardize(np.log(x))",
    "center(bs(x, df=4))",
    "scale(poly(x, 2))",
]


def rows(seed):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame({"x": random.uniform(30, 90, 60).round(seed % 2)})
    return frame, random.integers(1, 4, 60) * (1 + 3 * (frame.x > 70).to_numpy())


def learnt(term, frame, weights):
    covariates = Covariates.resolve(term, None, frame, {})
    covariates.learn(frame, np.asarray(weights, dtype=float), "mean")
    return covariates


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("term", TERMS)
def test_weights_equal_repeated_rows_and_shared_rows_equal_one(term, seed):
    frame, counts = rows(seed)
    repeated = frame.loc[frame.index.repeat(counts)]
    wanted = learnt(term, repeated, np.ones(len(repeated))).evaluate(frame)
    np.testing.assert_allclose(learnt(term, frame, counts).evaluate(frame), wanted, atol=1e-9)
    spans = 1 + np.arange(len(frame)) % 7
    split = frame.loc[frame.index.repeat(spans)]
    shared = learnt(term, split, np.repeat(counts / spans, spans))
    np.testing.assert_allclose(shared.evaluate(frame), wanted, atol=1e-9)


@pytest.mark.parametrize("term", TERMS[1:])
def test_without_weights_the_columns_are_formulaics(term):
    frame = rows(1)[0]
    theirs, ours = model_matrix(term, frame), learnt(term, frame, np.ones(len(frame)))
    assert ours.names == list(theirs.columns)
    np.testing.assert_array_equal(ours.evaluate(frame).T, theirs)


@pytest.mark.parametrize("term", ["bs(x, df=6)", "scale(x)"])
def test_weights_that_add_up_to_one_are_shares(term):
    frame = pd.DataFrame({"x": np.linspace(30, 90, 50) ** 2})
    shares, whole = (learnt(term, frame, np.full(50, w)).evaluate(frame) for w in (1 / 50, 1))
    np.testing.assert_allclose(shares, whole, atol=1e-9)


@pytest.mark.parametrize("term", TERMS)
def test_no_part_of_a_state_is_learnt_again(term):
    frame = rows(1)[0]
    covariates = learnt(term, frame, np.ones(len(frame)))
    whole = dict(covariates.transform_state)
    for key, state in whole.items():
        lacking = [{k: v for k, v in state.items() if k != part} for part in state]
        for damaged in [{}, *({key: each} for each in [{}, *lacking])]:
            covariates.transform_state = {k: v for k, v in whole.items() if k != key} | damaged
            with pytest.raises(fpm.FpmError):
                covariates.evaluate(frame[:30])
