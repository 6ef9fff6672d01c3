"""The verdict on wrong answers, and on right ones with harmless blemishes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from astropy.table import vstack
from benchmarks import verdict
from truth import ECLIPSE, PLANET, as_table, codes, curve, observe, pulls

import bss_plugin
from bss_plugin.cli.reduce import finish
from bss_plugin.data.verdict import judge

TIME = PLANET["t0"] + np.linspace(-0.13, 0.13, 120)
UNSIZED = {key: value for key, value in PLANET.items() if key != "rp_rs"}


def observed(seed=0, **options):
    return observe(seed, **{"channels": 6, "samples": 120, "sources": None} | options)[
        0
    ]


def run(table, planet=PLANET, step_file="spectroscopy"):
    return bss_plugin.run(step_file, table, planet=planet)


def doubts(result):
    flags = judge(result).groups.get("Reasons for doubt", [])
    assert result.trusted == (not flags)
    assert set(flags) <= set(result.flags)
    return {flag.code: flag.message for flag in flags}


def series(depth):
    time = PLANET["t0"] + np.arange(-1, 17, 1 / 290)
    noise = np.random.default_rng(0).normal(0, 4e-4, len(time))
    return as_table(time, (curve(time, depth) + noise)[None])


@pytest.fixture(scope="module")
def noise_alone():
    return run(observed(level=0), UNSIZED)


def test_noise_alone_fails_in_the_file_and_the_terminal(noise_alone, tmp_path, capsys):
    assert list(doubts(noise_alone)) == ["no-event"]
    finish(noise_alone, tmp_path, report=False)
    assert capsys.readouterr().out.endswith(
        "Verdict: No event was detected.\n  Reasons for doubt: no-event\n"
    )
    assert not bss_plugin.read_result(tmp_path / "result.fits").trusted


def test_a_result_saved_without_the_checks_is_checked_too(noise_alone):
    assert not replace(noise_alone, flags=()).trusted
    old = bss_plugin.read_result(
        Path(__file__).parents[2] / "data/fixtures/result-v1.fits"
    )
    assert "negative-depth" not in str(judge(old).groups)
    old.spectrum["depth"] *= -1
    assert "negative-depth" in str(judge(old).groups)


def test_a_duration_in_days_is_named():
    found = doubts(run(observed(), {"period": 3, "t0": PLANET["t0"], "duration": 0.11}))
    assert "not in days" in found["event-in-noise"]
    assert "hours, +0.0 hours from" in found["event-in-noise"]


@pytest.mark.parametrize(
    ("fixed", "code"), [(["t0"], "negative-depth"), ([], "event-in-noise")]
)
def test_magnitudes_are_named_wherever_the_fit_ends(fixed, code):
    table = observed()
    table["flux"] = 10 - 2.5 * np.log10(table["flux"])
    result = run(table, UNSIZED | {"fixed": fixed}, "paper-noise-model")
    assert "magnitudes" in doubts(result)[code]


@pytest.mark.parametrize(
    ("sky", "radius", "level"),
    [
        (0.05, {"rp_rs": 0.12}, "good"),
        (0.3, {"rp_rs": 0.12}, "caution"),
        (0.2, {"rp_rs": 0.121}, "caution"),
        (0.3, {"rp_rs": 0.121}, "bad"),
        (0.3, {"rp_rs": 0.12, "rp_rs_err": 0.001}, "bad"),
        (1.0, {"rp_rs": 0.12}, "bad"),
        (3.0, {"rp_rs": 0.1}, "bad"),
        (3.0, {}, "good"),
    ],
)
def test_a_depth_is_held_to_the_radius_as_it_was_stated(sky, radius, level):
    table = observed(noise=5e-4)
    table["flux"] += sky
    result = run(table, UNSIZED | radius)
    assert judge(result).level == level
    assert ("other-radius" in doubts(result)) == (level == "bad")


def test_a_grazing_transit_with_little_baseline_is_not_upside_down():
    planet = PLANET | {"inc": 84.2}
    time = PLANET["t0"] + np.linspace(-0.05, 0.05, 120)
    assert "event-in-noise" not in codes(
        run(observed(planet=planet, time=time), planet)
    )


def test_an_undetected_eclipse_is_an_upper_limit():
    result = run(observed(level=1e-6, planet=ECLIPSE), ECLIPSE)
    meta = result.spectrum.meta
    limit = max(meta["white_depth"], 0) + 3 * meta["white_depth_err"]
    assert result.trusted
    assert f"upper limit of {1e6 * limit:.0f} ppm" in judge(result).headline


def test_an_eclipse_with_its_duration_in_days_is_no_upper_limit():
    planet = {"period": 3, "t0": PLANET["t0"], "duration": 0.11, "event": "eclipse"}
    result = run(observed(level=2e-4, planet=ECLIPSE), planet)
    assert "not in days" in doubts(result)["eclipse-too-brief"]


def test_a_transit_taken_for_the_eclipse_is_too_deep():
    planet = UNSIZED | {"event": "eclipse", "t0": PLANET["t0"] - PLANET["period"] / 2}
    assert "eclipse-too-deep" in doubts(run(series(0.0144), planet, "folded"))


def test_a_duration_far_too_short_drives_the_orbit_to_a_bound():
    planet = {"period": 3, "t0": PLANET["t0"], "duration": 0.7}
    assert "inc" in doubts(run(observed(), planet, "paper-noise-model"))["at-bound"]


def test_a_depth_beyond_the_model_stops_at_a_bound():
    table = observed()
    dip = 1 - curve(np.asarray(table["time"]), 0.0144)
    table["flux"] *= np.where(dip > 0, 0.02, 1)
    planet = UNSIZED | {"fixed": ["t0", "a_rs", "inc", "limb_darkening"]}
    found = doubts(run(table, planet, {"steps": ["fit"], "fit": {"method": "plain"}}))
    assert "the depth" in found["at-bound"]


@pytest.mark.parametrize(("sky", "is_steep"), [(0.02, False), (0.3, True)])
def test_sky_that_rises_to_the_red_shows_with_no_radius_given(sky, is_steep):
    table = observed(noise=5e-4)
    table["flux"] += sky * (table["wavelength"] - table["wavelength"].min())
    assert list(doubts(run(table, UNSIZED))) == ["steep-spectrum"] * is_steep


@pytest.mark.parametrize(("radius", "fails"), [({}, True), ({"rp_rs": 0.12}, False)])
def test_a_very_deep_eclipse_needs_a_radius_to_be_believed(radius, fails):
    table = observed(level=5e-3, planet=ECLIPSE)
    found = doubts(run(table, UNSIZED | {"event": "eclipse"} | radius))
    assert list(found) == ["eclipse-too-deep"] * fails


def test_half_the_period_leaves_events_missing():
    result = run(series(0.0144), UNSIZED | {"period": 1.5, "a_rs": 4.5}, "folded")
    assert "half" in doubts(result)["events-missing"]


def test_visits_need_only_show_the_transit_together():
    options = {"level": 2.2e-4, "noise": 8e-4, "channels": 4}
    table = vstack([observed(n, time=TIME + 3 * n, **options) for n in range(4)])
    result = run(table, UNSIZED)
    assert "no-event" in codes(result)
    assert "no-event" not in doubts(result)


@pytest.mark.parametrize("fault", ["white", "heavy-tailed", "drifting"])
def test_one_bad_channel_is_marked_and_the_rest_are_used(fault):
    table, depth = observe(channels=12, samples=300, sources=None)
    rng = np.random.default_rng(1)
    table["flux"][1200:1500] += {
        "white": 2e-3 * rng.normal(size=300),
        "heavy-tailed": 1e-3 * rng.choice([-1, 1], 300),
        "drifting": 2e-4 * rng.normal(size=300).cumsum(),
    }[fault]
    result = run(table)
    assert not doubts(result)
    assert np.flatnonzero(result.spectrum["suspect"]).tolist() == [4]
    assert np.abs(np.delete(pulls(result, depth), 4)).max() < 3.5


def test_a_channel_that_one_visit_suspects_is_marked():
    first, second = observed(0), observed(1, time=TIME + 3)
    second["flux"][240:360] += np.random.default_rng(2).normal(0, 2e-3, 120)
    assert np.flatnonzero(run(vstack([first, second])).spectrum["suspect"]) == [2]


def test_residuals_that_have_lost_their_noise():
    table = observed()
    table["flux_err"] = 1e-3
    assert list(doubts(run(table))) == ["below-photon-noise"]
    noise = np.diff(np.random.default_rng(0).normal(0, 2e-4, (6, 121)))
    filtered = as_table(TIME, curve(TIME, 0.0144) + noise)
    assert "anticorrelated-residuals" in doubts(run(filtered))


@pytest.mark.slow
@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(10176, id="limb darkening that is off by 0.02"),
        pytest.param(40278, id="a faint eclipse beside a ramp, given by its duration"),
        pytest.param(40094, id="a first fit whose impact parameter is far off"),
        pytest.param(10156, id="two channels of eight modelled as faults"),
    ],
)
def test_harmless_things_in_a_clean_run_pass(seed):
    mistake, _, outcome, _ = verdict.trial(seed)
    assert (mistake, outcome) == ("none", "right")
