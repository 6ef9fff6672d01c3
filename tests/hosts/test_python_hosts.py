import runpy
import subprocess
import sys

import guides
import numpy as np
import pluggy
import pytest
from specutils import Spectrum, SpectrumList
from truth import PLANET, observe

import bss_plugin
import bss_plugin.hosts.specutils
from bss_plugin.simulate.jwst import jwst_scene, write_jwst

HOSTS = {"stpipe", "stdatamodels", "jwst", "crds", "lightkurve", "dask", "distributed"}


@pytest.fixture
def clone(tmp_path):
    """A folder with the docs and an observation; gives the true depths."""
    (tmp_path / "docs").symlink_to(guides.DOCS)
    (tmp_path / "planet.toml").write_text(
        "\n".join(f"{k} = {v}" for k, v in PLANET.items())
    )
    table, depth = observe(samples=200)
    table.write(tmp_path / "lightcurves.ecsv")
    arrays = {name: np.unique(table[name]) for name in ("time", "wavelength")}
    np.savez(tmp_path / "curves.npz", flux=np.reshape(table["flux"], (8, -1)), **arrays)
    return depth


@pytest.mark.slow
def test_the_example_plugin_installs_and_runs_from_its_step_file(clone, tmp_path):
    # pip reads its "no" options inverted from the environment.
    pip = {
        "PIP_TARGET": str(tmp_path / "site"),
        "PIP_NO_DEPS": "1",
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",
    }
    printed = guides.run(
        "plugins.md", tmp_path, {**pip, "PYTHONPATH": pip["PIP_TARGET"]}
    )
    assert "settle.minutes = 10.0" in printed
    result = bss_plugin.read_result(tmp_path / "out/result.fits")
    assert result.components.method == "amuse"
    assert len(result.lightcurves) == 8 * 197
    assert np.all(
        np.abs(result.spectrum["depth"] - clone) < 4 * result.spectrum["depth_err"]
    )


@pytest.mark.slow
def test_the_example_host_runs_its_own_step(clone, tmp_path):
    lines = guides.run("python.md", tmp_path).splitlines()
    assert "trim ('lightcurves',) -> ('lightcurves',) ['reddest']" in lines
    rows = np.array(
        [line.split() for line in lines if line.strip()[:1].isdigit()], float
    )
    np.testing.assert_allclose(rows[:, 1], clone[:7], atol=2e-4)


def test_a_hosts_manager_may_block_a_plugin_and_is_left_alone():
    manager = pluggy.PluginManager("theirs")
    assert "fit" in bss_plugin.Registry(manager).steps
    assert not manager.get_plugins()
    manager.set_blocked("builtin")
    assert "fit" not in bss_plugin.Registry(manager).steps


@pytest.mark.slow
def test_specutils_reads_results_and_series(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = jwst_scene(integrations=60, columns=16)
    (path,) = write_jwst(tmp_path, scene, "x1dints", segments=1)
    path.rename("target_x1dints.fits")
    result = bss_plugin.run(
        {"steps": ["bin", "fit"]}, "target_x1dints.fits", planet=scene.planet
    )
    bss_plugin.write_outputs(result, "out", report=False)
    (tmp_path / "guide.py").write_text(guides.blocks("python.md", "python")[-1])
    found = runpy.run_path("guide.py")
    np.testing.assert_array_equal(found["depths"].flux, result.spectrum["depth"])
    np.testing.assert_array_equal(found["depths"].meta["covariance"], result.covariance)
    assert found["series"].flux.shape == (60, 16)
    np.testing.assert_allclose(
        found["series"].meta["time"], scene.time, rtol=0, atol=1e-8
    )


def test_specutils_reads_two_detectors_from_calwebb_tso3(real_data):
    path = real_data / "archive/jwst/tso3_two_detectors_x1dints.fits"
    assert len(SpectrumList.read(path)) == 2
    assert Spectrum.read(path, detector="nrs2").meta["detector"] == "NRS2"
    with pytest.raises(bss_plugin.InputError, match="detector="):
        Spectrum.read(path)


@pytest.mark.slow
def test_a_reduction_imports_no_host(clone, tmp_path):
    code = (
        "import sys, bss_plugin as b;"
        "r = b.run('spectroscopy', 'lightcurves.ecsv', planet='planet.toml');"
        "b.write_outputs(r, 'out');"
        "print(*{name.split('.')[0] for name in sys.modules})"
    )
    done = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "batman" in done.stdout.split()
    assert not HOSTS & set(done.stdout.split())
