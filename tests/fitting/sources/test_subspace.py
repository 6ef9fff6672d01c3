"""Counting sources and repairing values, against what was put in."""

import numpy as np
import pytest

from bss_plugin.fitting.sources.directions import count_above_edge
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.fitting.sources.subspace import Subspace


@pytest.mark.parametrize("common_curve_removed", [False, True])
@pytest.mark.parametrize("rank", [0, 3])
def test_the_sources_are_counted_and_the_noise_measured(rank, common_curve_removed):
    rng = np.random.default_rng(0)
    y = rng.normal(size=(20, rank)) @ rng.normal(size=(rank, 400))
    y += rng.normal(size=y.shape)
    if common_curve_removed:
        y -= y.mean(axis=0)
    count, level = count_above_edge(principal_axes(y)[0], *y.shape, least=0.0)
    assert count == rank
    assert level == pytest.approx(1, abs=0.04)


def test_a_gap_and_an_outlier_are_filled_from_the_other_channels():
    rng = np.random.default_rng(1)
    mixing, sigma = rng.uniform(20, 40, (12, 1)), rng.uniform(0.5, 1.5, 12)
    truth = mixing @ rng.normal(size=(1, 200))
    residual = truth + sigma[:, None] * rng.normal(size=truth.shape)
    residual[3, 50:60] = np.nan
    residual[7, 120] += 15
    subspace = Subspace.spanning(mixing, sigma)
    full, outliers = subspace.repaired(residual, np.ones((1, 200)))
    assert np.argwhere(outliers).tolist() == [[7, 120]]
    assert np.abs(full - truth)[outliers | np.isnan(residual)].max() < 1.5


def test_a_term_that_rests_on_a_missing_sample_does_not_fill_it_wildly():
    """The derivatives of a transit can differ only at the one sample in ingress."""
    rng, x = np.random.default_rng(2), np.linspace(0, 1, 100)
    basis = np.array([np.ones(100), x, x + (np.arange(100) == 40) + 1e-4 * x**2])
    residual = rng.normal(size=(8, 100))
    residual[3, 40] = np.nan
    full, _ = Subspace(np.ones(8), np.zeros((8, 0))).repaired(residual, basis)
    assert abs(full[3, 40]) < 3
