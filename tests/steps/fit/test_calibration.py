"""The default fit's errors are neither too small nor too large, case by case.

Each case takes a seed, and gives light curves, their true depths, and what to tell
the fit. Every seed draws new noise, and new strengths of the sources in each channel.
"""

from functools import partial

import numpy as np
import pytest
from calibration import LEAST_DOF, assert_calibrated, chi2
from scipy.signal import lfilter
from truth import ECLIPSE, PLANET, curve, observe

import bss_plugin

CHANNELS, SAMPLES = 16, 150
STEPS = {"steps": ["select", "clean", "separate", "classify", "correct", "fit"]}
X = np.linspace(0, 1, SAMPLES)
# A cadence of five minutes or more would be taken for the exposure.
INSTANTANEOUS = {"overrides": {"fit.exposure": 0}}
# A source's one leak spoils the loadings of all channels together. With 100 channels a
# trial's chi2 scatters by 0.3, as that of so many independent ones would.
INDEPENDENT_CHANNELS = 22
UNKNOWN_LIMB = {k: v for k, v in PLANET.items() if k != "limb_darkening"}

small = partial(observe, channels=CHANNELS, samples=SAMPLES)


def red(seed):
    draws = np.random.default_rng(seed + 999).normal(size=SAMPLES + 200)
    return lfilter([0.3], [1, -0.95], draws)[200:]


def white_noise(seed):
    return *small(seed, sources=None), {}


def one_source(source, seed, amplitude=1e-3):
    return *small(seed, sources=lambda _: source, amplitude=amplitude), {}


def hubble_orbits(seed):
    orbit, phase = np.divmod(np.arange(100), 20)
    time = PLANET["t0"] + (orbit - 2.2 + phase / 40) * 95.6 / 1440
    sources = [-2 * np.exp(-phase / 4), (-1.0) ** phase]
    return *small(seed, time=time, sources=lambda _: sources), {}


def noisy_state_vector(seed):
    table, depth = small(seed, sources=lambda _: red(seed))
    noise = 0.15 * np.random.default_rng(seed + 50).normal(size=SAMPLES)
    table["dx"] = np.tile(red(seed) + noise, CHANNELS)
    return table, depth, {"overrides": {"fit.regressors": ["dx"]}}


def unknown_limb(seed, smooth=False):
    limb = np.column_stack([np.linspace(0.55, 0.25, CHANNELS), np.full(CHANNELS, 0.2)])
    told = {"planet": UNKNOWN_LIMB, "overrides": {"fit.smooth_limb": smooth}}
    return *small(seed, limb=limb, sources=None), told


