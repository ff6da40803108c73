"""If formulaic changes what the adapter relies on, one of these says which part."""

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula, model_matrix
from formulaic.transforms import TRANSFORMS, stateful_transform

import fpm
from fpm.model.formula import Covariates
from fpm.model.formula.formulaic_adapter import (
    Marks,
    Product,
    is_stateful,
    marks_of,
    poly_state,
    products_of,
)
from tests.support import simulated

X = np.array([-1.0, 0, 1])


def test_the_mark_of_a_stateful_transform():
    assert is_stateful(TRANSFORMS["center"])
    assert not is_stateful(np.log)
    spec = model_matrix("rcs(x, df=1)", pd.DataFrame({"x": X}), context={"rcs": fpm.rcs}).model_spec
    assert list(spec.transform_state["rcs(x, df=1)"]["knots"]) == [-1, 1]


def test_the_marks_on_a_result():
    assert marks_of(X) == Marks()
    assert marks_of(TRANSFORMS["C"](X)).categorical
    assert marks_of(TRANSFORMS["bs"](X, df=4, include_intercept=True))[:3] == (False, True, 0)
    assert marks_of(TRANSFORMS["poly"](X, 2)).fields == ("1", "2")


def test_the_state_of_poly():
    state = {}
    TRANSFORMS["poly"](X, 1, _state=state)
    assert state == poly_state([0], [3, 2])


def test_the_products_of_each_term():
    assert products_of(Formula("a + 2:x + a:z"), {"a": True, "x": False, "z": False}) == (
        (Product((), 1),),
        (Product((("a", True),), 1),),
        (Product((("x", False),), 2),),
        (Product((("a", False), ("z", False)), 1),),
    )


@pytest.mark.parametrize(
    "formula",
    [
        "C(sex) * stage * age",
        "0 + C(sex):stage",
        "C(sex):stage + bs(age, df=4, include_intercept=True):C(sex)",
        "stage / poly(age, 2)",
        "(C(sex, contr.sum) + C(stage, contr.helmert) + year)**2",
        "C(stage, {'a': [1, 0, 0], 'b': [0, 1, -1]}) + C(sex, contr.SAS)",
    ],
)
def test_the_design_is_formulaics_own(formula):
    frame = simulated.patients(50).astype({"stage": "category"})
    theirs, ours = model_matrix(formula, frame), Covariates.resolve(formula, None, frame, {})
    columns = ours.learn(frame, np.ones(len(frame)), "mean")
    assert [name for term in ours.main for name in term.columns] == list(theirs.columns)
    np.testing.assert_allclose(columns[-theirs.shape[1] :].T, theirs)


def test_a_users_own_stateful_transform_remembers():
    @stateful_transform
    def above_least(x, _state=None):
        return x - _state.setdefault("least", x.min())

    frame = pd.DataFrame({"x": X})
    covariates = Covariates.resolve("above_least(x)", None, frame, {"above_least": above_least})
    covariates.learn(frame, np.ones(3), "mean")
    assert covariates.evaluate(frame[2:])[1] == [2]
