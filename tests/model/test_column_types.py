"""The same values give the same fit, whatever the type or the name of their column."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import fpm
from fpm.fitting.model import setup_of
from fpm.model.formula import Covariates
from tests.support import simulated
from tests.support.numerical import values

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")

FRAME = simulated.patients(600).assign(
    x=lambda rows: rows.stage.map({"I": 10, "II": 20, "III": 40}).astype("int64")
)
TABLE = simulated.life_table().at_year(2005)
LABELS = {10: "Local", 20: "Regional (II]", 40: "Distant"}
NUMBERS = {
    "int8": lambda x: x.astype("int8"),
    "uint8": lambda x: x.astype("uint8"),
    "float32": lambda x: x.astype("float32"),
    "object": lambda x: x.astype(object),
    "object floats": lambda x: x.astype(float).astype(object),
    "nullable": lambda x: x.astype("Int16"),
    "nullable floats": lambda x: x.astype("Float64"),
    "arrow": lambda x: x.astype("int8[pyarrow]"),
    "decimal": lambda x: x.map(Decimal),
    "arrow decimal": lambda x: x.map(Decimal).astype(pd.ArrowDtype(pa.decimal128(9, 2))),
    "sparse": lambda x: x.astype(pd.SparseDtype("int64")),
}
LEVELS = {
    "codes": lambda x: x.astype("category"),
    "unused": lambda x: x.astype(pd.CategoricalDtype([5, 40, 20, 30, 10], ordered=True)),
    "intervals": lambda x: pd.cut(x, [-np.inf, 15, 30, 50, np.inf]),
    "plain intervals": lambda x: pd.cut(x, [0, 15, 30, np.inf]).astype("interval"),
    "text": lambda x: x.map(LABELS).astype(object),
    "string": lambda x: x.map(LABELS).astype("string"),
    "arrow text": lambda x: x.map(LABELS).astype(pd.ArrowDtype(pa.string())),
    "dates": lambda x: pd.to_datetime(x, unit="D").astype("category"),
    "periods": lambda x: pd.to_datetime(x * 40, unit="D").dt.to_period("Y").astype("category"),
}


def fitted(frame, formula, **keywords):
    return fpm.Model(simulated.cohort(frame, TABLE), formula, df=2, **keywords).fit()


def labelled(labels=LABELS, frame=FRAME):
    frame = frame.copy()
    frame.attrs["value_labels"] = {"x": labels}
    return frame


def design(formula, frame=FRAME):
    covariates = Covariates.resolve(formula, None, frame, {"pd": pd})
    return covariates.learn(frame, np.ones(len(frame)), "mean")[1:]


def answers(fit, frame, name="x"):
    first = frame[name].iloc[0]
    results = (
        fit.predict(frame[:6], 2),
        fit.predict({name: first, "age": 60}, 2),
        fit.meansurv(2, over=frame[:50]),
        fit.meansurv(2, over=frame[:50], at={name: [first]}),
    )
    return np.concatenate([values(r, column) for r in results for column in ("estimate", "upper")])


def assert_same_fit(tmp_path, frame, formula, plain_formula, name="x"):
    fit, plain = fitted(frame, formula), fitted(FRAME, plain_formula)
    assert fit.llf == pytest.approx(plain.llf, abs=1e-8)
    fit.save(tmp_path / "model.json", overwrite=True)
    for each in (fit, fpm.load(tmp_path / "model.json")):
        np.testing.assert_allclose(answers(each, frame, name), answers(plain, FRAME), rtol=1e-6)


@pytest.mark.parametrize("kind", NUMBERS)
def test_numbers_of_any_type(tmp_path, kind):
    frame = FRAME.assign(x=NUMBERS[kind](FRAME.x))
    assert_same_fit(tmp_path, frame, "x + age", "x + age")
    formula = "C(x) + I(x * x * age) + I(x ** -1) + I(x ** 15) + center(x) + I(x == 20)"
    np.testing.assert_array_equal(design(formula, frame), design(formula))


@pytest.mark.parametrize("kind", LEVELS)
def test_levels_of_any_type(tmp_path, kind):
    assert_same_fit(tmp_path, FRAME.assign(x=LEVELS[kind](FRAME.x)), "x + age", "C(x) + age")


@pytest.mark.parametrize("kind", [bool, object, "boolean", "bool[pyarrow]", "category"])
def test_truths_of_any_type(tmp_path, kind):
    frame = FRAME.assign(x=(FRAME.x > 10).astype(kind))
    assert_same_fit(tmp_path, frame, "x * age", "I(x > 10) * age")


def test_the_decimals_of_an_arrow_table_are_numbers():
    table = pa.Table.from_pandas(FRAME.assign(x=FRAME.x.map(lambda v: Decimal(v) / 8)))
    assert fitted(table, "x").params["x"] == pytest.approx(8 * fitted(FRAME, "x").params["x"])


def test_categories_that_are_numbers_can_be_computed_with(tmp_path):
    frame = FRAME.assign(x=FRAME.x.astype("category"))
    assert_same_fit(tmp_path, frame, "np.log(x) + I(x > 10)", "np.log(x) + I(x > 10)")
    fit = fitted(FRAME, "x")
    np.testing.assert_array_equal(*(values(fit.predict(f[:5], 1)) for f in (frame, FRAME)))


def test_new_rows_are_compared_in_the_order_of_the_fitted_categories(tmp_path):
    order = pd.CategoricalDtype(["Local", "Near", "Regional (II]", "Distant"], ordered=True)
    frame = FRAME.assign(x=FRAME.x.map(LABELS).astype(order))
    assert_same_fit(tmp_path, frame, "I(x > 'Near')", "I(x > 10)")
    predicted = fitted(frame, "I(x > 'Near')").predict({"x": "Distant"}, 1)
    assert values(predicted) == values(fitted(FRAME, "I(x > 10)").predict({"x": 40}, 1))


def test_powers_of_whole_numbers_do_not_overflow():
    np.testing.assert_allclose(design("I(x ** 15) + np.power(x, 15)"), [FRAME.x**15.0] * 2)


def test_a_sum_of_truths_counts_them():
    counts = design("I((x > 10) + (x > 20))")[0]
    np.testing.assert_array_equal(counts, FRAME.x.map({10: 0, 20: 1, 40: 2}))


NAMES = "class|lambda|in|None|a b|a.b|a:b|a+b|2nd|2020|it's|(x|âge|µg|m²|年齢|C|I|Q|np|rcs|center"


@pytest.mark.parametrize("name", [*NAMES.split("|"), "Sum", "Intercept", "contr"])
def test_a_column_may_have_any_name(tmp_path, name):
    frame = FRAME.rename(columns={"x": name})
    formula = "{0} + C({0}, Sum):age + I(np.log(rcs({0}, df=1) + 9)):center({0}):center(age)"
    np.testing.assert_array_equal(
        design(formula.format(f"`{name}`"), frame), design(formula.format("x"))
    )
    formula = "{0} + center(np.log({0}))"
    assert_same_fit(tmp_path, frame, formula.format(f"`{name}`"), formula.format("x"), name)


@pytest.mark.parametrize("name", ["class", "a.b", "âge", "µg", "scale", "pd"])
def test_most_names_need_no_backticks(name):
    formula = "{0} + C({0}):age + C(pd.cut(center({0}), [-99, 0, 99]))"
    np.testing.assert_array_equal(
        design(formula.format(name), FRAME.rename(columns={"x": name})), design(formula.format("x"))
    )


def test_names_that_differ_only_in_punctuation_keep_their_own_knots():
    frame = FRAME.assign(**{"a b": FRAME.age, "a-b": FRAME.year, "a_b": FRAME.t})
    covariates = Covariates.resolve("rcs(`a b`) + rcs(`a-b`) + rcs(a_b)", None, frame, {})
    columns = covariates.learn(frame, np.ones(len(frame)), "mean")
    np.testing.assert_array_equal(columns[1:], design("rcs(age) + rcs(year) + rcs(t)"))
    np.testing.assert_allclose(covariates.evaluate(frame[:9]), columns[:, :9])


def test_a_transform_written_twice_remembers_both_times():
    square = design("I(center(age) * center(age))")[0]
    np.testing.assert_allclose(square, (FRAME.age - FRAME.age.mean()) ** 2)


def test_design_columns_that_would_share_a_name_are_refused():
    with pytest.raises(fpm.FpmError, match=r"more than one column named 'stage\[T.II\]'"):
        design("stage + `stage[T.II]`", FRAME.assign(**{"stage[T.II]": FRAME.age}))


@pytest.mark.parametrize(
    "term", ["I(age^2)", "I(x^2)", "age**2", "age^2", "(age)^2", "age*age", "age:age", "sex:age^2"]
)
def test_a_power_is_never_lost(term):
    for keywords in ({"formula": f"age + {term}"}, {"formula": "age", "tvc": term}):
        with pytest.raises(fpm.FpmError, match=r"I\(age\*\*2\)"):
            fitted(FRAME, **keywords)


def test_a_power_of_a_sum_still_crosses_its_terms():
    np.testing.assert_array_equal(design("(age + x)**2"), design("age * x"))


@pytest.mark.parametrize(
    ("by_label", "by_code"),
    [
        ("C(x, Treatment('Distant'))", "C(x, Treatment(40))"),
        ("C(x, Treatment(reference='Regional (II]'))", "C(x, Treatment(20))"),
        ("C(x, contr.treatment('Distant'))", "C(x, Treatment(40))"),
        ("C(x, Sum(omit='Local'))", "C(x, Sum(omit=10))"),
        ("C(x, levels=['Distant', 'Local', 20])", "C(x, levels=[40, 10, 20])"),
        ("I(x == 'Distant')", "I(x == 40)"),
        ("I('Local' != x)", "I(x != 10)"),
        ("I(x.isin(['Local', 40]))", "I(x != 20)"),
    ],
)
def test_a_label_stands_for_its_code(by_label, by_code):
    np.testing.assert_array_equal(design(by_label, labelled()), design(by_code))


def test_a_reference_label_survives_dropped_rows_saving_and_refitting(tmp_path):
    cohort = simulated.cohort(labelled(), TABLE).query("age > 40")
    fit = fpm.Model(cohort, "C(x, Treatment('Distant'))", df=2).fit()
    fit.save(tmp_path / "model.json")
    loaded = fpm.load(tmp_path / "model.json")
    assert values(loaded.predict({"x": "Local"}, 1)) == values(fit.predict({"x": 10}, 1))
    assert setup_of(fit.model).varied(df=1).design.names[1:3] == list(fit.params.index[1:3])


def test_messages_use_the_labels():
    frame = labelled({**LABELS, 90: "Unknown"})
    with pytest.raises(fpm.FpmError, match=r"Did you mean 'Distant'\? Its levels are 'Local', "):
        design("C(x, Treatment('Distnt'))", frame)
    with pytest.raises(fpm.FpmError, match=r"level 'Unknown', which the fit never saw.*'Local'"):
        fitted(frame, "C(x)").predict({"x": 90}, 1)


def test_a_shared_label_is_all_its_codes_or_else_an_error():
    frame = labelled({10: "Early", 20: "Early", 40: "Late"})
    np.testing.assert_array_equal(design("I(x == 'Early')", frame), design("I(x < 40)"))
    fit = fitted(frame, "C(x)")
    for ask in (
        lambda: design("C(x, Treatment('Early'))", frame),
        lambda: fit.predict({"x": "Early"}, 1),
        lambda: fit.meansurv(1, at={"x": "Early"}),
    ):
        with pytest.raises(fpm.FpmError, match="10, 20 share the label 'Early'"):
            ask()


def test_labels_left_on_a_column_that_now_holds_them_do_no_harm(tmp_path):
    assert_same_fit(tmp_path, labelled(frame=FRAME.assign(x=FRAME.x.map(LABELS))), "x", "C(x)")


@pytest.mark.parametrize("model", [fpm.Model, fpm.PiecewiseModel])
@pytest.mark.parametrize("formula", ["C(age):C(year)", "C(age):C(year):C(t)", "poly(age, 10**9)"])
def test_too_many_coefficients_are_refused_before_any_is_made(model, formula):
    with pytest.raises(fpm.FpmError, match="the limit is 1,000"):
        model(simulated.cohort(FRAME, TABLE), formula)


def test_threads_leave_the_warning_filters_and_the_random_state_alone():
    seen = []

    def watched(x):
        seen.append(list(warnings.filters))
        return x

    frame = FRAME.assign(**{"a b": FRAME.age, "a_b": FRAME.year})
    formula = "rcs(`a b`) * stage + C(x) + watched(a_b)"
    filters, state = list(warnings.filters), pickle.dumps(np.random.get_state())  # noqa: NPY002
    covariates = Covariates.resolve(formula, None, frame, {"watched": watched})
    columns = covariates.learn(frame, np.ones(len(frame)), "mean")
    # Seen from within, since threads would show a change that is undone only by chance.
    assert seen
    assert all(each == filters for each in seen)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(covariates.evaluate, [frame] * 30))
    assert all(np.array_equal(result, columns) for result in results)
    assert pickle.dumps(np.random.get_state()) == state  # noqa: NPY002
