import json
import logging
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import closed_port
import guides
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table

from bss_plugin import read_result, run
from bss_plugin.pipeline.stepfile import FOLDER
from bss_plugin.simulate.jwst import NIRSPEC, jwst_scene, write_jwst

pytest.importorskip("jwst")

from jwst.extract_1d.tests.helpers import simple_wcs_func
from jwst.pipeline import Tso3Pipeline
from stdatamodels.jwst import datamodels

from bss_plugin.hosts.stpipe.tso3 import Hook

pytestmark = pytest.mark.slow

SPANS = {"NRS1": (2.9, 3.7), "NRS2": (3.8, 5.1)}
SCENES = {
    name: jwst_scene(integrations=60, rows=50, columns=50, span=span)
    for name, span in SPANS.items()
}
PLANET = "".join(
    f"{key} = {json.dumps(value)}\n"
    for key, value in SCENES["NRS1"].planet.model_dump(exclude_defaults=True).items()
)
QUICK = (
    'steps = ["bin", "clean", "separate", "classify", "correct"]\n[bin]\ncount = 4\n'
)


def stand_in_crds(cache):
    """A cache that says no reference file applies, and a server that is not there."""
    pmap, imap = "jwst_0001.pmap", "jwst_nirspec_0001.imap"
    config = {
        "observatory": "jwst",
        "operational_context": pmap,
        "latest_context": pmap,
        "bad_files_list": [],
        "force_remote_mode": False,
        "last_synced": "never",
        "mappings": [],
        "crds_version": {"str": "0"},
    }
    (cache / "config/jwst").mkdir(parents=True)
    (cache / "config/jwst/server_config").write_text(repr(config))
    kinds = "GAIN READNOISE EXTRACT1D APCORR PASTASOSS SPECPROFILE SPECKERNEL PSF"
    mappings = {
        pmap: (
            {"mapping": "PIPELINE", "parkey": ("META.INSTRUMENT.NAME",)},
            {"NIRSPEC": imap},
        ),
        imap: (
            {"mapping": "INSTRUMENT", "parkey": ("REFTYPE",), "instrument": "NIRSPEC"},
            dict.fromkeys([*kinds.split(), "WAVELENGTHRANGE"], "N/A"),
        ),
    }
    (cache / "mappings/jwst").mkdir(parents=True)
    for name, (header, selector) in mappings.items():
        header |= {"name": name, "observatory": "JWST", "derived_from": "none"}
        text = f"header = {header | {'sha1sum': '0'}}\nselector = {selector}\n"
        (cache / "mappings/jwst" / name).write_text(text)
    return {
        "CRDS_PATH": str(cache),
        "CRDS_SERVER_URL": closed_port.URL,
        "CRDS_CONTEXT": pmap,
        "CRDS_IGNORE_MAPPING_CHECKSUM": "1",
        "CRDS_CLIENT_RETRY_COUNT": "1",
        "STPIPE_DISABLE_CRDS_STEPPARS": "True",
    }


def calibrate(path):
    """Add what calwebb_spec2 would have: a WCS, variances and no background."""
    with datamodels.open(path) as model:
        model.data -= model.data[:, np.r_[:11, 39:50]].mean(axis=1, keepdims=True)
        model.var_poisson = model.err**2
        model.var_rnoise, model.var_flat = 0 * model.err, 0 * model.err
        model.meta.wcs = simple_wcs_func()
        model.meta.observation.date = "2022-07-10"
        model.meta.observation.time = "12:00:00"
        model.meta.instrument.fixed_slit = model.name = "S1600A1"
        model.meta.target.source_type = "POINT"
        model.meta.aperture.position_angle = 150.0
        return Path(model.save(path.parent.parent / path.name)).name


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    """Run the guide on two segments of two detectors; give folder, environment, log."""
    folder, members = tmp_path_factory.mktemp("tso3"), []
    for seed, (detector, scene) in enumerate(SCENES.items()):
        wobble = np.outer(np.linspace(1, 3, 50), 1e-3 * np.sin(np.arange(60) / 1.7))
        paths = write_jwst(
            folder / "raw",
            # outlier_detection would blank the core of a sharp, moving trace.
            replace(scene, gain=1 + wobble, width=3.5, dy=0 * scene.dy),
            keywords=NIRSPEC | {"DETECTOR": detector},
            hits=0,
            dead=0,
            seed=seed,
        )
        members += [{"expname": calibrate(p), "exptype": "science"} for p in paths]
    association = {"asn_type": "tso3", "asn_id": "o001", "asn_pool": "none"}
    association |= {"asn_rule": "x", "products": [{"name": "tgt", "members": members}]}
    (folder / "asn.json").write_text(json.dumps(association))
    (folder / "planet.toml").write_text(PLANET)
    (folder / "calwebb_tso3.asdf").write_text(*guides.blocks("stpipe.md", "yaml"))
    env = stand_in_crds(folder / "crds") | {"BSS_STEP_FILE": "", "BSS_PLANET": ""}
    return folder, env, guides.run("stpipe.md#Inside calwebb_tso3", folder, env)


