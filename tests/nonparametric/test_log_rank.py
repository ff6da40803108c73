import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import CensoredData, chi2, logrank

import fpm
from tests.nonparametric.samples import cohort, patients
from tests.nonparametric.slow import Walk


def slow_test(frame):
    return Walk(frame, [frame.t.max()]).log_rank(frame.stage.to_numpy(dtype=str))


@pytest.mark.parametrize("awkward", [False, True])
def test_against_the_definition(awkward):
    frame = patients(50, ties=awkward, late=awkward, weighted=awkward)
    ours, (score, cov) = fpm.log_rank_test(cohort(frame), "stage"), slow_test(frame)
    assert_allclose(ours.groups.score, score, rtol=0, atol=1e-9)
    assert_allclose(ours.cov, cov, rtol=0, atol=1e-9)
    assert_allclose(ours.statistic, score[:2] @ np.linalg.solve(cov[:2, :2], score[:2]))
    assert_allclose(ours.pvalue, chi2.sf(ours.statistic, 2))
    assert "chi2(2)" in repr(ours)


def test_times_too_close_to_have_a_midpoint():
    frame = patients(50)
    frame.loc[frame.index[:6], "t"] = np.repeat([1.5, np.nextafter(1.5, 2), np.nextafter(2, 1)], 2)
    ours, (score, cov) = fpm.log_rank_test(cohort(frame), "stage"), slow_test(frame)
    assert_allclose(ours.groups.score, score, rtol=0, atol=1e-9)
    assert_allclose(ours.cov, cov, rtol=0, atol=1e-9)


def test_strata_add_their_scores():
    frame = patients(60)
    ours = fpm.log_rank_test(cohort(frame), "stage", strata="sex")
    men, women = (slow_test(frame[frame.sex == sex]) for sex in (1, 2))
    assert_allclose(ours.groups.score, men[0] + women[0], atol=1e-9)
    assert_allclose(ours.cov, men[1] + women[1], atol=1e-9)


def test_integer_weights_equal_repeated_rows_in_any_order():
    frame = patients(150, late=True).assign(w=np.random.default_rng(0).integers(0, 4, 150))
    repeated = frame.loc[frame.index.repeat(frame.w)].assign(w=1).sample(frac=1, random_state=0)
    ours, theirs = (fpm.log_rank_test(cohort(f), "stage", strata="sex") for f in (frame, repeated))
    assert_allclose(ours.statistic, theirs.statistic, rtol=1e-8)


def test_without_other_causes_it_is_near_the_ordinary_log_rank_test():
    frame = patients(1000).assign(group=lambda f: f.stage == "II")
    ours = fpm.log_rank_test(cohort(frame, 0.0), "group")
    groups = [CensoredData.right_censored(g.t, g.dead == 0) for _, g in frame.groupby("group")]
    # The scores are the same; the variance is the observed rather than the hypergeometric one.
    assert_allclose(ours.statistic, logrank(*groups).statistic ** 2, rtol=0.05)


def test_groups_that_never_meet():
    frame = pd.concat([patients(100), patients(30, 1).assign(stage="IV")])
    frame = frame.assign(apart=frame.stage == "IV")
    with pytest.warns(fpm.FpmWarning, match="Only 2 of the 3 comparisons"):
        ours = fpm.log_rank_test(cohort(frame), "stage", strata="apart")
    assert_allclose(ours.statistic, fpm.log_rank_test(cohort(patients(100)), "stage").statistic)


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"sex": 1}, {"by": "sex"}, "by= makes 1"),
        ({"dead": 0}, {"by": "sex"}, "nothing to test"),
        ({}, {"by": "sex", "strata": "sex"}, "both by= and strata="),
        ({}, {"by": "sex", "stratum": "stage"}, "Did you mean 'strata'"),
    ],
)
def test_bad_input(change, keywords, message):
    with pytest.raises(fpm.FpmError, match=message):
        fpm.log_rank_test(cohort(patients().assign(**change)), **keywords)
