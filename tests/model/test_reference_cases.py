import numpy as np
import pytest

from tests.model.cases import CASES
from tests.support.shared import shared_path


@pytest.mark.parametrize("name", CASES)
def test_published_result(name):
    for block, ours, published, tolerance in CASES[name]():
        assert len(published), block
        np.testing.assert_allclose(ours, published, rtol=0, atol=tolerance, err_msg=block)


def test_no_published_case_is_left_out():
    assert {path.stem for path in shared_path("reference", "model").glob("*.json")} == set(CASES)