def strun(*arguments, cwd, env):
    command = [Path(sys.executable).with_name("strun"), *arguments]
    done = subprocess.run(
        command, cwd=cwd, env=os.environ | env, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    return done.stderr


@pytest.fixture(scope="module")
def plain(observed):
    folder, env, _ = observed
    strun("calwebb_tso3", "asn.json", "--output_dir=plain", cwd=folder, env=env)
    return folder / "plain"


def test_the_guide_shows_the_shipped_parameter_file():
    shipped = (FOLDER / "calwebb_tso3.asdf").read_text()
    assert guides.blocks("stpipe.md", "yaml") == [shipped]


def test_the_guide_recovers_the_depths_from_the_whole_series(observed):
    folder, _, log = observed
    assert "FAILED" not in log
    spectrum = Table.read(folder / "out/tgt_bss/spectrum.ecsv")
    waves = np.concatenate([scene.wavelength for scene in SCENES.values()])
    depths = np.concatenate([scene.depth for scene in SCENES.values()])
    assert spectrum["wavelength"][0] < 3 and spectrum["wavelength"][-1] > 5
    truth = np.interp(spectrum["wavelength"], waves, depths)
    pulls = (spectrum["depth"] - truth) / spectrum["depth_err"]
    assert np.sqrt(np.mean(pulls**2)) < 1.5
    assert np.median(spectrum["depth_err"]) < 400e-6  # the feature spans 2000 ppm

    result = read_result(folder / "out/tgt_bss/result.fits")
    assert len(np.unique(result.lightcurves["time"])) == 60
    product = folder / "out/tgt_x1dints.fits"
    assert list(result.meta["inputs"]) == [str(product)]
    direct = run("jwst", product, planet=folder / "planet.toml")
    np.testing.assert_allclose(spectrum["depth"], direct.spectrum["depth"], rtol=1e-6)
    assert [f.code for f in result.flags] == [f.code for f in direct.flags]
    assert "stpipe.bss_plugin - INFO - Running fit" in log


def test_the_hosts_products_are_unchanged(observed, plain):
    out = observed[0] / "out"
    names = {path.name for path in plain.iterdir()}
    assert {path.name for path in out.iterdir()} == names | {"tgt_bss"}
    white = "tgt_whtlt.ecsv"
    assert (out / white).read_text() == (plain / white).read_text()
    for name in names - {white}:
        # The ASDF extension holds the time of writing, and the log.
        difference = fits.FITSDiff(
            out / name,
            plain / name,
            ignore_hdus=["ASDF"],
            ignore_keywords=["DATE"],
            ignore_fields=["DATE"],
        )
        assert difference.identical, difference.report()


def test_bad_settings_beside_the_association_are_loud_and_lose_nothing(
    observed, plain, tmp_path
):
    folder, env, _ = observed
    data = shutil.copytree(folder, tmp_path / "data")
    (data / "planet.toml").write_text(PLANET.replace("period", "periode"))
    (tmp_path / "planet.toml").write_text(PLANET)
    association = json.loads((data / "asn.json").read_text())
    del association["products"][0]["members"][1:]  # one segment is quicker
    (data / "asn.json").write_text(json.dumps(association))
    files = FOLDER / "calwebb_tso3.asdf", "data/asn.json"
    log = strun(*files, "--output_dir=out", cwd=tmp_path, env=env)
    assert "ERROR - bss_plugin FAILED: data/planet.toml" in log
    assert "Traceback" not in log
    assert "period" in (tmp_path / "out/tgt_bss/FAILED.txt").read_text()
    assert len(Table.read(tmp_path / "out/tgt_whtlt.ecsv")) == 30
    tables = [
        fits.getdata(f / "tgt_x1dints.fits", "EXTRACT1D")
        for f in (tmp_path / "out", plain)
    ]
    assert fits.TableDataDiff(*tables).identical


@pytest.fixture
def pipeline(tmp_path, monkeypatch):
    """A pipeline as it is on reaching white_light, with no CRDS cache at all."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CRDS_SERVER_URL", closed_port.URL)
    monkeypatch.setenv("CRDS_PATH", str(tmp_path / "crds"))
    monkeypatch.delenv("BSS_STEP_FILE", raising=False)
    monkeypatch.delenv("BSS_PLANET", raising=False)
    return Tso3Pipeline(output_dir="out", output_file="tgt")


@pytest.fixture
def model(plain):
    with datamodels.open(plain / "tgt_x1dints.fits") as opened:
        yield opened


def logged(caplog, level):
    records = [r for r in caplog.records if r.name == "stpipe.bss_plugin"]
    return "\n".join(r.getMessage() for r in records if r.levelno == level)


def test_exports_and_warnings_name_the_product(pipeline, model, monkeypatch, caplog):
    Path("bss.toml").write_text("not read")
    Path("out/tgt_bss").mkdir(parents=True)
    Path("out/tgt_bss/FAILED.txt").write_text("bss_plugin FAILED: earlier.")
    Path("out/tgt_x1dints.fits").write_text("from an earlier run")
    monkeypatch.setenv("BSS_STEP_FILE", "jwst-x1dints")
    for spec in model.spec:
        spec.spec_table["TDB-MID"] = 0
    model.int_times["int_mid_BJD_TDB"] = 0
    assert Hook(parent=pipeline.white_light).run(model) is None
    warned = logged(caplog, logging.WARNING)
    assert "No planet" in warned and "[times-repaired]" in warned
    assert ".bss-" not in caplog.text
    written = {path.name: path.read_bytes() for path in Path("out/tgt_bss").iterdir()}
    assert "FAILED.txt" not in written
    assert not any(b".bss-" in content for content in written.values())
    assert b"tgt_x1dints.fits" in written["report.html"]
    with fits.open("out/tgt_bss/corrected_x1dints.fits") as hdus:
        assert hdus[0].header["GRATING"] == "G395H"
        assert [len(h.data) for h in hdus if h.name == "EXTRACT1D"] == [30] * 4


@pytest.mark.parametrize(("variable", "name"), [("", "section"), ("b.toml", "other")])
def test_which_planet_is_used(pipeline, model, monkeypatch, caplog, variable, name):
    Path("bss.toml").write_text(f'{QUICK}[planet]\nname = "section"\n{PLANET}')
    Path("planet.toml").write_text(f'name = "found"\n{PLANET}')
    Path("b.toml").write_text(f'name = "other"\n{PLANET}')
    monkeypatch.setenv("BSS_PLANET", variable)
    Hook(parent=pipeline.white_light).run(model)
    assert read_result("out/tgt_bss/result.fits").planet.name == name
    assert ("planet.toml is not used" in caplog.text) == (not variable)


def test_unusable_data_name_the_product(pipeline, model, caplog):
    for spec in model.spec:
        spec.spec_table["WAVELENGTH"] = np.nan
    Hook(parent=pipeline.white_light).run(model)
    assert "out/tgt_x1dints.fits has no wavelengths" in logged(caplog, logging.ERROR)
    assert [path.name for path in Path("out").rglob("*")] == ["tgt_bss", "FAILED.txt"]


def test_an_unusable_folder_does_not_stop_the_host(pipeline, model, caplog):
    Path("out").mkdir()
    Path("out/tgt_bss").touch()
    Hook(parent=pipeline.white_light).run(model)
    assert "cannot be the output folder" in logged(caplog, logging.ERROR)


def test_a_hook_in_the_wrong_place_reduces_nothing(pipeline, model, caplog):
    for parent in (pipeline.extract_1d, pipeline, None):
        caplog.clear()
        Hook(parent=parent).run(model)
        assert "white_light step" in logged(caplog, logging.ERROR)
    assert not list(Path().rglob("*_bss"))
