"""Wrong orbits, comparison stars and spots."""

import re

import guides
import numpy as np
import pytest
from astropy.table import Table
from scipy.signal import lfilter
from truth import ECLIPSE, PLANET, as_table, codes, curve, observe, pulls

import bss_plugin

MINUTE = 1 / 1440
EXACT = {"fixed": ["t0", "a_rs", "inc"]}


def reduce(table, planet=PLANET, step_file="spectroscopy", **overrides):
    return bss_plugin.run(step_file, table, planet=planet, overrides=overrides)


def message(result, code):
    (found,) = {flag.message for flag in result.flags if flag.code == code}
    return found


def wander(rng, samples, count=1):
    return lfilter([0.3], [1, -0.95], rng.normal(size=(count, samples + 200)))[:, 200:]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planet", "level", "minutes"),
    [(PLANET, 0.0144, -6), (PLANET, 0.0144, 55), (ECLIPSE, 1e-3, -70)],
)
def test_a_mistimed_event_is_found_and_its_shift_is_told(planet, level, minutes):
    table, depth = observe(planet=planet, level=level, samples=200, amplitude=3e-4)
    result = reduce(table, planet | {"t0": planet["t0"] - minutes * MINUTE})
    assert np.abs(pulls(result, depth)).max() < 3.5
    assert np.median(result.spectrum["depth_err"]) < 8e-5
    size, side = re.search(
        r"comes ([\d.]+) .* (later|earlier)", message(result, "orbit-fitted")
    ).groups()
    assert (float(size), side == "later") == (
        pytest.approx(abs(minutes), abs=1.5),
        minutes > 0,
    )


def test_the_plain_fit_searches_too():
    table, depth = observe(sources=None, samples=150, channels=3)
    late = PLANET | {"t0": PLANET["t0"] + 40 * MINUTE}
    result = reduce(table, late, {"steps": ["fit"]})
    assert np.abs(pulls(result, depth)).max() < 3.5
    assert "orbit-fitted" in codes(result)


@pytest.mark.slow
def test_a_wrong_duration_and_impact_parameter_are_fitted():
    table, depth = observe(samples=200)
    result = reduce(table, PLANET | {"a_rs": 11.5, "inc": 89.0})
    assert np.abs(pulls(result, depth)).max() < 3.5
    told = message(result, "orbit-fitted")
    assert "longer" in told
    assert re.search(r"impact parameter is 0\.4[5-9] and not 0\.20", told)


@pytest.mark.slow
def test_a_mistimed_companion_is_found():
    other = PLANET | {"period": 7.0, "t0": PLANET["t0"] + 0.1, "a_rs": 25, "inc": 89}
    table, _ = observe(time=PLANET["t0"] + np.linspace(-0.13, 0.2, 250), sources=None)
    table["flux"] += curve(table["time"], 0.004, other) - 1
    early = other | {"t0": other["t0"] - 25 * MINUTE, "rp_rs": 0.06}
    result = reduce(table, PLANET | {"companions": [early]})
    np.testing.assert_allclose(result.spectrum["companion1_depth"], 0.004, atol=1.5e-4)
    assert "of companion1" in message(result, "orbit-fitted")


@pytest.mark.slow
def test_an_absent_eclipse_is_not_found_elsewhere():
    for seed in range(5):
        table, _ = observe(
            seed,
            planet=ECLIPSE,
            level=0,
            samples=150,
            channels=4,
            sources=lambda time, s=seed: wander(np.random.default_rng(s), len(time)),
        )
        assert "orbit-fitted" not in codes(reduce(table, ECLIPSE))


@pytest.mark.slow
def test_an_orbit_costs_little_if_confirmed_and_more_if_untested():
    whole = PLANET["t0"] + np.linspace(-0.13, 0.13, 260)
    offset = np.abs(whole - PLANET["t0"])
    costs = []
    for time in (whole, whole[(offset < 0.012) | (offset > 0.08)]):
        table, _ = observe(time=time, sources=None, channels=4)
        free, exact = reduce(table), reduce(table, PLANET | EXACT)
        assert "orbit-fitted" not in codes(free)
        assert not exact.spectrum.meta["geometry"]
        costs.append(np.sqrt(free.covariance.sum() / exact.covariance.sum()))
    assert 1 <= costs[0] < 1.6
    assert costs[1] > 3


