"""Several visits in one fit, against light curves of known depth."""

import numpy as np
import pytest
from calibration import assert_calibrated, chi2
from truth import PLANET, codes, observe, pulls, waves

import bss_plugin
from bss_plugin.data.flags import collecting
from bss_plugin.data.resultfile.container import write_result
from bss_plugin.fitting.sources import whitening
from bss_plugin.pipeline import undo, visits
from bss_plugin.pipeline.chain import Chain
from bss_plugin.pipeline.combination import combine
from bss_plugin.pipeline.registry import Registry
from bss_plugin.steps.declaration import step

PLAIN = {"steps": ["fit"]}
NO_LIMB = {key: value for key, value in PLANET.items() if key != "limb_darkening"}
DEPTH = observe(samples=20)[1]
MINUTE = 1 / 1440


def night(epoch, seed=0, *, late=0.0, samples=90, span=(-0.13, 0.13), **options):
    time = PLANET["t0"] + 3 * epoch + np.linspace(*span, samples)
    planet = {**PLANET, "t0": PLANET["t0"] + late, **options.pop("truly", {})}
    options = {"sources": None, "time": time, "planet": planet, **options}
    return observe(100 * seed + epoch, **options)[0]


def untidy(seed=0, **options):
    """One visit is long, one is late and lacks the red, and one has no egress."""
    late = night(1, seed, late=3 * MINUTE, samples=70, **options)
    partial = night(4, seed, samples=60, span=(-0.13, 0.0), **options)
    return [
        night(0, seed, samples=120, **options)[120:],
        late[late["wavelength"] < 1.8],
        partial,
    ]


def run(source, planet=PLANET, steps=PLAIN, **overrides):
    return bss_plugin.run(steps, source, planet=planet, overrides=overrides)


def averaged(result):
    with collecting():
        return combine(result.visits)


def test_with_nothing_shared_the_joint_fit_is_the_average():
    tables = [night(0), night(1, samples=50)[100:], night(2)[:-90]]
    result = run(tables)
    table, covariance = averaged(result)
    assert result.spectrum.meta["joint_fit"]
    np.testing.assert_allclose(result.spectrum["depth"], table["depth"], atol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=0.01, atol=1e-15)
    for name, test in table.meta["consistency"].items():
        assert result.spectrum.meta["consistency"][name] == pytest.approx(test, 0.02)


@pytest.mark.slow
def test_visits_give_what_one_series_of_the_same_samples_gives():
    """A prior counted once for each visit would give smaller errors than that."""
    planet = {**PLANET, "limb_darkening_err": 0.01}
    table = night(0, samples=360, noise=1e-4)
    whole = run(table, planet)
    table["visit"] = np.arange(len(table)) % 4
    result = run(table, planet)
    for name in "depth", "u1", "u2", "dip":
        error = whole.spectrum[f"{name}_err"]
        np.testing.assert_allclose(result.spectrum[f"{name}_err"], error, rtol=0.06)
        assert np.all(np.abs(result.spectrum[name] - whole.spectrum[name]) < error / 2)


@pytest.mark.slow
def test_untidy_visits_with_systematics_share_their_orbit_but_not_their_times():
    truly = {"inc": 86.9}
    result = run(untidy(sources=waves, truly=truly), NO_LIMB, "spectroscopy")
    spectrum = result.spectrum
    assert list(spectrum["visits"]) == [2, 3, 3, 3, 3, 3, 2, 2]
    assert np.abs(pulls(result, DEPTH)).max() < 3.5
    assert np.all(np.abs(spectrum["u1"] - 0.3) < 3.5 * spectrum["u1_err"])
    t0 = PLANET["t0"]
    expected = {"visit1_t0": t0, "visit2_t0": t0 + 3 * MINUTE, "visit3_t0": t0}
    for name, true in {**expected, "a_rs": 9.0, **truly}.items():
        value, error = spectrum.meta["geometry"][name]
        assert abs(value - true) < 3.5 * error, name
    assert spectrum.meta["geometry"]["visit2_t0"][1] < 0.3 * MINUTE
    assert not codes(result) & {"visits-offset", "visits-inconsistent"}


@pytest.mark.slow
def test_errors_are_true_and_smaller_than_the_averages_with_limb_darkening_free():
    planet = {**NO_LIMB, "free": ["t0", "a_rs", "inc"]}
    results = [run(untidy(seed), planet) for seed in range(12)]
    assert_calibrated([chi2(result, DEPTH) for result in results], len(DEPTH))
    tests = [result.spectrum.meta["consistency"]["as_is"] for result in results]
    assert_calibrated([test["chi2"] / test["dof"] for test in tests], tests[0]["dof"])
    pairs = [(result.spectrum, averaged(result)[0]) for result in results]
    ratios = [joint["depth_err"] / average["depth_err"] for joint, average in pairs]
    assert np.mean(ratios) < 0.99
    joint_miss = np.std([joint["depth"] - DEPTH for joint, _ in pairs])
    assert joint_miss < np.std([average["depth"] - DEPTH for _, average in pairs])


def test_an_offset_widens_the_level_and_leaves_no_step_where_coverage_ends():
    offset = 4e-4
    spotted = night(1, level=0.0144 + offset, noise=5e-5)
    result = run([night(0, noise=5e-5), spotted[spotted["wavelength"] < 1.5]])
    assert "visits-offset" in codes(result)
    assert result.spectrum.meta["white_depth_err"] == pytest.approx(offset / 2, 0.1)
    gap = np.asarray(result.spectrum["depth"] - DEPTH)
    assert gap.mean() == pytest.approx(offset / 2, 0.1)
    assert np.all(np.abs(gap - gap.mean()) < 4 * result.spectrum["depth_err_relative"])
    stepped = averaged(result)[0]["depth"] - DEPTH
    assert np.ptp(stepped) > 3 * np.ptp(gap)


