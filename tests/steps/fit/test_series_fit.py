"""The fit of one long light curve, against injected events and real planets."""

import numpy as np
import pytest
from astropy.table import Table
from scipy.signal import lfilter
from truth import PLANET, codes, curve

import bss_plugin
from bss_plugin import InputError

FIT = {"steps": ["clean", "fit", "diagnose"]}
STEP = 10 / 1440
DEPTH = 2e-3
# Seconds. The simulated samples are instants, so this is as short as is plausible.
EXPOSURE = 90.0


def series(seed=0, days=25, depth=DEPTH, red=3e-4, planet=PLANET, extra=0.0):
    rng = np.random.default_rng(seed)
    time = PLANET["t0"] - 1 + np.arange(0, days, STEP)
    slow = lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], rng.normal(size=len(time)))
    flux = 1 + red * slow + 3e-4 * rng.normal(size=len(time))
    flux += extra(time - PLANET["t0"]) if callable(extra) else extra
    if depth:
        flux *= curve(time, depth, planet)
    return Table(
        {"time": time, "wavelength": 0 * time + 0.6, "flux": flux},
        meta={"exposure": EXPOSURE},
    )


def fitted(table, planet=PLANET, **overrides):
    return bss_plugin.run(FIT, table, planet=planet, overrides=overrides)


def pull(result, depth=DEPTH):
    return (result.spectrum["depth"][0] - depth) / result.spectrum["depth_err"][0]


@pytest.mark.slow
def test_errors_are_true_in_red_noise():
    planet = PLANET | {"rp_rs": DEPTH**0.5}
    results = [fitted(series(seed, days=13), planet) for seed in range(16)]
    pulls = np.array([pull(result) for result in results])
    assert abs(pulls.mean()) < 0.75 and 0.6 < pulls.std() < 1.4
    each = np.concatenate(
        [
            (r.spectrum["event_depth"] - DEPTH) / r.spectrum["event_depth_err"]
            for r in results
        ],
        axis=None,
    )
    assert 0.8 < each.std() < 1.25
    assert sum(bool(result.warnings) for result in results) <= 2


@pytest.mark.slow
def test_one_row_with_each_event_beside_it(tmp_path):
    table = series()
    result = fitted(table)
    bss_plugin.write_outputs(result, tmp_path, report=False)
    (row,) = Table.read(tmp_path / "spectrum.ecsv")
    np.testing.assert_allclose(
        row["event_time"] - PLANET["t0"], 3.0 * np.arange(9), atol=1 / 1440
    )
    true_dip = 1 - curve([PLANET["t0"]], DEPTH)[0]
    assert abs(row["dip"] - true_dip) < 3 * row["dip_err"]
    curves = bss_plugin.read_result(tmp_path / "result.fits").lightcurves
    np.testing.assert_array_equal(curves["time"], table["time"])
    residual = np.ma.filled(curves["residual"], np.nan)
    assert np.isfinite(residual).mean() > 0.99 and np.nanstd(residual) < 3.1e-4


@pytest.mark.slow
def test_a_noisy_event_counts_for_less():
    table = series(red=0)
    near = np.abs(table["time"] - PLANET["t0"] - 6) < 1
    table["flux"][near] += 2e-3 * np.random.default_rng(1).normal(size=near.sum())
    errors = fitted(table).spectrum["event_depth_err"][0]
    assert errors[2] > 3 * np.median(errors)


@pytest.mark.slow
def test_nothing_is_found_where_nothing_is():
    for seed in range(3):
        result = fitted(series(seed, depth=0))
        assert abs(pull(result, 0)) < 3 and "no-event" in codes(result)


@pytest.mark.slow
def test_spots_in_step_with_the_orbit_do_not_bias():
    def spots(t):  # every event falls on nearly the same rotational phase
        angle = 2 * np.pi * t / 0.598
        return (
            0.01 * np.sin(angle) + 4e-3 * np.cos(2 * angle) + 1e-3 * np.cos(4 * angle)
        )

    result = fitted(series(extra=spots, red=1e-4))
    assert abs(pull(result)) < 3 and result.spectrum["depth_err"][0] < 1.5e-4


