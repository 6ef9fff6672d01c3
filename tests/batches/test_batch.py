"""What needs no Dask: manifests, skipping, failures and the output folder."""

import os
import signal
import sys

import h5py
import numpy as np
import pytest
from astropy.table import Table

import bss_plugin
from bss_plugin import InputError

BOTH = {"a": "", "b": ""}


def run(survey, report=False):
    return bss_plugin.batch(survey.manifest, survey.out, workers=1, report=report)


def statuses(survey, **options):
    return " ".join(run(survey, **options)["status"])


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new, 1))


@pytest.mark.slow
def test_each_target_gets_the_result_of_its_own_run(survey):
    inline = "planet = {Period = 3.0, t0 = 2459000.0, a_rs = 9.0, inc = 87.0}"
    name = "β Pic b, visit 1 & 2"
    own = f'inputs = ["b.*"]\n{inline}\nset = {{"bin.count" = 3}}'
    survey.write({"a": "", name: own}, 'step_file = "steps.toml"\nset.bin.count = 2')
    table, here = run(survey), survey.folder
    alone = bss_plugin.run(
        here / "steps.toml",
        here / "a.ecsv",
        planet=here / "planet.toml",
        overrides={"bin.count": 2},
    )
    saved = bss_plugin.read_result(survey.out / "a/result.fits")
    np.testing.assert_array_equal(saved.covariance, alone.covariance)
    assert table["white_depth"][0] == alone.spectrum.meta["white_depth"]
    assert list(table["channels"]) == [2, 3]
    truth = [survey.depths[key].mean() for key in "ab"]
    assert np.all(abs(table["white_depth"] - truth) < 4 * table["white_depth_err"])
    read = Table.read(survey.out / "summary.ecsv")
    assert list(read["name"]) == list(read["folder"]) == ["a", name]
    assert list(read["white_depth"]) == list(table["white_depth"])
    assert survey.listing() == ["a", "summary.ecsv", name]


def test_paths_count_from_a_manifest_whose_folder_looks_like_a_pattern(survey):
    (folder := survey.folder / "run[1]").mkdir()
    (survey.folder / "a.ecsv").rename(folder / "a.ecsv")
    (folder / "m.toml").write_text('[[target]]\nname = "a"\ninputs = "*.ecsv"')
    table = bss_plugin.batch(folder / "m.toml", survey.out, workers=1, report=False)
    assert (table["status"][0], table["channels"][0]) == ("done", 0)  # no planet
    assert (survey.out / "a/lightcurves.ecsv").exists()


