import numpy as np
import pytest

import fpm
from fpm.model import start
from tests.support import simulated

pytestmark = pytest.mark.filterwarnings("ignore::fpm.NegativeHazardWarning")


@pytest.mark.parametrize("formula", ["age + C(stage)", "age + unseen_by_pilot"])
def test_a_pilot_fit_shortens_the_search_and_changes_nothing_else(monkeypatch, formula):
    frame = simulated.patients(6000)
    frame["unseen_by_pilot"] = (frame.index % 2).astype(float)
    model = fpm.Model(simulated.cohort(frame), formula, df=3)
    plain = model.fit()
    monkeypatch.setattr(start, "_FEWEST_DEATHS_FOR_A_PILOT", 0)
    piloted = model.fit()
    assert piloted.params.to_numpy() == pytest.approx(plain.params.to_numpy(), abs=1e-7)
    assert (piloted._record.iterations < plain._record.iterations) == ("stage" in formula)


@pytest.mark.parametrize("scale", ["hazard", "odds"])
@pytest.mark.parametrize("seed", range(3))
def test_a_piloted_fit_has_the_same_errors_with_weights_and_late_entry(monkeypatch, scale, seed):
    frame, random = simulated.patients(8000, seed), np.random.default_rng(seed)
    frame["w"], frame["t0"] = random.uniform(1, 30, len(frame)), 0.2 * (frame.index % 5 == 0)
    cohort = simulated.cohort(
        frame[frame.t > frame.t0], entry="t0", weights="w", weight_type="frequency"
    )
    model = fpm.Model(cohort, "age + C(stage)", df=3, tvc="age", df_tvc=2, scale=scale)
    plain = model.fit()
    monkeypatch.setattr(start, "_FEWEST_DEATHS_FOR_A_PILOT", 0)
    piloted = model.fit()
    assert piloted._record.iterations < plain._record.iterations
    assert piloted.llf == pytest.approx(plain.llf, abs=1e-7)
    np.testing.assert_allclose(piloted.params, plain.params, atol=1e-7)
    np.testing.assert_allclose(piloted.bse, plain.bse, rtol=1e-6)
