"""What the default fit finds and flags.

A chi2 from one seed only shows that the depths are not far out. Whether the errors
are true is tested, over trials and from both sides, in test_calibration.py.
"""

import numpy as np
import pytest
from astropy.table import Table
from benchmarks import scenarios
from calibration import chi2
from scipy.signal import lfilter
from truth import ECLIPSE, PLANET, as_table, codes, curve, observe, pulls

import bss_plugin
from bss_plugin import InputError

UNKNOWN_LIMB = {k: v for k, v in PLANET.items() if k != "limb_darkening"}
TIME = PLANET["t0"] + np.linspace(-0.13, 0.13, 200)


def reduce(table, planet=PLANET, **settings):
    overrides = {key.replace("__", "."): value for key, value in settings.items()}
    return bss_plugin.run("spectroscopy", table, planet=planet, overrides=overrides)


def wander(seed, count=1):
    def sources(time):
        draws = np.random.default_rng(seed + 999).normal(size=(count, len(time) + 200))
        return lfilter([0.3], [1, -0.95], draws)[:, 200:]

    return sources


def test_white_noise_gives_the_photon_limit():
    table, depth = observe(sources=None, channels=20)
    result, plain = reduce(table), bss_plugin.steps.fit(table, PLANET).spectrum
    assert len(result.components.sources) == 0
    np.testing.assert_allclose(
        result.spectrum["depth_err"], plain["depth_err"], rtol=0.15
    )
    np.testing.assert_allclose(result.spectrum["noise"], 2e-4, rtol=0.12)
    assert chi2(result, depth) < 2
    assert not result.warnings


@pytest.mark.slow
def test_errors_are_true_under_red_sources_where_a_plain_fits_are_not():
    ours, plain = [], []
    for seed in range(48):
        table, depth = observe(seed, sources=wander(seed, 2), samples=150)
        ours.append(chi2(reduce(table), depth))
        fitted = bss_plugin.steps.fit(table, PLANET).spectrum
        plain.append(np.mean(((fitted["depth"] - depth) / fitted["depth_err"]) ** 2))
    assert 0.65 < np.mean(ours) < 1.4
    assert np.mean(plain) > 5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("form", "source"),
    [
        ("settling ramp", lambda x: 4 * np.exp(-x / 0.13)),
        ("step", lambda x: 2.0 * (x > 0.44)),
        ("oscillation", lambda x: np.sin(2 * np.pi * 5.3 * x + 1)),
        ("spot crossing", lambda x: np.exp(-0.5 * ((x - 0.55) / 0.02) ** 2)),
    ],
)
def test_a_source_of_known_form_is_named_and_costs_little(form, source):
    table, depth = observe(sources=lambda time: source(np.linspace(0, 1, len(time))))
    result = reduce(table)
    assert form in result.spectrum.meta["sources"][0]["forms"]
    assert np.median(result.spectrum["depth_err"]) < 4e-5
    assert chi2(result, depth) < 3
    curves = result.lightcurves
    assert np.std(curves["residual"]) == pytest.approx(2e-4, rel=0.1)
    np.testing.assert_allclose(
        curves["flux"], curves["model"] + curves["systematics"] + curves["residual"]
    )


def test_hubble_ramps_and_scan_directions_are_recognised():
    orbit, phase = np.divmod(np.arange(100), 20)
    time = PLANET["t0"] + (orbit - 2.2 + phase / 40) * 95.6 / 1440
    table, depth = observe(
        time=time, sources=lambda _: [-2 * np.exp(-phase / 4), (-1.0) ** phase]
    )
    result = reduce(table)
    forms = {
        form for source in result.spectrum.meta["sources"] for form in source["forms"]
    }
    assert {"orbit ramp", "scan"} <= forms
    assert chi2(result, depth) < 3


def test_a_state_vector_that_mimics_a_grey_ramp_does_not_blur_its_colour():
    orbit, phase = np.divmod(np.arange(100), 20)
    time = PLANET["t0"] + (orbit - 2.2 + phase / 40) * 95.6 / 1440
    table, _ = observe(time=time, channels=12, sources=None)
    jitter = 1.2e-4 * np.random.default_rng(1).normal(size=len(time))
    table["flux"] *= np.tile(1 - 3e-3 * np.exp(-phase / 2) + jitter, 12)
    table["background"] = np.tile(np.exp(-phase / 2.1), 12)
    (source,) = reduce(table).spectrum.meta["sources"]
    assert source["greyness"] > 0.99


