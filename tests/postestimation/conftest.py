import warnings

import pytest

import fpm
from tests.support import simulated


@pytest.fixture(scope="package")
def cohort():
    return simulated.cohort(simulated.patients(900))


@pytest.fixture(scope="package")
def fit(cohort):
    return fpm.Model(cohort, "rcs(age, df=2) + C(sex) + stage", df=3, tvc="age", df_tvc=1).fit()


@pytest.fixture(scope="package")
def cure_fit(cohort):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fpm.NegativeHazardWarning)
        return fpm.Model(cohort, "C(sex) + stage", df=4, tvc="sex", df_tvc=2, cure=True).fit()