@pytest.mark.slow
def test_flares_are_masked():
    def flares(t):
        since = (t - 0.01) % 6
        return 0.01 * np.exp(-since / 0.008)

    result = fitted(series(extra=flares, red=0))
    assert abs(pull(result)) < 3 and result.spectrum["depth_err"][0] < 1e-4


@pytest.mark.slow
def test_events_that_differ_widen_the_error():
    table = series(red=0)
    odd = np.round((table["time"] - PLANET["t0"]) / 3) % 2 == 1
    table["flux"][odd] = series(red=0, depth=2 * DEPTH)["flux"][odd]
    result = fitted(table)
    assert "events-differ" in {flag.code for flag in result.warnings}
    assert abs(pull(result, 1.5 * DEPTH)) < 2 and result.spectrum["depth_err"][0] > 2e-4


@pytest.mark.slow
@pytest.mark.parametrize("drift", [0.004, 0.015, -0.06])
def test_a_drifted_ephemeris_is_followed(drift):
    late = {**PLANET, "t0": PLANET["t0"] + drift}
    result = fitted(series(planet=late, red=0))
    t0, error = result.spectrum.meta["geometry"]["t0"]
    assert "mistimed" in codes(result) and abs(t0 - late["t0"]) < 3 * error
    assert abs(pull(result)) < 3


@pytest.mark.slow
def test_emcee_agrees():
    table = series(days=7)
    fast, slow = fitted(table), fitted(table, **{"fit.sampler": "emcee"})
    assert abs(pull(slow, fast.spectrum["depth"][0])) < 0.5
    assert slow.spectrum["depth_err"][0] == pytest.approx(
        fast.spectrum["depth_err"][0], rel=0.2
    )


def test_events_without_baseline_are_refused():
    table = series()
    offset = np.abs((table["time"] - PLANET["t0"] + 1.5) % 3 - 1.5)
    with pytest.raises(InputError, match="event that has baseline"):
        fitted(table[(offset < 0.03) | (offset > 1)])


@pytest.mark.parametrize(
    ("steps", "files", "period", "t0", "duration", "dip", "share"),
    [
        ("folded", "kplr009579641*", 5.412203927, 2454966.143089, 2.947, 602e-6, 0.05),
        (
            "folded",
            "kplr010666592*",
            2.204735417,
            2454954.3585417,
            3.889,
            6675e-6,
            0.05,
        ),
        ("pixels", "kplr006922244*", 3.522498429, 2454954.1194228, 3.198, 9146e-6, 0.1),
    ],
)
def test_catalogue_dips(real_data, steps, files, period, t0, duration, dip, share):
    planet = {"period": period, "t0": t0, "duration": duration}
    result = bss_plugin.run(steps, real_data / "archive/kepler" / files, planet=planet)
    assert result.spectrum["dip"][0] == pytest.approx(dip, rel=share)


def test_two_events_are_too_few_to_separate_but_are_fitted(real_data):
    planet = {"period": 8.46321, "t0": 2458330.39153, "duration": 3.5}
    result = bss_plugin.run(
        "folded", real_data / "archive/tess/*441420236*", planet=planet
    )
    assert {"too-few-events", "time-kept"} <= set(codes(result))  # a flare at an egress
    assert (
        abs(result.spectrum["dip"][0] - 2.8e-3)
        < 3 * result.spectrum["dip_err"][0]
        < 2.8e-3
    )


@pytest.mark.slow
def test_a_free_shape_is_not_fitted_to_noise():
    loose = {"period": 3.0, "t0": PLANET["t0"], "duration": 2.5}
    result = fitted(series(depth=0), loose)
    assert "shape-fixed" in codes(result) and not result.spectrum.meta["geometry"]
    geometry = fitted(series(), loose).spectrum.meta["geometry"]
    assert geometry.keys() == {"t0", "a_rs", "inc"}


@pytest.mark.slow
def test_a_companion_is_fitted_and_adds_nothing_to_the_dip():
    other = {**PLANET, "period": 3.7, "t0": PLANET["t0"] + 0.03, "rp_rs": 0.07}
    table = series(red=0)
    table["flux"] *= curve(table["time"], 5e-3, other)
    result = fitted(table, {**PLANET, "companions": [other]})
    (row,) = result.spectrum
    assert abs(pull(result)) < 3
    assert row["dip_err"] / row["dip"] == pytest.approx(
        row["depth_err"] / row["depth"], rel=0.05
    )