def test_unknown_limb_darkening_costs_little_in_a_narrow_band():
    """One orbit in transit cannot measure it, so the prior sets what it costs."""
    orbit, phase = np.divmod(np.arange(80), 20)
    time = PLANET["t0"] + (orbit - 2.2 + phase / 40) * 95.6 / 1440
    table, _ = observe(time=time, channels=20, noise=4e-4, sources=None)
    table["wavelength"] = np.repeat(np.linspace(1.1, 1.65, 20), len(time))
    known, unknown = (
        np.median(np.linalg.eigvalsh(reduce(table, planet).covariance))
        for planet in (PLANET, UNKNOWN_LIMB)
    )
    assert np.sqrt(unknown / known) < 1.06


def test_a_grey_source_is_flagged_and_does_not_hide_the_shape():
    table, depth = observe(sources=None)
    table["flux"] *= np.tile(1 + 2e-3 * wander(0)(np.arange(400))[0], 8)
    result = reduce(table)
    spectrum, meta = result.spectrum, result.spectrum.meta
    assert "grey-systematics" in codes(result)
    assert np.all(spectrum["depth_err_relative"] < spectrum["depth_err"] / 10)
    shape = (spectrum["depth"] - meta["white_depth"]) - (depth - depth.mean())
    assert np.all(np.abs(shape) < 3.5 * spectrum["depth_err_relative"])
    assert abs(meta["white_depth"] - depth.mean()) < 3 * meta["white_depth_err"]


def test_a_source_shaped_like_the_event_is_flagged():
    table, depth = observe(
        sources=lambda time: np.exp(-0.5 * ((time - time.mean()) / 0.04) ** 2),
        amplitude=3e-3,
    )
    result = reduce(table)
    assert "event-like-systematics" in codes(result)
    assert chi2(result, depth) < 3


@pytest.mark.slow
def test_noisy_state_vectors_shrink_the_errors_without_bias():
    found = []
    for seed in range(4):
        state = wander(seed)(np.arange(400))[0]
        table, depth = observe(seed, sources=lambda _, state=state: state)
        table["dx"] = np.tile(
            state + 0.15 * np.random.default_rng(seed + 50).normal(size=400), 8
        )
        result = reduce(table, fit__regressors=["dx"])
        found.append(chi2(result, depth))
    assert np.trace(result.covariance) < np.trace(reduce(table).covariance) / 9
    assert np.mean(found) < 1.7
    with pytest.raises(InputError, match="Did you mean 'dx'"):
        reduce(table, fit__regressors="dxx")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("planet", "settings"),
    [
        (UNKNOWN_LIMB, {}),
        (UNKNOWN_LIMB, {"fit__smooth_limb": True}),
        (PLANET | {"limb_darkening": [0.4, 0.15], "limb_darkening_err": 0.15}, {}),
    ],
)
def test_limb_darkening_is_fitted(planet, settings):
    limb = np.column_stack([np.linspace(0.55, 0.25, 8), np.full(8, 0.2)])
    table, depth = observe(limb=limb)
    spectrum = (result := reduce(table, planet, **settings)).spectrum
    assert np.all(np.abs(spectrum["u1"] - limb[:, 0]) < 3.5 * spectrum["u1_err"])
    assert spectrum["u1_err"].max() < 0.06
    assert chi2(result, depth) < 2.5


def test_limb_darkening_may_jump_between_channels():
    limb = [[0.55, 0.1], [0.15, 0.3]] * 4
    table, depth = observe(limb=limb, sources=None)
    result = reduce(table, UNKNOWN_LIMB)
    np.testing.assert_allclose(result.spectrum["u1"], np.array(limb)[:, 0], atol=0.1)
    assert chi2(result, depth) < 2.5


@pytest.mark.slow
def test_smooth_and_linear_limb_darkening_are_what_they_say():
    table, _ = observe(sources=None, limb=[[0.44, 0], [0.36, 0]] * 4)
    rough, smooth = (
        reduce(table, UNKNOWN_LIMB, fit__smooth_limb=s).spectrum["u1"]
        for s in (False, True)
    )
    assert np.std(np.diff(smooth, 2)) < np.std(np.diff(rough, 2)) / 3
    linear = reduce(table, UNKNOWN_LIMB, fit__limb_law="linear").spectrum
    np.testing.assert_allclose(linear["u2"], 0, atol=1e-3)
    np.testing.assert_allclose(linear["u1"], 0.4, atol=0.07)


