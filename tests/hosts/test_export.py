import json
from dataclasses import replace

import closed_port
import guides
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from bss_plugin import run
from bss_plugin.data.resultfile import read_result
from bss_plugin.errors import InputError
from bss_plugin.outputs import write_outputs
from bss_plugin.readers.jwst import x1dints
from bss_plugin.simulate.jwst import NIRSPEC, SOSS, jwst_scene, write_jwst

pytestmark = pytest.mark.slow

NAME = "corrected_x1dints.fits"


@pytest.fixture(autouse=True)
def offline(monkeypatch, tmp_path):
    monkeypatch.setenv("CRDS_SERVER_URL", closed_port.URL)
    monkeypatch.setenv("CRDS_PATH", str(tmp_path / "crds"))


def scenes(span=(2.9, 3.7), sign=1):
    """A scene with a wobble of 3000 ppm that grows to the red, and one without."""
    clean = jwst_scene(integrations=120, rows=24, columns=48, span=span)
    wobble = 3e-3 * sign * np.sin(np.arange(120) / 1.7)
    return replace(clean, gain=1 + np.outer(np.linspace(0.5, 1.5, 48), wobble)), clean


def exported(source, folder, **settings):
    overrides = {"bin.at_most": 6} | {
        name.replace("_", ".", 1): value for name, value in settings.items()
    }
    result = run("jwst-x1dints", source, planet=scenes()[1].planet, overrides=overrides)
    write_outputs(result, folder, report=False)
    return result


def white_light(path):
    datamodels = pytest.importorskip("stdatamodels.jwst.datamodels")
    step = pytest.importorskip("jwst.white_light").WhiteLightStep()
    step.prefetch_references = False
    with datamodels.open(path, strict_validation=True) as model:
        assert isinstance(model, datamodels.TSOMultiSpecModel)
        model.validate()
        return step.process(model)


def assert_true_curve(flux, clean):
    truth = clean.spectra().sum(axis=1)
    ratio = np.asarray(flux) / truth
    ratio /= ratio.mean()
    during = truth < 0.99 * truth.max()
    assert ratio.std() < 500e-6  # the photon noise is 340 ppm, the wobble 2000
    assert abs(ratio[during].mean() - ratio[~during].mean()) < 250e-6  # of 22000


def test_the_guide_gives_a_clean_white_curve_for_both_detectors(tmp_path):
    pairs = {"NRS1": scenes(), "NRS2": scenes((3.8, 5.1), sign=-1)}
    for seed, (detector, (scene, _)) in enumerate(pairs.items()):
        keywords = NIRSPEC | {"DETECTOR": detector}
        write_jwst(tmp_path, scene, "x1dints", keywords=keywords, seed=seed)
    planet = scene.planet.model_dump(exclude_defaults=True)
    lines = [f"{key} = {json.dumps(value)}\n" for key, value in planet.items()]
    (tmp_path / "planet.toml").write_text("".join(lines))
    guides.run("jwst.md#Extracted spectra", tmp_path)
    guides.run("jwst.md#Corrected spectra", tmp_path)
    white = white_light(tmp_path / "out" / NAME)
    for detector, (_, clean) in pairs.items():
        assert_true_curve(white[f"whitelight_flux_{detector}"], clean)
        assert white[f"whitelight_flux_{detector}"].unit == "DN/s"


@pytest.mark.parametrize("product", ["x1dints-old", "calints"])
def test_other_products_come_back_in_the_new_layout(tmp_path, product):
    scene, clean = scenes()
    paths = write_jwst(tmp_path, scene, product, hits=0, dead=0)
    exported(paths[::-1], tmp_path / "out")
    with fits.open(tmp_path / "out" / NAME) as hdus:
        assert hdus[0].header["GRATING"] == "G395H"
        assert "separation's uncertainty" in " ".join(hdus[0].header["HISTORY"])
        assert len(hdus["INT_TIMES"].data) == 120
        for number, path in enumerate(paths, 1):
            table = hdus["EXTRACT1D", number].data
            times = fits.getdata(path, "INT_TIMES")
            assert np.array_equal(table["TDB-MID"], times["int_mid_BJD_TDB"])
            assert np.array_equal(table["MJD-AVG"], times["int_mid_MJD_UTC"])
            assert np.array_equal(table["INT_NUM"], times["integration_number"])
    flux = white_light(tmp_path / "out" / NAME)["whitelight_flux_NRS1"]
    assert_true_curve(flux, clean)
    assert flux.unit == "DN/s"
    level = clean.spectra().sum(axis=1).mean() / scene.exposure
    assert flux.value.mean() == pytest.approx(level, rel=0.01)


