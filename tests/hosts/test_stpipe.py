"""The real stpipe, whichever version is installed."""

import socket
import subprocess
import sys
from pathlib import Path

import guides
import numpy as np
import pytest
from truth import PLANET, observe, pulls

import bss_plugin
from bss_plugin.pipeline import stepfile
from bss_plugin.simulate.jwst import jwst_scene, write_jwst

stpipe = pytest.importorskip("stpipe")

from bss_plugin.hosts.stpipe import get_steps, steps  # noqa: E402
from bss_plugin.hosts.stpipe.pipeline import BssPipeline  # noqa: E402
from bss_plugin.hosts.stpipe.spec import settings_of  # noqa: E402

pytestmark = pytest.mark.slow


@pytest.fixture
def depth(tmp_path, monkeypatch):
    """Put an observation in the working folder; fail if CRDS's server is called."""
    monkeypatch.chdir(tmp_path)
    Path("planet.toml").write_text("\n".join(f"{k} = {v}" for k, v in PLANET.items()))
    table, depth = observe(samples=150)
    table.write("lightcurves.ecsv")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.setblocking(False)
        url = f"http://127.0.0.1:{server.getsockname()[1]}"
        monkeypatch.setenv("CRDS_SERVER_URL", url)
        monkeypatch.setenv("CRDS_PATH", str(tmp_path / "crds"))
        yield depth
        with pytest.raises(BlockingIOError):
            server.accept()


def command(*words):
    program = Path(sys.executable).with_name(words[0])
    return subprocess.run([program, *words[1:]], capture_output=True, text=True)


def from_command_line(*words):
    try:
        from stpipe._cmdline import step_from_cmdline
    except ImportError:
        from stpipe.cmdline import step_from_cmdline
    return step_from_cmdline(list(map(str, words)))


def test_every_step_is_listed():
    aliases = [f"bss_{name}" for name in (*bss_plugin.Registry().steps, "pipeline")]
    assert [alias for _, alias, _ in get_steps()] == aliases
    listed = command("stpipe", "list").stdout
    assert all(f"({alias})" in listed for alias in aliases)


def test_the_guide_gives_the_spectrum_of_bss_run(depth, tmp_path, bss):
    guides.run("stpipe.md#The pipeline", tmp_path)
    guides.run("stpipe.md#Single steps", tmp_path)
    bss("run spectroscopy lightcurves.ecsv --planet planet.toml -o own --no-report")
    own = Path("own/spectrum.ecsv").read_text()
    assert Path("out/spectrum.ecsv").read_text() == own
    assert Path("out/report.html").exists()
    chained = bss_plugin.read_result("lightcurves_bss_fit.fits")
    expected = bss_plugin.read_result("own/result.fits")
    np.testing.assert_allclose(chained.spectrum["depth"], expected.spectrum["depth"])
    np.testing.assert_allclose(chained.covariance, expected.covariance, rtol=1e-4)
    assert Path("lightcurves_bss_fit/spectrum.ecsv").exists()
    assert np.abs(pulls(chained, depth)).max() < 4


def test_the_guide_from_python(depth):
    names = {}
    exec(guides.blocks("stpipe.md", "python")[0], names)
    assert len(names["result"].spectrum) == 4
    assert not Path("result.fits").exists()


@pytest.mark.parametrize("name", ["spectroscopy", "jwst"])
def test_shipped_parameter_files(depth, name):
    options = "--planet=planet.toml", "--output_dir=out", "--report=False"
    from_command_line(stepfile.FOLDER / f"{name}.asdf", "lightcurves.ecsv", *options)
    result = bss_plugin.read_result("out/result.fits")
    assert result.meta["step_file"] == name
    assert np.abs(pulls(result, depth)).max() < 4


def test_separate_gets_the_settings_that_it_shares_with_fit(depth):
    def shared(result):
        (record,) = [each for each in result.history if each["name"] == "separate"]
        return record["fit_settings"]

    Path("own.toml").write_text(
        'steps = ["separate", "classify", "fit"]\n[fit]\nexposure = 30.0\n'
    )
    given = {"step_file": "own.toml", "planet": "planet.toml"}
    alone = steps.SeparateStep(**given).run("lightcurves.ecsv")
    assert [each["name"] for each in alone.history] == ["separate"]
    assert shared(alone) == {"exposure": 30.0}
    pipeline = BssPipeline(**given, steps={"fit": {"smooth_limb": True}})
    whole = pipeline.run("lightcurves.ecsv")
    assert shared(whole) == {"exposure": 30.0, "smooth_limb": True}