def test_fitted_limb_darkening_stays_physical():
    table, _ = observe(sources=None, noise=1e-3, limb=[[0, 0]] * 8)
    spectrum = reduce(table, UNKNOWN_LIMB).spectrum
    assert np.all(spectrum["u1"] >= 0)
    assert np.all(spectrum["u1"] + 2 * spectrum["u2"] >= 0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "code"),
    [
        ({"limb_darkening": [0.6, 0.2]}, "wrong-limb-darkening"),
        ({"t0": PLANET["t0"] + 5e-4}, "orbit-fitted"),
        ({"t0": PLANET["t0"] + 5e-4, "fixed": ["t0"]}, "wrong-geometry"),
    ],
)
def test_a_wrong_fixed_shape_is_flagged_and_allowed_for(change, code):
    table, depth = observe()
    result = reduce(table, PLANET | change)
    assert code in codes(result)
    assert np.abs(pulls(result, depth)).max() < 4


@pytest.mark.slow
@pytest.mark.parametrize(
    "start",
    [
        PLANET
        | {
            "t0": PLANET["t0"] + 0.008,
            "a_rs": 10,
            "inc": 88,
            "free": ["t0", "a_rs", "inc"],
        },
        PLANET | {"a_rs": None, "inc": None, "duration": 2.4},
    ],
)
def test_geometry_is_fitted_and_widens_the_covariance(start):
    table, depth = observe()
    result = reduce(table, start)
    for name, (value, error) in result.spectrum.meta["geometry"].items():
        assert abs(value - PLANET[name]) < 3.5 * error
    assert result.covariance.sum() > 1.2 * reduce(table).covariance.sum()
    assert chi2(result, depth) < 2.5


@pytest.mark.slow
@pytest.mark.parametrize("level", [5e-4, 0])
def test_an_eccentric_eclipse_is_measured_and_an_absent_one_is_not(level):
    planet = ECLIPSE | {"ecc": 0.2, "omega": 30}
    time = bss_plugin.Planet(**planet).orbit.centre + np.linspace(-0.15, 0.15, 300)
    table, depth = observe(planet=planet, level=level, time=time)
    result = reduce(table, planet)
    assert chi2(result, depth) < 2.5
    assert np.median(result.spectrum["depth_err"]) < 4e-5


@pytest.mark.slow
def test_a_second_planet_is_fitted_and_a_flare_masked():
    other = PLANET | {
        "period": 7.0,
        "t0": PLANET["t0"] + 0.05,
        "a_rs": 16,
        "inc": 89,
        "rp_rs": 0.06,
    }
    table, depth = observe(time=PLANET["t0"] + np.linspace(-0.13, 0.2, 400))
    table["flux"] += curve(table["time"], 0.004, other) - 1
    flare = [PLANET["t0"] - 0.03, PLANET["t0"] - 0.02]
    table["flux"][(table["time"] > flare[0]) & (table["time"] < flare[1])] += 0.01
    result = reduce(table, PLANET | {"companions": [other]}, select__exclude=[flare])
    assert chi2(result, depth) < 2.5
    np.testing.assert_allclose(result.spectrum["companion1_depth"], 0.004, atol=1.5e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("channels", "samples"), [(2, 200), (3, 200), (300, 60), (6, 5000)]
)
def test_any_shape_of_data(channels, samples):
    table, depth = observe(channels=channels, samples=samples, sources=wander(1))
    result = reduce(table, fit__exposure=0)
    assert chi2(result, depth) < 1 + 4 * np.sqrt(2 / channels)
    assert np.median(result.spectrum["depth_err"]) < 1.5e-3


@pytest.mark.slow
def test_spoiled_data_cost_only_what_is_missing():
    table, depth = observe(channels=10)
    clean, rng = reduce(table), np.random.default_rng(3)
    table["flux_err"] = 20 * 2e-4
    table["flux"][rng.choice(len(table), 100)] = np.nan
    table["flux"][rng.choice(len(table), 20)] += 0.01
    table["flux"][400 + 120 : 400 + 240] = np.nan
    result = reduce(table)
    ratio = result.spectrum["depth_err"] / clean.spectrum["depth_err"]
    assert ratio[1] > 1.5
    np.testing.assert_allclose(np.delete(ratio, 1), 1, atol=0.2)
    assert chi2(result, depth) < 2.5


@pytest.mark.slow
def test_a_channel_with_nothing_in_the_event_is_named():
    table, depth = observe()
    table["flux"][110:290] = np.nan
    result = reduce(table)
    assert "unmeasured-channels" in codes(result)
    assert result.spectrum["depth_err"][0] > 0.1
    assert np.abs(pulls(result, depth)).max() < 4


def test_copies_of_a_channel_share_its_error():
    table, _ = observe(sources=None)
    table["flux"][400:800] = table["flux"][:400]
    covariance = reduce(table).covariance
    assert covariance[0, 1] / covariance[0, 0] > 0.9
    assert covariance[0, 0] > 0.7 * covariance[4, 4]


