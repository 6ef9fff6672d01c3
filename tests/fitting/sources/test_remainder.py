"""What the noise model makes of series whose true noise is known."""

import numpy as np
import pytest
from benchmarks.scenarios import observe
from calibration import assert_calibrated

import bss_plugin
from bss_plugin.fitting.noise.bases import from_times
from bss_plugin.fitting.sources.jacobian import Bounds
from bss_plugin.fitting.sources.models import (
    Setting,
    Source,
    model_remainder,
)

ORBIT = np.repeat(np.arange(5), 14)
TIME = (ORBIT + np.tile(np.linspace(0, 0.5, 14), 5)) * 96 / 1440
CHANNELS, SAMPLES = 18, len(TIME)


def setting(bound):
    """Give a level, a depth, and four more shapes of about this size at most."""
    inside = np.abs(TIME - 0.15) < 0.07
    shapes = [np.ones(SAMPLES), *(inside * (TIME - 0.15) ** i for i in range(5))]
    jacobian = np.linalg.qr(np.transpose(shapes)).Q.T * np.sqrt(SAMPLES)
    bounds = Bounds(2, bound**2 * np.eye(4), np.zeros((4, 4)))
    bases, ones = from_times(TIME, ORBIT, ORBIT), np.ones((2, CHANNELS))
    return Setting(TIME, 0.14, jacobian, np.ones(SAMPLES), bases, [], bounds, ones)


def remainder_of(noise, rank, rng):
    """Model what ``rank`` strong sources, fitted to this noise, leave of it."""
    axes, courses = np.eye(CHANNELS)[:, :rank], rng.normal(size=(rank, SAMPLES))
    span = np.linalg.qr(courses.T).Q
    rest = noise - noise @ span @ span.T
    rest[:rank] = 0
    sources = [
        Source(axis, axis, np.zeros(0), np.zeros((5, 5)), 10 * course, {})
        for axis, course in zip(axes.T, courses, strict=True)
    ]
    return model_remainder(rest, axes, sources, setting(30.0), rng)


@pytest.mark.parametrize("rank", [0, 6])
def test_white_noise_keeps_nearly_the_error_of_white_noise(rank):
    """Neither wide bounds nor fitted sources may make a process seem needed."""
    rng = np.random.default_rng(rank)
    found = [
        remainder_of(rng.normal(size=(CHANNELS, SAMPLES)), rank, rng) for _ in range(5)
    ]
    assert np.mean([each.forms.get("white", 0) for each in found]) > 0.25
    errors = np.sqrt([SAMPLES * each.covariance[0, 0] for each in found])
    assert 1 < errors.mean() < 1.3


def test_offsets_between_orbits_are_still_paid_for():
    rng, reduced = np.random.default_rng(0), []
    for _ in range(6):
        offsets = rng.normal(size=(CHANNELS, 5))[:, ORBIT]
        noise = rng.normal(size=offsets.shape) + offsets
        found = remainder_of(noise, 0, rng)
        reduced.append(
            np.mean((noise @ found.filters[1]) ** 2) / found.covariance[0, 0]
        )
    assert_calibrated(reduced, CHANNELS)


def test_a_channel_far_outside_the_bounds_does_not_run_away():
    """Here an outlier at ingress gives one shape many times its plausible size."""
    seen = observe("trapping", 8)
    spectrum = bss_plugin.run("spectroscopy", seen.table, planet=seen.planet).spectrum
    assert np.abs(spectrum["depth"] - seen.depth).mean() < 2e-4
