"""Small seeded versions of the two published simulations, and their committed full results."""

import numpy as np
import pandas as pd
import pytest

import fpm
from benchmarks import lambert_2015 as lambert
from benchmarks import sasieni_brentnall as sasieni
from benchmarks import studies

# Table 2 of Lambert and others (2015): ages 35 to 95, internal, external; 1, 5, 10 and 15 years.
TABLE_2 = {
    1: [
        [95.8, 74.9, 62.2, 54.0], [93.2, 72.8, 60.5, 52.5], [89.1, 69.6, 57.8, 50.2],
        [82.7, 64.6, 53.6, 46.5], [73.1, 57.1, 47.4, 41.1], [59.6, 46.6, 38.7, 33.6],
        [42.6, 33.3, 27.7, 24.0], [79.7, 62.2, 51.7, 44.9], [78.6, 61.4, 51.0, 44.3],
    ],
    2: [
        [92.4, 83.8, 77.9, 73.7], [89.9, 78.8, 71.4, 66.2], [86.6, 72.5, 63.5, 57.3],
        [82.4, 64.8, 54.1, 47.2], [77.0, 55.7, 43.7, 36.3], [70.2, 45.3, 32.7, 25.4],
        [62.0, 34.4, 22.1, 15.7], [81.2, 63.3, 52.8, 46.1], [80.6, 62.3, 51.8, 45.1],
    ],
}  # fmt: skip


@pytest.mark.parametrize("scenario", lambert.SCENARIOS)
def test_lamberts_true_values_are_those_of_table_2(scenario):
    times, ages = [1, 5, 10, 15], np.arange(35, 96, 10)[:, None]
    by_age = np.exp(-lambert.net_cumulative_hazard(scenario, np.array(times), ages))
    averages = lambert.true_values(scenario, times)["truth"].to_numpy().reshape(2, 4)
    np.testing.assert_array_equal(
        np.round(100 * np.vstack([by_age, averages]), 1), TABLE_2[scenario]
    )


@pytest.mark.filterwarnings("ignore:.*warned, of:fpm.FpmWarning")
@pytest.mark.parametrize("scenario", lambert.SCENARIOS)
def test_a_small_lambert_study_has_the_papers_biases(scenario):
    ours = lambert.run_scenario(scenario, replicates=8)
    both = ours.merge(studies.published("lambert_2015"), on=lambert.KEYS, suffixes=("", "_paper"))
    assert len(both) == 30
    assert not both["failed"].any()
    # Eight replicates estimate their own spread poorly, so the paper's is used.
    error = np.sqrt((both["mse_paper"] - both["bias_paper"] ** 2) / 8)
    assert (abs(both["bias"] - both["bias_paper"]) < 3.5 * error).all()
    late = ours.query("time == 15 and weights == 'internal'").set_index("method")
    assert late["sd"].idxmax() == lambert.POHAR_PERME
    assert (late.loc[lambert.ALL_AGES, "bias"] > 1.5) == (scenario == 2)


def test_the_inferred_excess_hazard_meets_the_values_that_table_1_implies():
    paper = studies.published("sasieni_brentnall")
    paper = paper[paper["method"] == sasieni.WEIGHTED]
    paper = paper.loc[paper.groupby("time")["sd"].idxmax()].set_index("time")
    truth = sasieni.true_values("inferred").set_index(["method", "time"])["truth"][sasieni.WEIGHTED]
    # Both columns are printed to one decimal. Only the value at 20 years went into the curve.
    lowest = (paper["sd"] - 0.05) / np.sqrt(paper["relative_variance"] + 0.05)
    highest = (paper["sd"] + 0.05) / np.sqrt(paper["relative_variance"] - 0.05)
    assert truth.between(lowest, highest).all()


def test_the_benchmarks_r2_is_that_of_fpm_estimate():
    cohort = sasieni.draw("inferred", 2, "uniform", sasieni.life_table(2), np.random.default_rng(0))
    reference = sasieni.life_table("standard")
    public = fpm.estimate(
        cohort, sasieni.TIMES, method="sasieni_brentnall_ratio", standard=sasieni.HALF_AND_HALF,
        reference=reference, n_boot=2,
    )  # fmt: skip
    found = sasieni.ratio(reference, cohort)["estimate"]
    np.testing.assert_allclose(found, public.to_frame()["estimate"], rtol=1e-12)


def test_without_censoring_weighted_pohar_perme_is_an_unbiased_mean():
    """It is the mean of alive / expected survival, so its breakdown cannot show as a bias."""
    cohort = sasieni.draw("inferred", 2, "none", sasieni.life_table(2), np.random.default_rng(1))
    alive = (~cohort.data["dead"].astype(bool)).groupby(cohort.data["age"]).mean().to_numpy()
    expected = np.exp([-sasieni.rates(2)[:20].sum(), -sasieni.rates(2)[10:30].sum()])
    found = sasieni.methods()[sasieni.WEIGHTED](cohort).to_frame()["estimate"].iloc[-1]
    assert found == pytest.approx((alive / expected).mean(), rel=1e-8)


def test_a_small_two_cohort_study_agrees_where_pohar_perme_breaks_down():
    first = sasieni.run_cohort(1, "none", replicates=6)
    with pytest.warns(fpm.FpmWarning, match="Pohar Perme, stratified: 6 failed"):
        second = sasieni.run_cohort(2, "none", replicates=6)
    both = pd.concat([first, second]).merge(
        studies.published("sasieni_brentnall"), on=sasieni.KEYS, suffixes=("", "_paper")
    )
    indices = both[both["method"].isin(["R1", "R2"])]
    assert len(indices) == 16
    assert not indices["failed"].any()
    assert (indices["bias"].abs() < 3.5 * indices["sd_paper"] / np.sqrt(6)).all()
    late = second.query("time == 20").set_index("method")
    assert late.loc[sasieni.STRATIFIED, "used"] == 0
    assert late.loc[sasieni.WEIGHTED, "median"] < late.loc[sasieni.WEIGHTED, "truth"] - 2


@pytest.mark.parametrize("benchmark", [lambert, sasieni])
def test_the_saved_result_files_say_what_the_docs_report(benchmark):
    """This reads files and runs no estimator; the small studies above do."""
    name = benchmark.__name__.rpartition(".")[2]
    results = pd.read_csv(studies.RESULTS / f"{name}.csv")
    assert len(results.merge(studies.published(name), on=benchmark.KEYS)) == len(results) >= 60
    assert [finding for finding, holds in benchmark.findings(results).items() if not holds] == []