def test_noiseless_curves_give_their_depths():
    depth = np.array([0.014, 0.0144, 0.015])
    result = reduce(as_table(TIME, np.array([curve(TIME, d) for d in depth])))
    np.testing.assert_allclose(result.spectrum["depth"], depth, atol=1e-7)


@pytest.mark.slow
def test_the_result_does_not_depend_on_units_or_row_order():
    table, _ = observe(sources=wander(2, 2), samples=150)
    other = Table(table[::-1], copy=True)
    other["flux"] *= 3.7e5
    ours, theirs = reduce(table), reduce(other)
    np.testing.assert_allclose(
        ours.spectrum["depth"], theirs.spectrum["depth"], atol=1e-8
    )
    np.testing.assert_allclose(ours.covariance, theirs.covariance, rtol=1e-3)


def test_without_a_planet_the_blind_steps_run():
    result = reduce(observe()[0], None)
    assert "corrected" in result.lightcurves.colnames
    assert "spectrum" not in result.products


@pytest.mark.slow
@pytest.mark.parametrize(
    "planet", [PLANET, PLANET | {"free": ["t0"], "limb_darkening_err": 0.05}]
)
def test_emcee_agrees_with_the_gaussian_approximation(planet):
    table, _ = observe(channels=3, samples=100, sources=wander(4), amplitude=3e-4)
    fast, slow = reduce(table, planet), reduce(table, planet, fit__sampler="emcee")
    assert "sampler-unconverged" not in codes(slow)
    assert np.abs(pulls(fast, slow.spectrum["depth"])).max() < 0.15
    scale = np.outer(*[fast.spectrum["depth_err"]] * 2)
    np.testing.assert_allclose(
        slow.covariance / scale, fast.covariance / scale, atol=0.15
    )


@pytest.mark.slow
def test_a_short_chain_is_flagged():
    table, _ = observe(channels=3, samples=100, sources=None)
    assert "sampler-unconverged" in codes(
        reduce(table, fit__sampler="emcee", fit__samples=50)
    )


def test_wasp107_agrees_with_the_published_spectrum(real_data):
    folder = real_data / "wasp107b_wfc3"
    result = reduce(
        folder / "lightcurves.ecsv", folder / "planet.toml", select__drop_orbits=[1]
    )
    gap = result.spectrum["depth"] - Table.read(folder / "published.ecsv")["depth"]
    assert gap.std() < 45e-6
    assert abs(gap.mean()) < 3e-4


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_binning_a_long_series_leaves_its_residuals_white(seed):
    rng = np.random.default_rng(seed)
    table, _ = observe(seed, channels=30, samples=1200, sources=None)
    x, band = np.linspace(0, 1, 1200), np.linspace(0, 1, 30)
    # A white source that is nearly grey, beside slow ones that overlap it.
    sources = [rng.normal(size=1200), np.exp(-8 * x), x > 0.2]
    loadings = np.transpose([np.ones(30), 1 + band, 1 + np.cos(5 * band)])
    table["flux"] *= 1 + 4e-4 * (loadings @ sources).ravel()
    assert "red-residuals" not in codes(reduce(table))


@pytest.mark.slow
def test_faults_of_single_channels_are_named_and_not_mixed():
    rng = np.random.default_rng(0)
    table, depth = observe(channels=16, samples=300, sources=None)
    jumps = np.zeros((16, 300))
    faulty = [1, 4, 8, 11, 14]
    jumps[faulty] = np.cumsum(rng.uniform(size=(5, 300)) < 0.05, axis=1) % 2
    table["flux"] *= 1 + 1e-3 * jumps.ravel()
    result = reduce(table)
    (doubt,) = (f for f in result.warnings if f.code == "channel-faults")
    assert all(
        f"{w:.6g}" in doubt.message for w in result.spectrum["wavelength"][faulty]
    )
    error = np.asarray(result.spectrum["depth_err"])
    correlation = (result.covariance / np.outer(error, error))[np.ix_(faulty, faulty)]
    np.testing.assert_allclose(correlation, np.eye(5), atol=0.02)
    assert chi2(result, depth) < 2


@pytest.mark.slow
def test_limb_darkening_is_freed_before_an_unsettled_orbit_is_held():
    """Time, duration and limb darkening are all wrong, in a visit with gaps."""
    visit = scenarios.observe("wfc3", 9)
    wrong = {"a_rs": 7.56, "inc": 84.96, "limb_darkening": [0.21, 0.5]}
    wrong["t0"] = visit.planet["t0"] + 12 / 1440
    result = bss_plugin.run("spectroscopy", visit.table, planet=visit.planet | wrong)
    miss = np.mean(result.spectrum["depth"] - visit.depth)
    assert abs(miss) < 3 * np.sqrt(result.covariance.mean())
    assert "wrong-limb-darkening" in codes(result)
