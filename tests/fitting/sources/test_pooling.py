"""Pooling the channels' noise, against the noise that was put in."""

import numpy as np
import pytest

from bss_plugin.fitting.sources.pooling import pooled_noise

CHANNELS, DOF = 14, 40
SUPPLIED = np.linspace(1, 2, CHANNELS)


def misses(true, supplied, trials=200):
    """Give ln(estimate / truth), (trial, channel), alone and pooled; and its share."""
    rng, dof = np.random.default_rng(0), np.full(CHANNELS, DOF)
    alone = true * np.sqrt(rng.chisquare(DOF, (trials, CHANNELS)) / DOF)
    pooled, share = zip(*(pooled_noise(a, dof, supplied) for a in alone), strict=True)
    return np.log(alone / true), np.log(np.array(pooled) / true), np.mean(share)


@pytest.mark.parametrize("size", [1e-4, 20.0])
def test_errors_of_the_right_pattern_halve_the_miss_whatever_their_size(size):
    alone, pooled, share = misses(1e-4 * SUPPLIED, size * SUPPLIED)
    assert pooled.std() < 0.5 * alone.std()
    assert abs(pooled.mean()) < 0.01
    assert share < 0.4


@pytest.mark.parametrize("wrong_by", [0.05, 0.15, 0.5, 2.0])
def test_errors_of_a_wrong_pattern_do_no_harm(wrong_by):
    supplied = SUPPLIED * np.random.default_rng(1).lognormal(0, wrong_by, CHANNELS)
    alone, pooled, _ = misses(SUPPLIED, supplied)
    assert np.mean(pooled**2) < 1.05 * np.mean(alone**2)


@pytest.mark.parametrize("louder", [2.0, 5.0, 1e4])
def test_one_noisy_channel_keeps_its_noise_and_spares_the_others(louder):
    true = SUPPLIED * np.where(np.arange(CHANNELS) == 3, louder, 1)
    alone, pooled, _ = misses(true, SUPPLIED)
    assert abs(pooled[:, 3].mean() - alone[:, 3].mean()) < 0.1 * np.log(louder)
    assert abs(np.delete(pooled, 3, axis=1).mean()) < 0.02


def test_three_channels_are_left_alone():
    sigma, share = pooled_noise(np.array([1.0, 1.1, 0.9]), np.full(3, 10), np.ones(3))
    assert (sigma.tolist(), share) == ([1.0, 1.1, 0.9], 1.0)
