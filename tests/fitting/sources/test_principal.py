"""The leading components of a large matrix, against a full decomposition."""

import numpy as np
import pytest

from bss_plugin.fitting.sources.directions import count_above_edge
from bss_plugin.fitting.sources.principal import principal_axes

WANTED = 24


def spiked(shape, strengths, seed=0):
    rng = np.random.default_rng(seed)
    axes = np.linalg.qr(rng.normal(size=(shape[0], len(strengths))))[0]
    sources = rng.normal(size=(len(strengths), shape[1]))
    return axes * np.sqrt(strengths) @ sources + rng.normal(size=shape)


@pytest.mark.parametrize("shape", [(500, 1200), (900, 450)])
def test_leading_components_are_those_of_the_full_decomposition(shape):
    barely = 1.5 * np.sqrt(shape[0] / shape[1])  # a few per cent above the edge
    x = spiked(shape, [1e9, 1e4, 30, 30, barely])
    variances, axes = principal_axes(x, WANTED)
    left, sizes, _ = np.linalg.svd(x, full_matrices=False)
    exact = sizes**2 / shape[1]
    np.testing.assert_allclose(variances[:4], exact[:4], rtol=1e-4)
    assert variances[4] == pytest.approx(exact[4], rel=0.01)
    assert variances[5:].sum() == pytest.approx(exact[5:].sum(), rel=1e-4)
    assert np.abs(np.vecdot(axes.T, left.T[:WANTED]))[:5].min() > 0.95
    assert count_above_edge(variances, *shape, 0.0) == pytest.approx(
        count_above_edge(exact, *shape, 0.0), rel=1e-3
    )


def test_earlier_axes_are_a_good_start_for_reweighted_series():
    x = spiked((500, 900), [400, 50, 10])
    earlier = principal_axes(x, 3)[1]
    x *= np.random.default_rng(1).uniform(0.9, 1.1, (500, 1))
    found = principal_axes(x, 3, earlier)[0]
    np.testing.assert_allclose(found[:3], principal_axes(x)[0][:3], rtol=1e-3)


@pytest.mark.parametrize("rank", [0, 2])
def test_series_without_noise_give_orthonormal_axes(rank):
    rng = np.random.default_rng(2)
    x = rng.normal(size=(450, rank)) @ rng.normal(size=(rank, 600))
    variances, axes = principal_axes(x, WANTED)
    np.testing.assert_allclose(axes.T @ axes, np.eye(WANTED), atol=1e-9)
    np.testing.assert_allclose(variances, principal_axes(x)[0], atol=1e-6)
