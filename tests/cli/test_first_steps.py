"""From a file to an answer: inspecting it, choosing its step file, and the summary."""

import re

import numpy as np
import pytest
from truth import PLANET, observe

import bss_plugin
from bss_plugin.cli.arguments import split_step_file
from bss_plugin.cli.summary import print_findings
from bss_plugin.data.depths import depth_table
from bss_plugin.data.frames import Frames
from bss_plugin.data.spectra import make_spectrum
from bss_plugin.pipeline.choosing import choose, read_input

TIME = PLANET["t0"] + np.linspace(-0.15, 0.1, 60)
# From first to last contact of a circular orbit (Seager & Mallen-Ornelas 2003).
IMPACT = PLANET["a_rs"] * np.cos(np.radians(PLANET["inc"]))
CHORD = np.sqrt((1 + PLANET["rp_rs"]) ** 2 - IMPACT**2)
DURATION = 3 / np.pi * np.arcsin(CHORD / 9 / np.sin(np.radians(PLANET["inc"])))


@pytest.fixture
def files(tmp_path):
    table, _ = observe(channels=3, time=TIME, sources=None)
    table["airmass"] = 1.2 + (table["time"] - PLANET["t0"]) ** 2
    table["exposure"] = 30.0
    table.write(tmp_path / "curves.ecsv")
    table[:60].write(tmp_path / "white.ecsv")
    (tmp_path / "planet.toml").write_text(
        "\n".join(f"{k} = {v}" for k, v in PLANET.items())
    )
    return tmp_path


def test_inspect_places_the_transit_and_names_unused_columns(bss, files):
    status, printed, _ = bss("inspect curves.ecsv --planet planet.toml")
    offset = TIME - PLANET["t0"]
    before, after = np.sum(offset < -DURATION / 2), np.sum(offset > DURATION / 2)
    assert status == 0
    assert f"{before} times before it, {60 - before - after} during it" in printed
    assert f"and {after} after it" in printed
    assert f"|{'o' * before}{'#' * (60 - before - after)}{'o' * after}|" in printed
    assert "centred on 2459000.00000" in printed
    assert "Unused columns: airmass\n" in printed
    assert printed.endswith("Ready to reduce.\n")
    assert len(list(files.iterdir())) == 3
    _, printed, _ = bss(
        "inspect curves.ecsv --planet planet.toml --set fit.regressors=[airmass]"
    )
    assert "Unused columns: none" in printed


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--set planet.t0=2459000.5", "9.60 hours after any data"),
        ("--set planet.t0=59000.0", "not on the clock of the data"),
        ("--set select.time=[2458999.955,2459000.045]", "no baseline"),
        ("--set select.time=[2459000.03,2459000.1]", "Too few samples"),
        ("--set fit.regressors=[airmas]", "Did you mean 'airmass'"),
        ("--set bin.count=1", "only one channel"),
        ("--planet absent.toml", "absent.toml"),
    ],
)
def test_inspect_fails_when_a_run_would(bss, files, options, cause):
    status, printed, _ = bss(f"inspect curves.ecsv --planet planet.toml {options}")
    assert status == 1
    assert cause in printed
    assert "Not ready to reduce" in printed
    assert bss(f"run curves.ecsv --planet planet.toml {options}")[0] == 1


def test_inspect_follows_the_step_file_that_is_named(bss, files):
    steps = 'steps = ["select", "fit"]\n[select]\ntime = [2458999.8, 2459000.0]'
    (files / "mine.toml").write_text(steps)
    command = "inspect curves.ecsv --step-file mine.toml"
    status, printed, _ = bss(f"{command} --planet planet.toml")
    assert status == 0
    assert f"The {np.sum(TIME < 2459000)} times to be fitted" in printed
    assert bss(command)[0] == 1  # there is no planet


def test_a_run_chooses_its_step_file_and_ends_with_its_findings(bss, files):
    status, printed, _ = bss("run curves.ecsv --planet planet.toml --no-report")
    found = bss_plugin.read_result(files / "out/result.fits")
    named = bss_plugin.run("spectroscopy", files / "curves.ecsv", planet=PLANET)
    assert status == 0
    assert printed.startswith("Step file: spectroscopy, chosen because")
    np.testing.assert_array_equal(found.covariance, named.covariance)
    assert (found.meta, found.flags) == (named.meta, named.flags)

    def numbers(pattern):
        return [float(text) for text in re.search(pattern, printed).groups()]

    meta, relative = found.spectrum.meta, 1e6 * found.spectrum["depth_err_relative"]
    white = [1e6 * meta["white_depth"], 1e6 * meta["white_depth_err"]]
    assert numbers(r"White-light depth: (\S+) \+/- (\S+)") == pytest.approx(
        white, abs=1
    )
    inc, error = numbers(r"inc = (\S+) \+/- (\S+) degrees")
    assert [inc, error] == pytest.approx(meta["geometry"]["inc"], abs=error / 10)
    assert numbers(r"(\d+) ppm relative") == [round(np.median(relative))]
    assert numbers(r"1\.5000 +\d+ +\d+ +(\d+)\n") == [round(relative[1])]
    assert "the saved result" in bss("run out/result.fits --no-report -o again")[1]