def jumping_limb(seed):
    limb = [[0.55, 0.1], [0.15, 0.3]] * (CHANNELS // 2)
    return *small(seed, limb=limb, sources=None), {"planet": UNKNOWN_LIMB}


def limb_with_a_line(seed):
    """Inside a stellar line the limb is brighter than the smooth trend says."""
    limb = np.column_stack([np.linspace(0.2, 0.1, CHANNELS), np.full(CHANNELS, 0.25)])
    limb[5] -= 0.08
    return *small(seed, limb=limb, sources=None), {"planet": UNKNOWN_LIMB}


def misleading_errors(seed):
    """The supplied errors miss that some channels have half as much noise again."""
    table, depth = small(seed, samples=60, sources=None)
    rng = np.random.default_rng(seed + 50)
    extra = 2.2e-4 * (rng.random(CHANNELS) < 0.3)
    table["flux"] += np.repeat(extra, 60) * rng.normal(size=len(table))
    table["flux_err"] = 2e-4
    return table, depth, INSTANTANEOUS


def free_geometry(seed):
    start = PLANET | {"a_rs": 10, "inc": 88, "free": ["t0", "a_rs", "inc"]}
    return *small(seed, sources=None), {"planet": start}


def eccentric_eclipse(level, seed):
    planet = ECLIPSE | {"ecc": 0.2, "omega": 30}
    time = bss_plugin.Planet(**planet).orbit.centre + 0.3 * (X - 0.5)
    return *small(seed, planet=planet, level=level, time=time), {"planet": planet}


def second_planet(seed):
    other = PLANET | {"period": 7.0, "t0": PLANET["t0"] + 0.05, "a_rs": 16}
    other |= {"inc": 89, "rp_rs": 0.06}
    table, depth = small(seed, time=PLANET["t0"] - 0.13 + 0.33 * X, sources=None)
    table["flux"] += curve(table["time"], 0.004, other) - 1
    return table, depth, {"planet": PLANET | {"companions": [other]}}


def spoiled(seed):
    table, depth = small(seed)
    rng = np.random.default_rng(seed + 50)
    table["flux_err"] = 20 * 2e-4
    table["flux"][rng.choice(len(table), 60)] = np.nan
    table["flux"][rng.choice(len(table), 12)] += 0.01
    return table, depth, {}


def faulty_channels(seed):
    table, depth = small(seed, sources=None)
    flips = np.random.default_rng(seed + 50).uniform(size=(3, SAMPLES)) < 0.05
    jumps = np.zeros((CHANNELS, SAMPLES))
    jumps[[1, 8, 14]] = np.cumsum(flips, axis=1) % 2
    table["flux"] *= 1 + 1e-3 * jumps.ravel()
    return table, depth, {}


def shaped(channels, samples, seed):
    source = red(seed)[:samples]
    return *observe(
        seed, channels=channels, samples=samples, sources=lambda _: source
    ), INSTANTANEOUS


CASES = {
    "white noise": white_noise,
    "settling ramp": partial(one_source, 4 * np.exp(-X / 0.13)),
    "step": partial(one_source, 2.0 * (X > 0.44)),
    "oscillation": partial(one_source, np.sin(2 * np.pi * 5.3 * X + 1)),
    "spot crossing": partial(one_source, np.exp(-0.5 * ((X - 0.55) / 0.02) ** 2)),
    "event-like source": partial(
        one_source, np.exp(-0.5 * ((X - 0.5) / 0.15) ** 2), amplitude=3e-3
    ),
    "hubble orbits": hubble_orbits,
    "noisy state vector": noisy_state_vector,
    "unknown limb": unknown_limb,
    "smooth limb": partial(unknown_limb, smooth=True),
    "jumping limb": jumping_limb,
    "limb with a line": limb_with_a_line,
    "misleading errors": misleading_errors,
    "free geometry": free_geometry,
    "eccentric eclipse": partial(eccentric_eclipse, 5e-4),
    "absent eclipse": partial(eccentric_eclipse, 0),
    "second planet": second_planet,
    "spoiled": spoiled,
    "faulty channels": faulty_channels,
    "three channels": partial(shaped, 3, 100),
    "more channels than times": partial(shaped, 100, 60),
}


@pytest.mark.parametrize(
    "name",
    [
        name if name == "white noise" else pytest.param(name, marks=pytest.mark.slow)
        for name in CASES
    ],
)
def test_errors_are_true(name):
    found, dof = [], 0
    while dof < LEAST_DOF or len(found) < 3:
        table, depth, told = CASES[name](len(found))
        result = bss_plugin.run(STEPS, table, **{"planet": PLANET, **told})
        found.append(chi2(result, depth))
        dof += len(depth)
    print(f"{name}: mean chi2 {np.mean(found):.2f} in {len(found)} trials")
    assert_calibrated(found, len(depth))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "trials"), [("step", 40), ("more channels than times", 15)]
)
def test_errors_are_true_to_a_tenth(name, trials):
    """More trials show faults that are too slight for the test above."""
    found = []
    for seed in range(trials):
        table, depth, told = CASES[name](seed)
        found.append(chi2(bss_plugin.run(STEPS, table, planet=PLANET, **told), depth))
    assert_calibrated(found, min(len(depth), INDEPENDENT_CHANNELS))