def test_a_spot_crossing_is_named_with_its_time():
    when = PLANET["t0"] + 0.02
    table, _ = observe(
        samples=200, sources=lambda time: np.exp(-0.5 * ((time - when) / 0.005) ** 2)
    )
    told = re.search(r"at ([\d.]+),", message(reduce(table), "spot-crossing"))
    assert float(told[1]) == pytest.approx(when, abs=3 * MINUTE)


def night(seed, noise, telluric=5e-4):
    """A grey cloud, a coloured extinction, and telluric changes in single channels."""
    rng, time = np.random.default_rng(seed), PLANET["t0"] + np.linspace(-0.1, 0.1, 120)
    sky = 1 + 4e-3 * wander(rng, 120) + telluric * wander(rng, 120, 8)
    sky = sky + np.outer(np.linspace(0.02, 0, 8), np.linspace(-0.3, 1, 120) ** 2)
    flux = curve(time, 0.0144) * sky + 3e-4 * rng.normal(size=sky.shape)
    star = 50 * (sky + noise * rng.normal(size=sky.shape))
    return as_table(time, flux, comparison=star)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "telluric", "ratio"), [(2e-4, 5e-4, 1.1), (1.5e-3, 0, 1.0)]
)
def test_a_comparison_star_does_as_well_as_dividing(noise, telluric, ratio):
    misses, chi2 = {"used": [], "divided": []}, []
    for seed in range(12):
        table = night(seed, noise, telluric)
        divided = table["time", "wavelength", "flux"]
        divided["flux"] = table["flux"] / table["comparison"]
        for name, source in (("divided", divided), ("used", table)):
            result = reduce(source)
            misses[name].append(gap := np.array(result.spectrum["depth"] - 0.0144))
        chi2.append(gap @ np.linalg.solve(result.covariance, gap) / len(gap))
    assert np.std(misses["used"]) < ratio * np.std(misses["divided"])
    assert 0.45 < np.mean(chi2) < 1.8  # the central 99.9% for 48 degrees of freedom


def test_comparison_stars_are_binned_and_a_useless_one_is_named():
    table = night(0, 2e-4)
    table["comparison2"] = -table["comparison"]
    result = reduce(table, **{"bin.count": 4})
    assert "'comparison2'" in message(result, "comparison-unused")
    assert np.median(result.spectrum["depth_err"]) < 3e-4
    table.replace_column("comparison", ["bright"] * len(table))
    with pytest.raises(bss_plugin.InputError, match="'comparison' holds text"):
        reduce(table)


def test_a_flag_that_two_steps_raise_is_given_once(caplog):
    with caplog.at_level("INFO"):
        result = reduce(night(0, 2e-4), **{"bin.count": 4})
    assert [each.code for each in result.flags].count("comparison-used") == 1
    assert caplog.text.count("[comparison-used]") == 1


def test_tres3_with_its_comparison_star(real_data):
    folder = real_data / "tres3b_gtc"
    table = Table.read(next(folder.glob("lightcurves.*")))
    covariance = reduce(table, folder / "planet.toml").covariance
    table["flux"] /= table.columns.pop("comparison")
    assert covariance.mean() < reduce(table, folder / "planet.toml").covariance.mean()


@pytest.mark.slow
def test_the_guide_to_comparison_stars(tmp_path):
    night(1, 2e-4).write(tmp_path / "night.ecsv")
    lines = [f"{key} = {value}" for key, value in PLANET.items()]
    (tmp_path / "planet.toml").write_text("\n".join(lines))
    guides.run("method.md", tmp_path)
    result = bss_plugin.read_result(tmp_path / "out" / "result.fits")
    assert "comparison-used" in codes(result)
    assert np.abs(pulls(result, 0.0144)).max() < 4


@pytest.mark.slow
def test_limb_darkening_that_hides_in_the_orbit_is_fitted_unless_fixed():
    table, depth = observe(sources=None, samples=200, channels=5)
    wrong = PLANET | {"limb_darkening": [0.05, 0.1], "a_rs": 8.2, "inc": 86.7}
    result = reduce(table, wrong)
    assert np.abs(pulls(result, depth)).max() < 3.5
    assert result.spectrum["u1"].mean() == pytest.approx(0.3, abs=0.08)
    held = reduce(table, wrong | {"fixed": ["limb_darkening"]})
    assert set(held.spectrum["u1"]) == {0.05}
