import pytest

import fpm
from tests.support import simulated


@pytest.fixture(scope="module")
def fit():
    """It leaves out stage, which matters much."""
    return fpm.Model(simulated.cohort(simulated.patients(3000)), "age", df=3).fit()


def checked(fit, **keywords):
    return fpm.check(fit, [1, 3], by="stage", **keywords)


def test_a_miss_matters_if_it_is_significant_and_beyond_the_tolerance(fit):
    usual = checked(fit)
    frame = usual.to_frame()
    sizes = frame.difference[(frame.band_lower > 0) | (frame.band_upper < 0)].abs()
    assert usual.tolerance == 0.01 and usual.matters
    assert "by more than the tolerance of 1 percentage point in" in usual.verdict
    below, above = (checked(fit, tolerance=sizes.max() + step) for step in (-1e-9, 1e-9))
    assert below.matters and "in 1 of 6 comparisons" in below.verdict
    assert repr(below).count("small miss") == len(sizes) - 1
    assert not above.matters and "within the tolerance" in above.verdict
    assert any("tvc=" in note for note in below.notes)
    assert not any("tvc=" in note for note in above.notes)
    for check in (below, above):
        assert check.rejected and check.pvalue == usual.pvalue and check.to_frame().equals(frame)


def test_a_gap_that_chance_explains_never_matters(fit):
    check = fpm.check(fit, [1, 3], by="sex", tolerance=0)
    assert check.to_frame().difference.abs().max() > 0 and not check.rejected and not check.matters


@pytest.mark.parametrize("tolerance", [1, -0.01, float("nan"), "0.01", None, False])
def test_a_tolerance_is_a_probability(fit, tolerance):
    with pytest.raises(fpm.FpmError, match=r"one percentage point as 0\.01"):
        checked(fit, tolerance=tolerance)
