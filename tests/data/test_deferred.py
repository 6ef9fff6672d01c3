"""Light curves that travel as arrays behave as their table would."""

import numpy as np
import pytest
from astropy.table import Table

import bss_plugin
from bss_plugin.data.columns import Difference
from bss_plugin.data.deferred import Deferred, pending, stored
from bss_plugin.data.grid import Grid
from bss_plugin.data.resultfile import streaming, write_result
from bss_plugin.data.visits import is_one_visit, visit_rows
from bss_plugin.pipeline import undo

STEPS = {"steps": ["bin", "clean", "separate", "classify", "correct"]}


def plain_grid(channels=6, samples=80):
    rng = np.random.default_rng(0)
    time = np.linspace(0, 0.2, samples)
    shared = 0.01 * rng.normal(size=(channels, 1)) * np.sin(90 * time)
    flux = 50 * (1 + shared + 1e-3 * rng.normal(size=(channels, samples)))
    return Grid(time, np.linspace(1, 2, channels), flux)


def awkward_grid(channels, errors):
    grid = plain_grid(channels)
    flux, shape = np.asfortranarray(grid.flux), grid.flux.shape
    flux[0, 3], flux[-1, 5] = np.nan, np.inf
    error = np.full(shape, errors)
    error[0, 7] = 0
    gappy = np.tile(grid.time, (channels, 1))
    gappy[0, 0] = np.nan
    columns = {
        "bin_width": np.full((1, 1), 0.1),
        "visit": np.full((1, 1), "first"),
        "order": np.ones((channels, 1), ">i4"),
        "label": np.arange(channels)[:, None],
        "drift": gappy.astype(np.float32),
        "corrected": grid.time[None],
    }
    units = {"flux": "electron/s", "drift": "pix", "absent": "m"}
    made = Grid(
        grid.time, grid.wavelength, flux, error, columns, units, {"target": "b"}
    )
    return made.with_columns(systematics=Difference(flux, np.ones(shape)))


@pytest.mark.parametrize("errors", [0.1, np.nan])
@pytest.mark.parametrize("channels", [1, 4])
def test_the_arrays_are_those_that_the_table_would_give(channels, errors):
    grid = awkward_grid(channels, errors)
    found, expected = Deferred(grid).grid(), Grid.from_table(grid.to_table())
    assert list(found.arrays) == list(expected.arrays)
    for name, array in expected.arrays.items():
        np.testing.assert_array_equal(found.arrays[name], array, strict=True)
    assert (found.units, found.meta) == (expected.units, expected.meta)
    assert undo._checksum(Deferred(grid)) == undo._checksum(grid.to_table())


@pytest.mark.parametrize("channels", [1, 5])
def test_arrays_are_saved_byte_for_byte_as_their_table(channels, monkeypatch, tmp_path):
    monkeypatch.setattr(streaming, "_ROWS_AT_ONCE", 170)
    grid = awkward_grid(channels, 0.1)
    grid = grid.with_columns(late=grid.time[None] > 0.1)
    for name, curves in {"arrays": Deferred(grid), "table": grid.to_table()}.items():
        write_result(bss_plugin.Result({"lightcurves": curves}), tmp_path / name)
    assert (tmp_path / "arrays").read_bytes() == (tmp_path / "table").read_bytes()


def test_a_step_cannot_change_the_arrays_that_it_shares():
    with pytest.raises(ValueError, match="read-only"):
        Deferred(plain_grid()).grid().flux[0, 0] = 0


@pytest.mark.parametrize("gap", [0, 30])
@pytest.mark.parametrize("labels", [None, (1, 1), (1, 2)])
def test_visits_are_counted_as_in_the_table(gap, labels):
    grid = plain_grid()
    grid.time[40:] += gap
    if labels:
        grid = grid.with_columns(visit=np.repeat(labels, 40)[None])
    assert is_one_visit(grid) == (len(visit_rows(grid.to_table())) < 2)


def test_no_table_is_made_until_it_is_asked_for(monkeypatch, tmp_path):
    table = plain_grid().to_table()
    with monkeypatch.context() as patch:
        patch.delattr(Grid, "to_table")
        result = bss_plugin.run(STEPS, table)
    write_result(result, tmp_path / "result.fits")
    assert pending(stored(result.products)["lightcurves"]) is not None
    saved = bss_plugin.read_result(tmp_path / "result.fits").lightcurves
    assert type(result.lightcurves) is Table
    assert result.lightcurves is result.products["lightcurves"]
    assert result.lightcurves is dict(result.products)["lightcurves"]
    np.testing.assert_array_equal(saved.as_array(), result.lightcurves.as_array())


def test_an_edit_of_the_table_is_seen_by_later_steps():
    result = bss_plugin.run({"steps": STEPS["steps"][:2]}, plain_grid().to_table())
    result.lightcurves["flux"][4] = 1.001
    assert bss_plugin.run(STEPS, result).lightcurves["flux"][4] == 1.001


def test_an_edit_of_the_table_is_noticed_when_a_step_is_taken_back():
    result = bss_plugin.run(STEPS, plain_grid().to_table())
    assert "corrected" not in undo.taken_back(result).lightcurves.colnames
    result.lightcurves["flux"][4] = 1.001
    assert undo.taken_back(result) is None
