import numpy as np
import pytest

import fpm
from tests.support import simulated


@pytest.fixture(scope="session")
def frame():
    """Simulated patients, of whom those who die early more often have no stage."""
    drawn = simulated.patients(1500, seed=4)
    missing = np.random.default_rng(0).random(len(drawn)) < 0.2 + 0.25 * (drawn.t < 1)
    return drawn.assign(full=drawn.stage, stage=drawn.stage.astype(object).mask(missing, None))


@pytest.fixture(scope="session")
def imputed(frame):
    return fpm.impute(simulated.cohort(frame), "stage", m=5)


@pytest.fixture(scope="session")
def fits(imputed):
    return [fpm.Model(each, "age + C(stage)", df=3).fit() for each in imputed]
