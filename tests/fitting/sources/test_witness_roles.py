"""Which sums of witnesses become regressors."""

import numpy as np

from bss_plugin.fitting.sources.witnesses import as_regressors


def test_a_moderate_sum_is_a_regressor_only_beside_two_strong_ones():
    series = np.random.default_rng(0).normal(size=(4, 200)) * [[100], [20], [5], [2]]
    assert as_regressors(series).tolist() == [True, True, True, False]
    assert as_regressors(series[1:]).tolist() == [True, False, False]
    assert not as_regressors(series[2:]).any()
