from dataclasses import replace

import numpy as np
import pytest
from astropy.table import Table
from saved_results import AWKWARD, assert_same, example

from bss_plugin.data.flags import Flag
from bss_plugin.data.resultfile import read_result
from bss_plugin.errors import InputError
from bss_plugin.outputs import check_output, write_outputs

TEXTS = ("spectrum.txt", "covariance.txt", "spectrum_relative.txt")


def blind(result):
    return replace(result, products={"lightcurves": result.lightcurves}, planet=None)


def having_read(path, result):
    return replace(result, meta={**result.meta, "inputs": [str(path)]})


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.slow
def test_the_files_hold_the_result(tmp_path):
    result, folder = example(), tmp_path / "new" / "out"
    spectrum, *_, saved, report = write_outputs(result, folder)
    assert set(contents(folder)) == {
        *TEXTS,
        "spectrum.ecsv",
        "result.fits",
        "report.html",
    }
    table = Table.read(spectrum)
    assert_same(dict(table.columns), dict(result.spectrum.columns))
    assert (table.meta["target"], table.meta["time_system"]) == (AWKWARD, "BJD_TDB")
    assert table.meta["flags"][1] == f"warning [leak]: Doubt on {AWKWARD}."
    assert table.meta["white_depth"] == 0.0204
    assert_same(read_result(saved), example())
    assert "β Pic" in report.read_text("utf-8")


def test_long_curves_stand_in_for_a_missing_spectrum(tmp_path):
    result = blind(example(3, 7000))
    curves, _ = write_outputs(result, tmp_path, report=False)
    assert curves.name == "lightcurves.ecsv"
    assert_same(dict(Table.read(curves).columns), dict(result.lightcurves.columns))


@pytest.mark.slow
def test_no_earlier_output_stays_beside_a_new_result(tmp_path):
    write_outputs(example(), tmp_path)
    write_outputs(blind(example()), tmp_path, report=False)
    assert set(contents(tmp_path)) == {"lightcurves.ecsv", "result.fits"}
    write_outputs(example(), tmp_path, report=False)
    assert set(contents(tmp_path)) == {*TEXTS, "spectrum.ecsv", "result.fits"}


def test_curves_that_are_an_input_or_the_users_own_are_kept(tmp_path):
    curves, _ = write_outputs(blind(example()), tmp_path, report=False)
    write_outputs(having_read(curves, example()), tmp_path, report=False)
    assert curves.exists()
    with pytest.raises(InputError, match="is an input"):
        write_outputs(having_read(curves, blind(example())), tmp_path)
    curves.write_text("mine")
    write_outputs(example(), tmp_path, report=False)
    assert curves.read_text() == "mine"


def test_a_failed_write_leaves_the_earlier_run_whole(tmp_path):
    write_outputs(example(), tmp_path, report=False)
    before, later = contents(tmp_path), example(4)
    later = replace(later, products={**later.products, "odd": np.random})
    with pytest.raises(InputError, match="'odd'"):
        write_outputs(later, tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "name", ["result.fits", "spectrum.ecsv", "report.html", *TEXTS]
)
def test_an_input_is_safe_under_any_name(name, tmp_path):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text("input")
    (tmp_path / "link").symlink_to(out / name)
    (tmp_path / "door").symlink_to(out)
    for folder, given in [
        (out, tmp_path / "link"),
        (tmp_path / "door", out / name),
        (out / "absent" / "..", out / name),
    ]:
        with pytest.raises(InputError, match=f"{name} is an input"):
            check_output(folder, [given])
        with pytest.raises(InputError, match=f"{name} is an input"):
            write_outputs(having_read(given, example()), folder, report=False)
    assert contents(out) == {name: b"input"}


def test_an_unusable_folder_is_refused_and_checking_makes_nothing(tmp_path):
    check_output(tmp_path / "a" / "b", [tmp_path / "gone"])
    assert not contents(tmp_path)
    (tmp_path / "file").touch()
    for folder in (tmp_path / "file", tmp_path / "file" / "out"):
        with pytest.raises(InputError, match="cannot be the output folder"):
            check_output(folder, [])
    (tmp_path / "report.html").mkdir()
    with pytest.raises(InputError, match="is a folder"):
        check_output(tmp_path, [])


@pytest.mark.parametrize("vector", [False, True])
def test_carried_columns_of_any_kind_read_back_from_ecsv(vector, tmp_path):
    table = Table({"note": ['é # "a", b', "x"], "good": [True, False]})
    table["orbit"] = np.ma.array([1, 2], mask=[1, 0])
    table["x"] = np.array([0.1, np.inf], "f4")
    if vector:
        table["xy"] = np.eye(2)
    result = replace(example(), products={"lightcurves": table})
    curves, _ = write_outputs(result, tmp_path, report=False)
    found = Table.read(curves, encoding="utf-8")
    assert_same(dict(found.columns), dict(table.columns))


def test_plain_text_holds_the_numbers_and_no_text_escapes_its_comments(tmp_path):
    text = "β\n1 2 3 4\r5 6 7 8\u20289 9 9 9"
    result = replace(example(), flags=(Flag("odd", text),), meta={"target": text})
    write_outputs(result, tmp_path, report=False)
    names = ("wavelength", "depth", "depth_err", "bin_width")
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "spectrum.txt").T, [result.spectrum[n] for n in names]
    )
    np.testing.assert_array_equal(
        np.loadtxt(tmp_path / "covariance.txt"), result.covariance
    )
    for name in TEXTS:
        assert r"# Warning [odd]: \u03b2\n1 2" in (tmp_path / name).read_text("ascii")


def test_the_users_own_text_files_outlive_a_run_that_writes_none(tmp_path):
    (tmp_path / "spectrum.txt").write_text("mine")
    write_outputs(blind(example()), tmp_path, report=False)
    assert (tmp_path / "spectrum.txt").read_text() == "mine"
