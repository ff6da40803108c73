from functools import partial

import pytest

import fpm
from tests.support import simulated

# Each takes a cohort, and the keywords of `fit` where it has any.
FITTERS = {
    "log_hazard": lambda cohort, **options: fpm.Model(
        cohort, "rcs(age, df=2) + C(stage)", df=3, tvc="age", df_tvc=2, scale="log_hazard"
    ).fit(**options),
    "smooth": lambda cohort, **options: fpm.SmoothModel(
        cohort, "C(stage) * C(sex) + te(time, age, k=4) + s(year, by=sex, k=3)"
    ).fit(**options),
    "automatic": partial(fpm.auto_fit, by=None),
}


@pytest.fixture(scope="session")
def cohort():
    return simulated.cohort()


@pytest.fixture(scope="session", params=FITTERS)
def fitter(request):
    return FITTERS[request.param]


@pytest.fixture(scope="session")
def fit(fitter, cohort):
    return fitter(cohort)
