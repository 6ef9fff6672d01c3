"""Flux about zero is converted where its unit is stated, and is otherwise refused."""

import astropy.units as u
import numpy as np
import pytest
from astropy.table import QTable, Table
from astropy.units import cds

import bss_plugin
from bss_plugin import InputError
from bss_plugin.data.flags import codes, collecting
from bss_plugin.data.frames import Frames
from bss_plugin.data.spectra import make_spectrum
from bss_plugin.pipeline.stepfile import load, shipped
from bss_plugin.readers.table.reader import read, tidy
from bss_plugin.steps.clean import clean

TIME = np.r_[np.linspace(-0.2, -0.18, 20), np.linspace(-0.14, 0.14, 180)]  # two orbits
NOISE = 2e-4 * np.random.default_rng(0).normal(size=(6, len(TIME)))
FLUX = 1 - 0.01 * (abs(TIME) < 0.05) + NOISE
PLANET = {"period": 3.1, "t0": 0.0, "a_rs": 9.0, "inc": 87.0}


def long(flux, name="flux"):
    waves = np.repeat(1.1 + np.arange(len(flux)) / 10, len(TIME))
    time = np.tile(TIME, len(flux))
    return Table({"time": time, "wavelength": waves, name: flux.ravel()})


def taken(table, form, folder):
    with collecting() as raised:
        if form == "memory":
            return tidy(table), codes(raised)
        table.write(folder / f"a.{form}")
        return read([folder / f"a.{form}"]), codes(raised)


def assert_relative(table, raised):
    np.testing.assert_allclose(table["flux"], FLUX.ravel(), atol=1e-12, rtol=0)
    np.testing.assert_allclose(table["flux_err"], 2e-4)
    assert table["flux"].unit is None
    assert "flux-about-zero" in raised


@pytest.mark.parametrize("form", ["memory", "csv"])
@pytest.mark.parametrize(
    ("name", "whole", "error_name", "error"),
    [
        ("flux (ppm)", 1e6, "flux_err", 200),
        ("FLUX_PPM", 1e6, "error (%)", 0.02),
        ("Relative flux [ppt]", 1e3, "err_ppm", 200),
        ("flux (%)", 100, "sigma", 0.02),
        ("flux %", 100, "error %", 0.02),
        ("flux_percent", 100, "flux_err_percent", 0.02),
        ("flux (per cent)", 100, "flux_err", 0.02),
    ],
)
def test_a_heading_gives_the_unit(tmp_path, form, name, whole, error_name, error):
    table = long(whole * (FLUX - 1), name)
    table[error_name] = error
    assert_relative(*taken(table, form, tmp_path))


@pytest.mark.parametrize(
    ("form", "unit", "whole"),
    [
        ("memory", "ppm", 1e6),
        ("memory", u.percent, 100),
        ("ecsv", "ppt", 1e3),
        ("ecsv", u.percent, 100),
        ("fits", u.Unit(1e-6), 1e6),
    ],
)
def test_a_column_gives_the_unit(tmp_path, form, unit, whole):
    table = long(whole * (FLUX - 1))
    table["flux_err"] = whole * 2e-4
    table["flux"].unit = table["flux_err"].unit = unit
    given = QTable(table) if unit == u.percent else table
    assert_relative(*taken(given, form, tmp_path))
    np.testing.assert_array_equal(given["flux"].value, whole * (FLUX - 1).ravel())


@pytest.mark.parametrize(("label", "whole"), [("ppm", 1e6), ("%", 100)])
def test_a_column_for_each_channel(tmp_path, label, whole):
    table = Table({"time": TIME})
    for number, flux in enumerate(FLUX, 1):
        table[f"1.{number} ({label})"] = whole * (flux - 1)
        table[f"1.{number}_err"] = whole * 2e-4
    assert_relative(*taken(table, "csv", tmp_path))
    table.rename_column(f"1.3 ({label})", "1.3 (ppt)")
    with pytest.raises(InputError, match="one unit"):
        tidy(table)


@pytest.mark.parametrize(
    ("name", "level"),
    [("flux (ppm)", 1e6), ("flux (%)", 100), ("flux_ppm", 1), ("flux (90% light)", 5)],
)
def test_flux_that_keeps_its_level_is_left_alone(name, level):
    table, raised = taken(long(level * FLUX, name), "memory", None)
    np.testing.assert_array_equal(table["flux"], level * FLUX.ravel())
    assert "flux-about-zero" not in raised


def test_minus_99_ppm_is_a_measurement(tmp_path):
    flux = np.round(1e6 * NOISE[:1])
    flux[0, :2] = -99, -99999
    table, _ = taken(long(flux, "flux (ppm)"), "csv", tmp_path)
    assert table["flux"][0] == pytest.approx(1 - 99e-6, abs=1e-12)
    assert table["flux"].mask.nonzero()[0].tolist() == [1]


BRIEF = 1 - 0.02 * (abs(TIME) < 0.005) + NOISE / 10


@pytest.mark.parametrize(
    "flux",
    [
        FLUX - 1,
        1e6 * (FLUX - np.median(FLUX)),
        FLUX - FLUX.mean(axis=1, keepdims=True),
        BRIEF - BRIEF.mean(axis=1, keepdims=True),
    ],
)
def test_every_step_file_refuses_bare_flux_about_zero(flux):
    for name in shipped():
        if "clean" in load(name).steps:
            table = long(flux[:1] if name in ("folded", "light-curve") else flux)
            with pytest.raises(InputError, match="lies about zero"):
                bss_plugin.run(name, table, planet=PLANET)
    with pytest.raises(InputError, match="lies about zero"):
        bss_plugin.run({"steps": ["fit"]}, long(flux), planet=PLANET)


def test_images_less_their_mean_are_refused():
    star = np.exp(-np.sum((np.indices((11, 11)) - 5) ** 2, axis=0) / 4)
    images = 1e4 * (FLUX[0] - FLUX[0].mean())[:, None, None] * star
    with pytest.raises(InputError, match="lies about zero"):
        bss_plugin.run("pixels", Frames.from_arrays(TIME, images), planet=PLANET)


@pytest.mark.parametrize("blank", [2, 5])
def test_blank_sky_among_good_channels_is_dropped(blank):
    flux = FLUX.copy()
    flux[:blank] = NOISE[:blank] + 2e-5 * (-1) ** np.arange(blank)[:, None]
    flux[-1, 7] = -200.0  # a fault, which must not make a good channel look blank
    with collecting() as raised:
        kept = np.unique(clean(long(flux))["wavelength"])
    np.testing.assert_allclose(kept, 1.1 + np.arange(blank, 6) / 10)
    assert "dropped-channels" in codes(raised)


@pytest.mark.parametrize(("unit", "whole"), [(cds.ppm, 1e6), (u.percent, 100)])
def test_a_spectrum_in_memory_is_converted_by_its_unit(unit, whole):
    flux, error = whole * (FLUX.T - 1), np.full(FLUX.T.shape, whole * 2e-4)
    given = make_spectrum(TIME, 1.1 + np.arange(6) / 10, flux << unit, error)
    result = bss_plugin.run({"steps": ["bin"]}, given)
    np.testing.assert_allclose(result.lightcurves["flux"], FLUX.ravel(), rtol=1e-4)
    np.testing.assert_allclose(result.lightcurves["flux_err"], 2e-4, rtol=1e-3)
    assert "flux-about-zero" in codes(result.flags)
    np.testing.assert_array_equal(given.flux.value, flux)
