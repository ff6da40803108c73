import numpy as np
import pandas as pd
import patsy
import pytest

import fpm
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")

FRAME = simulated.patients(800).assign(**{"age at dx": lambda rows: rows.age})
COHORT = simulated.cohort(FRAME)


@pytest.mark.parametrize(
    "formula",
    [
        "C(stage, Treatment('II')) + C(sex, Treatment(reference=2))",
        "C(stage, Treatment(2))",
        "C(stage, Treatment(reference=-1))",
        "C(stage, Treatment)",
        "C(stage, levels=['III', 'I', 'II'])",
        "C(stage, Sum) + C(sex, Helmert)",
        "C(stage, Sum(omit='I'))",
        "C(stage, Diff) + sex",
        "C(stage, Poly)",
        "cr(age, df=3, constraints='center')",
        "cr(age, df=4) - 1",
        "cr(age, knots=[55, 70], constraints='center')",
        "bs(age, df=4)",
        "bs(age, knots=[60, 70], degree=2) + sex",
        "center(age) * C(sex) + standardize(year)",
        "Q('age at dx') + I(center(age) ** 2)",
        "center(Q('age at dx'))",
        "np.log(age) + C(sex):stage",
        "stage / age",
        "0 + stage",
    ],
)
def test_patsy_formulas_give_the_fit_of_patsys_own_matrix(formula):
    matrix = patsy.dmatrix(formula, FRAME, return_type="dataframe")
    columns = matrix.set_axis([f"x{k}" for k in range(matrix.shape[1])], axis=1)
    frame = FRAME.join(columns)
    theirs = fpm.Model(simulated.cohort(frame), " + ".join(["0", *columns]), df=3).fit()
    ours = fpm.Model(COHORT, formula, df=3).fit()
    assert ours.llf == pytest.approx(theirs.llf, abs=1e-8)
    np.testing.assert_allclose(np.sort(ours.params), np.sort(theirs.params), atol=1e-6)
    np.testing.assert_allclose(
        values(ours.predict(FRAME[:3], 2)), values(theirs.predict(frame[:3], 2))
    )


@pytest.mark.parametrize("term", ["C(sex)", "stage", "C(stage, Sum)"])
def test_a_level_that_the_fit_never_saw_is_an_error(term):
    fit = fpm.Model(COHORT, term, df=1).fit()
    with pytest.raises(fpm.FpmError, match="never saw"):
        fit.predict({"sex": [1, 3], "stage": ["I", "IV"]}, 1)


def test_numbers_and_categories_cannot_swap_places():
    fit = fpm.Model(COHORT, "sex + stage", df=1).fit()
    for row in ({"sex": "male", "stage": "I"}, {"sex": 1, "stage": 1}):
        with pytest.raises(fpm.FpmError, match=r"sex|stage"):
            fit.predict(row, 1)


def test_categories_keep_their_order_and_unused_ones_do_no_harm():
    frame = FRAME.assign(stage=pd.Categorical(FRAME.stage, ["IV", "III", "II", "I"]))
    fit = fpm.Model(simulated.cohort(frame), "stage", df=1).fit()
    assert list(fit.params.index[1:3]) == ["stage[T.II]", "stage[T.I]"]
    plain = fpm.Model(COHORT, "stage", df=1).fit()
    np.testing.assert_allclose(*(values(f.predict({"stage": "I"}, 1)) for f in (fit, plain)))


def test_int8_ages_do_not_overflow():
    whole = FRAME.assign(age=FRAME.age.round())
    fits = [
        fpm.Model(
            simulated.cohort(whole.astype({"age": kind}), add_half=[]), "age + I(age ** 2)", df=1
        ).fit()
        for kind in ("int8", "float64")
    ]
    assert fits[0].llf == pytest.approx(fits[1].llf)


def test_formulas_see_the_callers_values():
    my_knots = [30, 60, 90]
    fit = fpm.Model(COHORT, "rcs(age, knots=my_knots)", df=1).fit()
    assert [list(knots) for knots in fit.covariate_knots.values()] == [my_knots]


def test_missing_values_in_the_formula_are_dropped_or_refused():
    frame = FRAME.assign(stage=FRAME.stage.mask(FRAME.index < 7))
    with pytest.warns(fpm.FpmWarning, match="'stage' in 7 rows"):
        model = fpm.Model(simulated.cohort(frame), "stage + rcs(age)")
    assert model.fit().llf == fpm.Model(simulated.cohort(FRAME[7:]), "stage + rcs(age)").fit().llf
    with pytest.raises(fpm.FpmError, match="'stage' in 7 rows"):
        fpm.Model(simulated.cohort(frame, missing="raise"), "stage")


def test_each_term_may_have_its_own_df():
    terms = "rcs(age, df=2) + C(sex)"
    fit = fpm.Model(COHORT, terms, tvc=terms, df_tvc={"rcs(age,df=2)": 1, "sex": 2}).fit()
    assert {term: len(knots) - 1 for term, knots in fit.tvc_knots.items()} == {
        "rcs(age, df=2)": 1,
        "C(sex)": 2,
    }
    assert fit.params.index.str.contains(":tvc").sum() == 4


@pytest.mark.parametrize(
    ("formula", "keywords", "message"),
    [
        ("agee", {}, "Did you mean 'age'"),
        ("rcs(aeg)", {}, "no column 'aeg'"),
        ("rsc(age)", {}, r"rsc\(\), which is unknown"),
        ("dead ~ age", {}, "right-hand side only"),
        ("age +* (", {}, "not a valid formula"),
        ("I(age - age.mean())", {}, "depends on the other rows"),
        ("C(pd.qcut(age, 3))", {}, "depends on the other rows"),
        ("C(sex, levels=[1, 1, 2])", {}, "lists a level twice"),
        ("I(stage * 2)", {}, "multiplies text"),
        ("np.log(sex - 1)", {}, "not finite in"),
        ("age", {"tvc": "age", "df_tvc": {"aeg": 2}}, "not a term of tvc"),
        ("age", {"df": 10**6}, "from 1 to 30"),
        ("age", {"scale": "odd"}, "Did you mean 'odds'"),
        ("age", {"dftvc": 2}, "Did you mean 'df_tvc'"),
        ("age", {"knots": [0.1, 1, 1, 5]}, "no repeats"),
        ("age", {"knots": [30, 365, 3000]}, "within that range"),
    ],
)
def test_bad_models(formula, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.Model(COHORT, formula, **keywords)
