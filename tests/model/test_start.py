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