@pytest.mark.parametrize("bins", [{}, {"bin_count": 5}])
def test_an_order_never_takes_the_correction_of_another(tmp_path, bins):
    first, second = scenes((1.0, 2.0))[0], scenes((1.3, 0.6))[0]
    paths = write_jwst(tmp_path, first, "x1dints", keywords=SOSS)
    paths += write_jwst(tmp_path, second, "x1dints", keywords=SOSS, order=2, seed=1)
    result = exported(paths, tmp_path / "out", **bins)
    with fits.open(tmp_path / "out" / NAME) as hdus:
        assert [hdu.header["SPORDER"] for hdu in hdus[2:]] == [1, 2, 1, 2]
        table, shared = hdus[3].data, second.wavelength >= 1.0
        assert np.array_equal(table["WAVELENGTH"][0], second.wavelength)
        assert np.isnan(table["FLUX"][:, shared]).all()
        assert (table["DQ"][:, shared] == 1).all()
        assert np.isfinite(table["FLUX"][:, second.wavelength < 0.98]).all()
    assert any(f.code == "not-corrected" for f in result.flags)


def test_cut_times_are_left_out_and_outliers_marked(tmp_path):
    scene, _ = scenes()
    scene.gain[:8, 20] *= 1.2
    paths = write_jwst(tmp_path, scene, "x1dints", segments=1)
    result = exported(paths, tmp_path / "out", select_time=[scene.time[5] - 1e-5, 3e6])
    before = fits.getdata(paths[0], "EXTRACT1D")
    after = fits.getdata(tmp_path / "out" / NAME, "EXTRACT1D")
    assert list(after["INT_NUM"]) == list(range(6, 121))
    assert after["DQ"][15, 0] == 1
    assert after["FLUX"][15, 0] == before["FLUX"][20, 0]
    np.testing.assert_allclose(
        after["FLUX"] / after["FLUX_ERROR"], (before["FLUX"] / before["FLUX_ERROR"])[5:]
    )
    assert any("5 of 120 integrations" in f.message for f in result.flags)


def test_a_saved_result_exports_again_and_inputs_are_safe(tmp_path):
    paths = write_jwst(tmp_path, scenes()[0], "x1dints")
    out, again = tmp_path / "out", tmp_path / "again"
    exported(paths, out, export_formats=["x1dints", "eureka"])
    saved = read_result(out / "result.fits")
    write_outputs(saved, again, report=False)
    assert (again / NAME).read_bytes() == (out / NAME).read_bytes()

    with pytest.raises(InputError, match="is an input"):
        write_outputs(replace(saved, meta={"inputs": [str(out / NAME)]}), out)
    paths[1].unlink()
    with pytest.raises(InputError, match="no longer hold"):
        write_outputs(saved, again, report=False)
    assert (again / NAME).read_bytes() == (out / NAME).read_bytes()

    # A later run removes the earlier exports, but not a copy that the user made.
    (out / "S3_mine_SpecData.h5").write_bytes((out / "S3_bss_SpecData.h5").read_bytes())
    write_outputs(run("jwst", paths[0]), out, report=False)
    left = {path.name for path in out.iterdir()}
    assert left == {"S3_mine_SpecData.h5", "lightcurves.ecsv", "result.fits"}
    assert "uncertainty" in Table.read(out / "lightcurves.ecsv").meta["note"]


def test_spectra_in_memory_are_exported_without_utc(tmp_path, caplog):
    scene, clean = scenes()
    exported(x1dints.read(write_jwst(tmp_path, scene, "x1dints")), tmp_path / "out")
    (spectrum,) = x1dints.read([tmp_path / "out" / NAME])
    assert_true_curve(np.nansum(spectrum.flux.value, axis=1), clean)
    assert "no UTC time" in caplog.text


def test_several_visits_are_refused_before_any_fit(tmp_path):
    scene, _ = scenes()
    scene = replace(scene, time=scene.time + 40.55 * (np.arange(120) >= 60))
    with pytest.raises(InputError, match=r"keep: .*one visit at a time"):
        exported(write_jwst(tmp_path, scene, "x1dints"), tmp_path / "out")