def test_each_visits_own_time_is_printed_with_its_unit(capsys):
    table = depth_table(np.ones(1), None, np.full(1, 0.01), np.full((1, 1), 1e-8))
    table.meta["geometry"] = {"visit2_t0": [2459000.123456, 0.00021]}
    print_findings(bss_plugin.Result({"spectrum": table}))
    line = "mid-transit time visit2_t0 = 2459000.12346 +/- 0.00021 days"
    assert line in capsys.readouterr().out


def test_one_transit_in_one_light_curve_needs_no_step_file(bss, files):
    status, printed, _ = bss("run white.ecsv --planet planet.toml --no-report")
    depth, error = map(float, re.search(r"Depth: (\S+) \+/- (\S+)", printed).groups())
    assert status == 0
    assert printed.startswith("Step file: light-curve")
    assert abs(depth - 14400) < 3 * error < 1000
    assert "relative" not in printed


def test_a_result_of_the_users_own_step_file_is_not_guessed_at(bss, files):
    (files / "mine.toml").write_text('steps = ["bin"]')
    assert bss("run mine.toml curves.ecsv --no-report")[0] == 0
    status, _, log = bss("run out/result.fits -o again")
    assert status == 1
    assert "'mine.toml', which is not a shipped step file" in log


@pytest.mark.parametrize(
    ("line", "step_file"),
    [
        ("wfc3 a.csv", "wfc3"),
        ("wfc3 wfc3", "wfc3"),
        ("wfc3", None),  # a folder of that name
        ("jwst", "jwst"),
        ("wcf3 a.csv", "wcf3"),
        ("absent.toml a.csv", "absent.toml"),
        ("recipe a.csv", "recipe"),
        ("a.csv a.csv", None),
        ("visit a.csv", None),
        ("absent.csv a.csv", None),
        ("vis* a.csv", None),
    ],
)
def test_the_first_word_is_told_from_an_input(tmp_path, monkeypatch, line, step_file):
    monkeypatch.chdir(tmp_path)
    for name in ("wfc3", "visit"):
        (tmp_path / name).mkdir()
    (tmp_path / "a.csv").write_text("# steps = 3\ntime,flux\n")
    (tmp_path / "recipe").write_text('Steps = ["bin"]', encoding="utf-16")
    words = line.split()
    assert split_step_file(words) == (step_file, words[bool(step_file) :])


@pytest.mark.parametrize(
    ("instrument", "dispersed", "name"),
    [
        ("WFC3", True, "wfc3"),
        ("NICMOS", True, "nicmos"),
        ("NIRISS", True, "jwst"),
        ("", True, "jwst"),
        ("IRAC", False, "pixels"),
    ],
)
def test_frames_get_their_instruments_step_file(instrument, dispersed, name):
    frames = Frames.from_arrays(
        TIME,
        np.ones((60, 4, 4)),
        wavelength=np.arange(1.0, 5.0) if dispersed else None,
        meta={"instrument": instrument},
    )
    assert choose(read_input(frames, {})).name == name


def test_only_hubble_s_own_spectra_lose_their_first_orbit():
    meta = {"instrument": "STIS"}
    spectra = make_spectrum(TIME, np.array([0.5, 0.6]), np.ones((60, 2)), meta=meta)
    assert choose(read_input(spectra, {})).name == "stis"
    table, _ = observe(channels=2, time=TIME)
    table.meta = meta
    assert choose(read_input(table, {})).name == "spectroscopy"


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        ("hd209458b_wfc3/frames/*", "wfc3"),
        ("wasp39b_prism/new_x1dints.fits", "jwst"),
        ("archive/kepler/kplr009726699*", "light-curve"),
        ("archive/kepler/*lpd-targ.fits", "pixels"),
    ],
)
def test_archive_files_get_their_step_file(real_data, pattern, name):
    assert choose(read_input(sorted(real_data.glob(pattern))[:3], {})).name == name
