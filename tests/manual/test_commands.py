"""The manual's commands, on the smallest simulated observations that they take."""

import json
import shutil
import tomllib
from pathlib import Path

import guides
import numpy as np
import pytest
from astropy.table import Table
from mission_files import LONG, write_irac, write_light_curve, write_pixel_file
from scipy.special import ndtr
from truth import PLANET, curve, observe, pulls

import bss_plugin
from bss_plugin.simulate import hst
from bss_plugin.simulate.jwst import jwst_scene, write_jwst

pytestmark = pytest.mark.slow

DEPTH = PLANET["rp_rs"] ** 2


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write_planet(planet=PLANET):
    if isinstance(planet, bss_plugin.Planet):
        planet = planet.model_dump(exclude_defaults=True)
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in planet.items()]
    Path("planet.toml").write_text("".join(lines))


def assert_recovered(folder, depth, within):
    """``depth`` may be a function of the bins' wavelengths and widths."""
    result = bss_plugin.read_result(f"{folder}/result.fits")
    if callable(depth):
        depth = depth(result.spectrum["wavelength"], result.spectrum["bin_width"])
    assert np.abs(pulls(result, depth)).max() < 4
    np.testing.assert_allclose(result.spectrum["depth"], depth, rtol=within)
    return result


def star(time, size, rng):
    """Images, (time, row, column), of a jittering star of unit flux."""
    centre = size / 2 - 0.3 + 0.03 * rng.normal(size=(2, len(time), 1))
    y, x = np.diff(ndtr((np.arange(size + 1) - 0.5 - centre) / 0.8))
    return y[:, :, None] * x[:, None, :]


def test_quickstart(bss):
    Path("planet.toml").write_text(*guides.blocks("quickstart.md", "toml"))
    table, depth = observe(channels=3, samples=100)
    heading = guides.blocks("quickstart.md", "text")[-1].splitlines()[0]
    Table(table, names=heading.split(",")).write("lightcurves.csv")
    demo = guides.follow("quickstart.md", bss)["result"]
    assert [flag.code for flag in demo.warnings] == []
    assert (demo.spectrum["depth_err_relative"] < demo.spectrum["depth_err"]).all()
    assert Path("quickstart.png").read_bytes().startswith(b"\x89PNG")
    assert_recovered("out", depth, 0.05)


def test_the_readme_runs_what_the_quickstart_does():
    command = guides.blocks("../README.md", "sh")[-1].removeprefix(".venv/bin/")
    assert command in guides.blocks("quickstart.md", "sh")[-1]


def test_nicmos(bss):
    visit = hst.write_nicmos(Path("visit"), per_orbit=8)
    write_planet(visit.scene.planet)
    guides.follow("nicmos.md", bss)
    assert_recovered("out", visit.depth, 0.1)


def test_wfc3_and_extraction(bss):
    visit = hst.write_wfc3(Path("visit"), per_orbit=8)
    write_planet(visit.scene.planet)
    guides.follow("wfc3.md", bss)
    assert_recovered("out", visit.depth, 0.15)
    position = guides.follow("extraction.md", bss)["position"]
    assert np.corrcoef(position, visit.scene.dy[-len(position) :])[0, 1] > 0.9


def test_stis(bss):
    for product in ("flt", "x1d"):
        visit = hst.write_stis(Path("visit"), product=product, per_orbit=8)
    write_planet(visit.scene.planet)
    guides.follow("stis.md", bss)
    assert_recovered("out", visit.depth, 0.1)


def test_jwst_images(bss):
    scene = jwst_scene(integrations=40, rows=24, columns=16)
    write_jwst(Path(), scene, "rateints", segments=1)
    (path,) = write_jwst(Path(), scene, "calints", segments=1)
    path.rename("seg001_calints.fits")
    write_planet(scene.planet)
    guides.follow("jwst.md#Images", bss)
    assert_recovered("out", scene.depth, 0.15)


def test_series(bss):
    rng, time = np.random.default_rng(0), PLANET["t0"] + np.arange(-1, 10, LONG)
    steps = np.linspace(-0.45, 0.45, 10) * LONG
    flux = np.mean([curve(time + step, DEPTH) for step in steps], axis=0)
    noisy = flux + 1e-4 * rng.normal(size=len(time))
    write_light_curve("kplr1_llc.fits", time - 2454833, noisy)
    cube = 1e4 * flux[:, None, None] * star(time, 5, rng)
    cube += 0.3 * rng.normal(size=cube.shape)
    write_pixel_file("kplr1_lpd-targ.fits", time - 2454833, cube, np.full((5, 5), 3))
    write_planet()
    guides.follow("series.md", bss)
    assert "filtered" in assert_recovered("folded", DEPTH, 0.02).lightcurves.colnames
    assert_recovered("pixels", DEPTH, 0.02)


