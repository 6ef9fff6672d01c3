"""Only our own files are replaced, and what earlier runs left is announced."""

import csv
import io
import os
from dataclasses import replace

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from matplotlib.figure import Figure
from saved_results import VERSION_1, example
from truth import observe

from bss_plugin.batches.folders import announce_unlisted
from bss_plugin.batches.record import RECORD, Findings, Record
from bss_plugin.batches.summary import Outcome, write_summary
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import write_result
from bss_plugin.errors import InputError
from bss_plugin.outputs import write_outputs
from bss_plugin.writers.ecsv import without_formulas
from bss_plugin.writers.ownership import is_ours

CURVES = Result({"lightcurves": example(1).lightcurves["time", "wavelength", "flux"]})
NAMES = [
    "spectrum.ecsv",
    "spectrum.txt",
    "covariance.txt",
    "spectrum_relative.txt",
    "result.fits",
    "report.html",
]


@pytest.mark.parametrize("name", NAMES)
def test_the_users_file_is_not_replaced(name, tmp_path):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} was not written by bss_plugin"):
        write_outputs(example(), tmp_path)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_the_users_files_are_not_removed(tmp_path):
    names = [*set(NAMES) - {"result.fits"}, "dayside.txt", "S4_a_LCData.h5"]
    for name in names:
        (tmp_path / name).write_text("mine")
    write_outputs(CURVES, tmp_path, report=False)
    assert {(tmp_path / name).read_text() for name in names} == {"mine"}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        ("report clean.fits", "clean-report.html"),
        ("report clean.fits --pdf", "clean-figures/lightcurves.pdf"),
        ("run spectroscopy clean.fits -o out --save bin", "out/bin.fits"),
        ("run spectroscopy clean.fits -o out", "out/report.html"),
        ("inject spectroscopy clean.fits -o out", "out/injection.ecsv"),
        ("demo -o out", "out/frames/isim00001q_flt.fits"),
        ("demo -o out", "out/spectrum.txt"),
    ],
)
def test_no_command_replaces_the_users_file(bss, tmp_path, command, name):
    write_result(CURVES, tmp_path / "clean.fits")
    (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / name).write_text("mine")
    status, _, errors = bss(command)
    assert status != 0 and "was not written by bss_plugin" in errors
    assert (tmp_path / name).read_text() == "mine"


def test_the_first_releases_files_are_ours_and_lookalikes_are_not(tmp_path):
    old, theirs = tmp_path / "old", tmp_path / "theirs"
    for folder, dates in ((old, {"CreationDate": None}), (theirs, {})):
        folder.mkdir()
        Figure().savefig(folder / "visit1-fold.pdf", metadata=dates)
        (folder / "report.html").write_text("<!DOCTYPE html>\n<p>On bss_plugin</p>")
    cite = (
        "<p>Name bss_plugin and its version, and cite the methods that this run used."
    )
    (old / "report.html").write_text(f"<!DOCTYPE html>\n{200_000 * ' '}{cite}")
    (old / "result.fits").write_bytes(VERSION_1.read_bytes())
    fits.writeto(theirs / "result.fits", np.eye(2))
    Table({"depth": [0.01]}).write(theirs / "spectrum.ecsv")
    (theirs / "link.fits").symlink_to(old / "result.fits")
    assert all(map(is_ours, old.iterdir()))
    assert not any(map(is_ours, theirs.iterdir()))


def test_earlier_steps_and_figures_are_named_and_new_ones_are_not(bss, tmp_path):
    observe(channels=2, samples=60)[0].write(tmp_path / "in.ecsv")
    run = "run spectroscopy in.ecsv -o out --no-report --until clean --save"
    status, _, errors = bss(f"{run} bin")
    assert status == 0 and "earlier run" not in errors
    assert bss("report out/result.fits --pdf")[0] == 0
    errors = bss(f"{run} clean")[2]
    assert "earlier run" in errors and "clean.fits" not in errors
    assert "bin.fits" in errors and "figures/lightcurves.pdf" in errors


def test_old_part_files_go_and_young_ones_are_named(tmp_path, caplog):
    old, young, mine = (tmp_path / f".bss-{16 * c}.part" for c in "01x")
    for path in (old, young, mine):
        path.touch()
    for path in (old, mine):
        os.utime(path, (0, 0))
    write_outputs(CURVES, tmp_path, report=False)
    assert set(tmp_path.glob(".*")) == {young, mine}
    assert young.name in caplog.text and mine.name not in caplog.text


def test_a_target_that_left_the_manifest_is_named(tmp_path, caplog):
    record = Record(
        bss_batch_format=1, settings="", inputs=[], outputs={}, findings=Findings()
    )
    for name in ("listed", "dropped"):
        (tmp_path / name).mkdir()
        (tmp_path / name / RECORD).write_text(record.model_dump_json())
    announce_unlisted(tmp_path, ["listed"])
    assert caplog.text.strip().endswith(": dropped.")


@pytest.mark.parametrize("delimiter", " ,;\t")
def test_no_cell_of_a_batch_summary_is_a_formula(tmp_path, delimiter):
    names = ["=1+1", "+a", "-b", "@c", "K2-18"]
    outcome = Outcome("done", Findings(white_depth=-1e-4), "=SUM(A1),@x;+y")
    table = write_summary(dict.fromkeys(names, outcome), tmp_path)
    assert list(table["name"]) == names
    saved = Table.read(path := tmp_path / "summary.ecsv")
    assert list(saved["name"]) == ["'=1+1", "'+a", "'-b", "'@c", "K2-18"]
    assert [tmp_path / f for f in saved["folder"]] == [tmp_path / n for n in names]
    assert set(saved["white_depth"]) == {-1e-4}
    rows = csv.reader(io.StringIO(path.read_text()), delimiter=delimiter)
    cells = {cell for row in rows if row[0][0] != "#" for cell in row}
    assert {cell for cell in cells if cell.startswith(tuple("=+-@"))} <= {"-0.0001"}


def test_guarding_the_spectrum_keeps_masks_and_leaves_the_result_alone(tmp_path):
    table = example().spectrum.copy()
    table["note"] = np.ma.array(["=a", "b", "c"], mask=[0, 1, 0])
    assert without_formulas(table)["note"].tolist() == ["'=a", None, "c"]
    result = replace(example(), products={"spectrum": table})
    saved = Table.read(write_outputs(result, tmp_path, report=False)[0])
    assert (saved["note"][0], table["note"][0]) == ("'=a", "=a")