@pytest.mark.slow
def test_one_stray_visit_does_not_move_the_level_of_several_that_agree():
    poor = night(3, level=0.0174, noise=2e-3)
    result = run([night(0), night(1), night(2), poor])
    assert np.argmax(result.spectrum.meta["visit_scatter"]) == 3
    assert abs(np.mean(result.spectrum["depth"] - DEPTH)) < 3e-5
    # One scatter for all four would give a quarter of the offset, 750 ppm.
    assert result.spectrum.meta["white_depth_err"] < 1e-4


@pytest.mark.slow
def test_a_companion_in_one_visit_keeps_its_depth():
    other = {"period": 7.0, "t0": PLANET["t0"] + 0.07, "a_rs": 20.0, "inc": 89.0}
    other |= {"rp_rs": 0.06}
    tables = [night(1), night(0, span=(-0.13, 0.2))[90:]]
    time = np.unique(tables[1]["time"])
    passing, depth = observe(
        time=time, planet=PLANET | other, level=0.0036, noise=0, sources=None
    )
    tables[1]["flux"] += passing["flux"][90:] - 1
    result = run(tables, {**PLANET, "companions": [other]})
    found, error = (result.spectrum[f"companion1_depth{end}"] for end in ("", "_err"))
    assert np.isnan(found[0])
    assert np.all(np.abs(found - depth)[1:] < 3.5 * error[1:])
    assert np.all(error[1:] < 2e-4)
    assert np.abs(pulls(result, DEPTH)).max() < 3.5


@step(gives="spectrum")
def deepen(spectrum):
    """Add 100 ppm to every depth."""
    spectrum = spectrum.copy()
    spectrum["depth"] += 1e-4
    return spectrum


@pytest.mark.slow
def test_a_later_change_is_averaged_and_can_be_taken_back_after_saving(tmp_path):
    registry = Registry()
    registry.steps["deepen"] = deepen
    planet = {**PLANET, "limb_darkening_err": 0.1}
    chain = Chain({"steps": ["fit", "deepen"]}, planet=planet, registry=registry)
    stages = dict(chain.stages([night(0), night(1)]))
    joint, changed = stages["fit"], stages["deepen"]
    assert changed.spectrum.meta["joint_fit"] is False
    expected = averaged(joint)[0]["depth"] + 1e-4
    np.testing.assert_allclose(changed.spectrum["depth"], expected)
    write_result(changed, tmp_path / "result.fits")
    saved = bss_plugin.read_result(tmp_path / "result.fits")
    again = visits.viewed_again(undo.taken_back(saved))
    np.testing.assert_array_equal(again.covariance, joint.covariance)
    np.testing.assert_array_equal(again.spectrum["u1"], joint.spectrum["u1"])


@pytest.mark.slow
def test_a_visit_with_no_transit_adds_no_depth_and_no_degree_of_freedom():
    eclipse = night(2, span=(1.37, 1.63), level=1e-3, truly={"event": "eclipse"})
    model = {"fit.event_model": "phase-curve"}
    result = run([night(0), night(1), eclipse], **model)
    tests = result.spectrum.meta["consistency"]
    assert (tests["as_is"]["dof"], tests["offsets"]["dof"]) == (8, 1)
    assert np.abs(pulls(result, DEPTH)).max() < 3.5
    gap = result.spectrum["dayside"] - DEPTH * 1e-3 / 0.0144
    assert np.all(np.abs(gap) < 3.5 * result.spectrum["dayside_err"])
    assert np.all(result.spectrum["dayside_err"] < 2e-4)


@pytest.mark.slow
def test_visits_with_different_orbits_are_averaged_and_flagged(monkeypatch):
    """A visit's noise model does not hold far from the orbit that it was made for."""
    quiet = {"noise": 5e-5, "samples": 150}
    tables = [
        night(0, **quiet),
        night(1, truly={"a_rs": 1.3 * PLANET["a_rs"]}, **quiet),
    ]
    result = run(tables, NO_LIMB, "spectroscopy")
    assert "visits-averaged" in codes(result)
    assert not result.spectrum.meta.get("joint_fit")
    np.testing.assert_allclose(result.spectrum["depth"], averaged(result)[0]["depth"])
    monkeypatch.setattr(whitening, "HARMLESS", np.inf)
    assert run(tables, NO_LIMB, "spectroscopy").spectrum.meta["joint_fit"]


@pytest.mark.slow
def test_a_real_white_depth_does_not_depend_on_the_bins(real_data):
    """The first visit has lost exposures in the orbit of its egress."""
    folder = real_data / "hd106315c_wfc3"
    source, planet = folder / "lightcurves.fits.gz", folder / "planet.toml"
    edges = np.linspace(1.125, 1.645, 15).tolist()
    one = run(source, planet, "wfc3")
    other = run(source, planet, "wfc3", **{"bin.edges": edges})
    gap = one.spectrum["depth"].mean() - other.spectrum["depth"].mean()
    assert abs(gap) < 1.5 * np.sqrt(one.covariance.mean())
    assert "fit-unconverged" not in codes(one) | codes(other)
