import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fpm import arrays


@given(st.lists(st.floats(0, 200) | st.sampled_from([0.0, 1.0, 1 + 1e-15, 10.0]), max_size=60))
def test_stable_order_is_a_stable_argsort(times):
    times = np.array(times, dtype=float)
    assert arrays.stable_order(times).tolist() == np.argsort(times, kind="stable").tolist()


@pytest.mark.parametrize("size", [0, 4, 5, 11])
def test_by_blocks_equals_one_call(monkeypatch, size):
    monkeypatch.setattr(arrays, "_ROWS_PER_BLOCK", 4)
    first, second = np.arange(size), np.arange(size) ** 2.0
    np.testing.assert_array_equal(arrays.by_blocks(np.subtract, first, second), first - second)
