import numpy as np
import pandas as pd
import pytest

import fpm
from fpm.datasets.registry import true_cumulative_hazard


@pytest.fixture(scope="module")
def example():
    return fpm.datasets.load_example()


def true_net_survival(patients, time):
    """The example's design, written out again."""
    years = (patients.diagnosis - pd.Timestamp(2012, 1, 1)).dt.days / 365.24
    ratio = patients.stage.map({"I": 0.4, "II": 0.7, "III": 1.2, "IV": 2.8}).astype(float)
    ratio *= np.exp(0.06 * (patients.deprivation - 3) + 0.08 * (patients.sex == "male"))
    ratio *= np.where(patients.region == "North", 1.05, 1) * np.exp(-0.03 * years)
    old = 1 + np.exp((patients.age - 60) / 6)
    early, lasting = 0.06 * time / (time + 0.4), 0.22 * np.log(1 + time / 1.5)
    return np.exp(-ratio * (early * old**0.45 + lasting * old**0.072))


def test_the_patients_are_as_documented(example):
    patients = example.patients
    assert list(patients) == [
        "id", "sex", "birth", "diagnosis", "exit", "age", "dead", "stage", "deprivation", "region"
    ]  # fmt: skip
    assert len(patients) == patients.id.nunique() == 20_000
    assert patients.notna().all(axis=None)
    assert patients.diagnosis.between("2005-01-01", "2019-12-31").all()
    assert ((patients.exit > patients.diagnosis) & (patients.exit <= "2020-12-31")).all()
    assert (patients.exit[patients.dead == 0] == "2020-12-31").all()
    assert patients.age.between(18, 99).all()
    np.testing.assert_allclose(patients.age * 365.24, (patients.diagnosis - patients.birth).dt.days)
    means = patients.groupby("region")[["age", "deprivation"]].mean()
    assert (means.loc["North"] > means.loc["South"]).all()


def test_the_life_table_is_as_documented(example):
    def rate(**changes):
        keys = {"age": 70, "year": 2010, "sex": "female", "region": "South", "deprivation": 3}
        return example.table.rates(**{k: [v] for k, v in (keys | changes).items()})[0]

    assert rate(region="North") / rate() == pytest.approx(np.exp(0.35 * 0.9))
    assert min(rate(sex="male"), rate(deprivation=4), rate(age=71), rate(year=2009)) > rate()
    assert 0.005 < rate() < 0.03
    assert "simulated" in example.table.source


def test_deaths_match_the_design_in_every_group(example):
    """Deaths minus the cumulative hazard have mean zero, and the number expected as variance."""
    patients, table = example
    time = ((patients.exit - patients.diagnosis).dt.days / 365.24).to_numpy()
    year = patients.diagnosis.dt.year + (patients.diagnosis.dt.day_of_year - 1) / 365.24
    strata = {name: patients[name] for name in table.by}
    steps = (np.arange(20)[:, None] + 0.5) / 20 * time
    rates = [table.rates(age=patients.age + step, year=year + step, **strata) for step in steps]
    expected = np.mean(rates, axis=0) * time - np.log(true_net_survival(patients, time))
    frame = patients.assign(expected=expected, decade=patients.age // 10, everyone=1)
    for column in ("everyone", "stage", "sex", "region", "deprivation", "decade"):
        sums = frame.groupby(column)[["dead", "expected"]].sum()
        assert (abs(sums.dead - sums.expected) < 3 * np.sqrt(sums.expected)).all(), column


def test_pohar_perme_recovers_the_true_net_survival(example):
    cohort = fpm.Cohort(*example, diagnosis="diagnosis", exit="exit", event="dead", age="age")
    found = fpm.estimate(cohort, [0.25, 1, 5]).to_frame()
    truth = [true_net_survival(example.patients, time).mean() for time in found.time]
    assert (abs(found.estimate - truth) < 3 * found.se).all()


def test_the_seed_fixes_the_patients():
    first, again, other = (fpm.datasets.load_example(50, seed).patients for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again)
    assert len(first) == 50
    assert (first.age != other.age).all()


@pytest.mark.parametrize("keywords", [{"n": 0}, {"n": 2.5}, {"seed": -1}, {"size": 10}])
def test_bad_input_is_refused(keywords):
    with pytest.raises(fpm.FpmError, match=next(iter(keywords))):
        fpm.datasets.load_example(**keywords)


@pytest.fixture(scope="module")
def registry():
    return fpm.datasets.load_registry(30_000)


def test_the_registry_is_as_documented(registry):
    patients = registry.patients
    assert list(patients) == [
        "id", "site", "icd10", "sex", "region", "birth", "diagnosis", "exit", "age", "dead"
    ]  # fmt: skip
    shares = patients.site.value_counts(normalize=True)
    assert (len(shares), (shares < 0.015).sum()) == (12, 3)
    assert patients.groupby("icd10").site.nunique().max() == 1
    assert set(patients.query("site in ['Prostate', 'Testis']").sex) == {"male"}
    assert patients.age.between(15, 100, inclusive="left").all()
    assert patients.exit.max() == pd.Timestamp("2020-12-31")
    pd.testing.assert_frame_equal(*(fpm.datasets.load_registry(50, 3).patients for _ in range(2)))


def test_the_registrys_survival_is_its_truth_and_improves(registry):
    patients = registry.patients.query("diagnosis < '2016'")
    patients = patients.assign(late=patients.diagnosis >= "2008")
    cohort = fpm.Cohort(
        patients, registry.table, diagnosis="diagnosis", exit="exit", event="dead", age="age"
    )
    found = fpm.estimate(cohort, 3, by=["site", "late"]).to_frame()
    survival = pd.Series(np.exp(-true_cumulative_hazard(patients)(3.0)), patients.index)
    truth = survival.groupby([patients.site, patients.late]).mean()
    # The 99.9th centile of chi-squared with 24 degrees of freedom.
    assert (((found.estimate - truth.to_numpy()) / found.se) ** 2).sum() < 51.2
    assert (truth.unstack().diff(axis=1)[True].drop("Bone") > 0).all()