@pytest.mark.slow
def test_only_what_has_changed_is_run_again(survey, monkeypatch):
    here = survey.folder
    survey.write(BOTH)
    first = run(survey)
    os.utime(here / "a.ecsv", (0, 0))
    edit(here / "planet.toml", "period", "# a comment\nperiod")
    again = run(survey)
    assert list(again["status"]) == ["skipped", "skipped"]
    assert list(again["white_depth"]) == list(first["white_depth"])

    before = (here / "b.ecsv").stat()
    edit(here / "b.ecsv", " 1.0 1.00", " 1.0 1.01")  # size and mtime stay the same
    os.utime(here / "b.ecsv", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert statuses(survey) == "skipped done"
    survey.write({"a": "set.bin.count = 2", "b": ""})
    assert statuses(survey) == "done skipped"
    (survey.out / "b/spectrum.txt").unlink()
    assert statuses(survey) == "skipped done"
    assert survey.listing() == ["a", "b", "summary.ecsv"]

    survey.write({"b": ""})
    edit(here / "planet.toml", "87.0", "87.1")
    assert statuses(survey) == "done"
    edit(here / "steps.toml", '"clean", ', "")
    assert statuses(survey) == "done"
    monkeypatch.setattr("bss_plugin.batches.work.__version__", "99")
    assert statuses(survey) == "done"
    assert statuses(survey, report=True) == "done"
    assert statuses(survey) == "skipped"


@pytest.mark.slow
def test_failures_are_recorded_and_tried_again(survey, trap, bss):
    (survey.folder / "empty.ecsv").touch()
    faults = {
        "absent": ("", "no such file"),
        "empty": ("", "the file is empty"),
        "key": ('inputs = "a.ecsv"\nplanit = "x"', "Did you mean 'planet'"),
        "type": ("inputs = 3", "inputs = 3"),
        "blank": ('inputs = ""', "No input was given"),
        "steps": ('inputs = "a.ecsv"\nstep_file = "foldd"', "Did you mean 'folded'"),
        "planet": ('inputs = "a.ecsv"\nplanet = {period = 3}', "t0 is missing"),
        "b": ("set.bin.cont = 2", "Did you mean 'count'"),
        "c": ('set.trap.action = "raise"', r"ZeroDivisionError: two lines \x1b"),
        "d": (
            f'set.trap = {{action = "append", mark = "{survey.folder}/d.ecsv"}}',
            "changed while",
        ),
    }
    survey.write({**{name: lines for name, (lines, _) in faults.items()}, "a": ""})
    status, printed, log = bss("batch survey.toml --workers 1 --no-report")
    table = Table.read(survey.out / "summary.ecsv")
    assert status == 1
    assert list(table["status"]) == ["failed"] * len(faults) + ["done"]
    for row, (_, message) in zip(table[:-1], faults.values(), strict=True):
        assert message in row["message"]
        assert f"{row['name']}: {row['message']}" in printed
    assert f"{1e6 * table['white_depth'][-1]:.1f}" in printed
    assert "4/4 a: done" in log
    assert survey.listing() == ["a", "summary.ecsv"]
    survey.write({"a": "", "absent": ""})
    (survey.folder / "b.ecsv").rename(survey.folder / "absent.ecsv")
    status, printed, _ = bss("batch survey.toml --workers 1 --no-report")
    assert status == 0
    assert "1 done, 1 skipped, 0 failed" in printed


@pytest.mark.slow
@pytest.mark.parametrize("fault", ["set.bin.cont = 2", 'set.trap.action = "raise"'])
def test_a_stale_result_never_looks_current(survey, trap, fault):
    survey.write({"a": ""})
    run(survey)
    survey.write({"a": fault})
    for _ in range(2):
        [row] = run(survey)
        assert (row["status"], row["folder"]) == ("failed", "")
        assert "earlier result is stale" in row["message"]
        assert np.isnan(row["white_depth"])
        assert survey.listing() == ["stale", "summary.ecsv"]
    survey.write({"a": ""})
    assert statuses(survey) == "skipped"
    assert survey.listing() == ["a", "summary.ecsv"]


@pytest.mark.slow
def test_files_that_are_not_ours_are_kept(survey):
    survey.write({"a": ""})
    run(survey)
    (survey.out / "b").mkdir()
    for name in ("a/notes.txt", "a/spectrum.txt", "b/result.fits", ".bss-mine.draft"):
        (survey.out / name).write_text("mine")
    survey.write({"a": "set.bin.count = 2", "b": ""})
    table = run(survey)
    assert list(table["status"]) == ["done", "failed"]
    assert "stale/a" in table["message"][0]
    assert "not written by a batch" in table["message"][1]
    kept = {p.name: p.read_text() for p in (survey.out / "stale/a/1").iterdir()}
    assert kept == {"notes.txt": "mine", "spectrum.txt": "mine"}
    assert (survey.out / "b/result.fits").read_text() == "mine"
    assert (survey.out / ".bss-mine.draft").exists()
    (survey.out / "summary.ecsv").write_text("mine")
    with pytest.raises(InputError, match="was not written by bss_plugin"):
        run(survey)


@pytest.mark.slow
def test_an_input_is_never_replaced(survey):
    survey.write({"a": ""})
    run(survey)
    before = (survey.out / "a/result.fits").read_bytes()
    survey.write({"a": "set.bin.count = 2", "z": 'inputs = "out/a/result.fits"\nx = 1'})
    message = run(survey)["message"][0]
    assert "holds an input" in message
    assert "is stale" in message
    assert (survey.out / "a/result.fits").read_bytes() == before
    survey.write({"z": 'inputs = "out/summary.ecsv"'})
    with pytest.raises(InputError, match="is an input"):
        run(survey)


@pytest.mark.slow
def test_exported_files_name_their_final_place(survey):
    (survey.folder / "steps.toml").write_text(
        'steps = ["keep", "bin", "clean", "separate", "classify", "correct", "fit", '
        '"export"]\nexport.formats = ["eureka"]'
    )
    survey.write({"a": ""})
    assert statuses(survey) == "done"
    with h5py.File(next(survey.out.glob("a/S4_*SpecData.h5"))) as file:
        named = file.attrs["filename_S4_LCData"]
    assert named == str(next(survey.out.resolve().glob("a/S4_*LCData.h5")))


@pytest.mark.parametrize(
    ("names", "message"),
    [
        *(
            ([name], "cannot name a folder")
            for name in ("..", "../a", "a/b", "a\\b", "C:a", "a\nb", "#1", "a.", "NUL")
        ),
        (["a" * 300], "Shorten"),
        (["Summary.ecsv"], "batch itself uses"),
        (["WASP-39b", "wasp-39B"], "share a folder"),
        (["\u00e9", "e\u0301"], "share a folder"),
        ([""], "has no name"),
        ([39], "has no name"),
        ([], "target is missing"),
    ],
)
def test_bad_names_refuse_the_batch(survey, names, message):
    survey.write(dict.fromkeys(names, 'inputs = "a.ecsv"'))
    with pytest.raises(InputError, match=message):
        run(survey)
    assert not survey.out.exists()


@pytest.mark.parametrize(
    ("top", "command", "message"),
    [
        ("", "absent.toml", "absent.toml"),
        ("steps =", "survey.toml", "not valid TOML"),
        ("stepfile = 'x'", "survey.toml", "Did you mean 'step_file'"),
        ("set = 3", "survey.toml", "set = 3"),
        ("", "survey.toml --workers 0", "1 or more"),
        ("", "survey.toml --workers 2 --scheduler x", "not both"),
        ("", "survey.toml --workers 1 -o a.ecsv", "cannot be the output folder"),
        ("", "survey.toml --scheduler x", "dask[distributed]"),
    ],
)
def test_bad_input_ends_in_one_message(survey, bss, monkeypatch, top, command, message):
    monkeypatch.setitem(sys.modules, "distributed", None)
    survey.write(BOTH, top)
    status, _, log = bss(f"batch {command}")
    assert status == 1
    assert message in log.splitlines()[-1]
    assert not survey.out.exists()


# Without Dask, stop for good in the middle of the second target's result.fits.
STALLING = """
import pathlib, signal, sys, time
sys.modules["dask"] = sys.modules["distributed"] = None
signal.signal(signal.SIGINT, signal.default_int_handler)
from bss_plugin import cli, outputs

def write_result(result, path, write=outputs.write_result):
    if result.meta["inputs"][0].endswith("b.ecsv"):
        path.write_text("half")
        pathlib.Path("stalled").write_text("yes")
        time.sleep(180)
    write(result, path)

outputs.write_result = write_result
cli.main()
"""


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGKILL", "SIGINT"])
def test_an_interrupted_run_leaves_nothing_half_written_and_resumes(survey, name):
    survey.write({"b": "set.bin.count = 2"})
    run(survey)
    survey.write(BOTH)
    options = ["--workers", "1", "--no-report"]
    process = survey.start("-c", STALLING, "batch", "survey.toml", *options)
    survey.wait_for(survey.folder / "stalled", process)
    with pytest.raises(InputError, match="another batch is writing"):
        run(survey)
    process.send_signal(getattr(signal, name))
    assert process.wait(180) != 0
    assert "Traceback" not in survey.log(process)
    assert [n for n in survey.listing() if n[0] != "."] == ["a", "stale"]
    assert len(list(survey.out.glob(".*/result.fits"))) == (name == "SIGKILL")
    assert statuses(survey) == "skipped done"
    assert survey.listing() == ["a", "b", "summary.ecsv"]
    assert len(bss_plugin.read_result(survey.out / "b/result.fits").spectrum) == 4