def test_photometry_inputs(bss):
    rng = np.random.default_rng(0)
    # A transit of 100 s, so that eight IRAC cubes hold it.
    planet = {**PLANET, "period": 0.03, "t0": 2455216.5 + 112 / 86400}
    time = 2459000 + np.arange(0, 0.12, 5e-5)
    steps = np.linspace(-0.45, 0.45, 10) * 5e-5
    flux = np.mean([curve(time + step, DEPTH, planet) for step in steps], axis=0)
    flux += 1e-4 * rng.normal(size=len(time))
    keys = {"mission": "TESS", "share": 0.9, "TIMEDEL": 5e-5}
    write_light_curve("tess1_lc.fits", time - 2457000, flux, **keys)
    for number in range(8):
        time = 2455216.5 + (28 * number + 0.4 * np.arange(0.5, 64)) / 86400
        light = 1e6 * curve(time, DEPTH, planet)[:, None, None] * star(time, 32, rng)
        write_irac(Path(), number, rng.poisson(light + 20))
    write_planet(planet)
    guides.follow("photometry-inputs.md#Mission files", bss)
    assert_recovered("tess", DEPTH, 0.02)
    assert_recovered("irac", DEPTH, 0.05)


def test_step_files(bss):
    (steps,) = guides.blocks("step-files.md", "toml")
    planet = guides.blocks("planet.md", "toml")[0]
    Path("mine.toml").write_text(steps)
    Path("planet.toml").write_text(planet)
    planet = tomllib.loads(planet)
    orbits = (np.arange(-2, 3)[:, None] + np.linspace(-0.4, 0.1, 15)) * 96 / 1440
    time = planet["t0"] + orbits.ravel()
    table, depth = observe(channels=6, planet=planet, time=time, sources=None)
    table.write("lightcurves.ecsv")
    names = guides.follow("step-files.md", bss)
    assert len(assert_recovered("out", depth, 0.05).lightcurves) == 6 * 60
    assert names["components"].mixing.shape[0] == 6


def test_visits(bss):
    for night in (1, 2):
        planet = {**PLANET, "t0": PLANET["t0"] + night * PLANET["period"]}
        table, depth = observe(night, channels=3, samples=100, planet=planet)
        table.write(f"night{night}.ecsv")
    write_planet()
    guides.follow("visits.md", bss)
    assert len(assert_recovered("out", depth, 0.05).visits) == 2


def test_results(bss):
    table, depth = observe(channels=3, samples=100)
    result = bss_plugin.run("spectroscopy", table, planet=PLANET)
    bss_plugin.write_outputs(result, "out", report=False)
    names = guides.follow("results.md", bss, model=depth)
    assert 0 < names["chi2"] < 14  # three sigma, for three channels
    np.testing.assert_array_equal(names["covariance"], result.covariance)
    np.testing.assert_allclose(names["depth"], names["spectrum"]["depth"])
    assert Path("elsewhere/spectrum.ecsv").exists()


def test_injection(bss):
    time = PLANET["t0"] + np.linspace(0.2, 0.6, 60)
    table, _ = observe(channels=2, time=time, sources=None)
    table.write("lightcurves.ecsv")
    write_planet()
    test = guides.follow("injection.md", bss, table=table)["test"]
    assert test.verdict == Table.read("out/injection.ecsv").meta["verdict"]
    assert test.verdict == "consistent"


def test_batch_in_python():
    Path("survey.toml").write_text(*guides.blocks("batch.md", "toml"))
    Path("visit2").mkdir()
    observe(channels=6, samples=60, sources=None)[0].write("visit1.ecsv")
    shutil.copy("visit1.ecsv", "visit2")
    write_planet()
    names = {}
    exec(*guides.blocks("batch.md", "python"), names)
    assert list(names["summary"]["channels"]) == [4, 6]


def test_the_two_table_layouts_hold_the_same_first_point():
    for text in guides.blocks("tables.md", "text"):
        heading, row = text.splitlines()
        later = row.replace("2459000.125", "2459000.126")
        Path("table.csv").write_text("\n".join([heading, row, later]))
        first = bss_plugin.run({"steps": ["select"]}, "table.csv").lightcurves[0]
        point = [first[name] for name in ("time", "wavelength", "flux", "flux_err")]
        assert point == pytest.approx([2459000.125, 1.1, 1500.5, 2.0], rel=1e-12)


def test_separation(bss):
    rng = np.random.default_rng(0)
    sources = np.array([rng.laplace(size=500), np.sin(np.arange(500) / 3)])
    x, orbit = rng.normal(size=(2, 2)) @ sources, np.arange(500) // 250
    names = guides.follow("separation.md", bss, x=x, orbit=orbit)
    match = np.abs(np.corrcoef(names["found"].sources, sources)[:2, 2:])
    assert match.max(axis=0).min() > 0.99
    page = (guides.DOCS / "separation.md").read_text(encoding="utf-8")
    stated = page.split("| 6 | 500 |")[1].split("|")[0]
    assert abs(names["split"] - int(stated)) <= 3  # rounding may tip a few sets