def test_saved_parameters_run_again(depth):
    setting = "--edges=0.9,1.5,2.1"
    from_command_line(
        "bss_bin", "lightcurves.ecsv", setting, "--save-parameters=p.asdf"
    )
    from_command_line("p.asdf", "lightcurves.ecsv", "--output_dir=again")
    result = bss_plugin.read_result("again/lightcurves_bss_bin.fits")
    assert len(np.unique(result.lightcurves["wavelength"])) == 2


@pytest.mark.parametrize(
    ("step", "option", "value"),
    [
        ("separate", "--rank=3", 3),
        ("separate", "--rank=full", "full"),
        ("separate", "--trials=2", 2),
        ("clean", "--clip=False", False),
        ("bin", "--count=2", 2),
        ("select", "--wavelength=1.1,1.9", [1.1, 1.9]),
        ("select", "--exclude=[[1,2],[3,4]]", [[1, 2], [3, 4]]),
        ("select", "--drop_orbits=7,", [7]),
    ],
)
def test_options_reach_the_step(depth, monkeypatch, step, option, value):
    wrapped = steps.CLASSES[step]
    monkeypatch.setattr(wrapped, "process", lambda *_: None)
    instance = from_command_line(f"bss_{step}", "lightcurves.ecsv", option)
    key = f"{step}.{option[2:].partition('=')[0]}"
    assert settings_of(instance, wrapped.declared) == {key: value}


@pytest.mark.parametrize("alias", [alias for _, alias, _ in get_steps()])
def test_help_comes_from_the_declaration(alias, capsys):
    with pytest.raises(SystemExit):
        from_command_line(alias, "--help")
    printed = capsys.readouterr().out
    declared = bss_plugin.Registry().steps.get(alias[4:], bss_plugin.steps.fit)
    assert all(name in printed for name in declared.parameters.model_fields)


def test_inner_steps_can_be_skipped_and_saved(depth):
    inner = {"diagnose": {"skip": True}, "separate": {"save_results": True}}
    result = BssPipeline.call(
        "lightcurves.ecsv",
        planet="planet.toml",
        steps=inner,
        output_dir="out",
        report=False,
    )
    assert "diagnostics" not in result.products
    saved = bss_plugin.read_result("out/lightcurves_bss_separate.fits")
    np.testing.assert_allclose(saved.components.sources, result.components.sources)


def test_running_a_step_again_drops_what_came_from_it(depth):
    result = bss_plugin.run("spectroscopy", "lightcurves.ecsv", planet=PLANET)
    again = steps.SeparateStep.call(result, rank=1)
    assert len(again.components.sources) == 1
    assert not again.products.keys() & {"spectrum", "covariance", "diagnostics"}


def test_a_data_model_is_read_as_its_file_is(depth, tmp_path):
    from stdatamodels.jwst import datamodels

    paths = write_jwst(tmp_path, jwst_scene(integrations=40), "x1dints")
    expected = steps.BinStep.call(*map(str, paths), count=5).lightcurves
    models = [datamodels.open(path) for path in paths]
    found = steps.BinStep.call(models, count=5).lightcurves
    np.testing.assert_allclose(found["flux"], expected["flux"])


def test_nothing_is_dropped_or_overwritten_in_silence(depth):
    with pytest.raises(bss_plugin.InputError, match="needs a planet"):
        steps.FitStep.call("lightcurves.ecsv")
    with pytest.raises(bss_plugin.InputError, match="needs components"):
        steps.ClassifyStep.call("lightcurves.ecsv")
    steps.BinStep.call("lightcurves.ecsv", save_results=True)
    with pytest.raises(bss_plugin.InputError, match="would be overwritten"):
        steps.BinStep.call("lightcurves_bss_bin.fits", count=2, save_results=True)


def test_bad_input_ends_in_one_message(depth):
    done = command("strun", "bss_pipeline", "absent.ecsv")
    assert done.returncode == 1
    assert "absent.ecsv: no such file" in done.stderr
    assert "Traceback" not in done.stderr
