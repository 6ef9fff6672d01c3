"""The quick median, against numpy's."""

import numpy as np
import pytest

from bss_plugin._median import median


@pytest.mark.parametrize("size", [1, 2, 3, 10, 11, 1200])
def test_it_equals_numpys_and_leaves_its_input_alone(size):
    values = np.random.default_rng(size).normal(size=size).round(1)
    before = values.copy()
    assert median(values) == np.median(before)
    np.testing.assert_array_equal(values, before)
