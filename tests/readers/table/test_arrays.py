"""Arrays, pandas and xarray give the values of the table that they stand for."""

import astropy.units as u
import numpy as np
import pytest
from astropy.time import Time
from numpy.testing import assert_allclose, assert_array_equal

from bss_plugin import InputError
from bss_plugin.data.flags import collecting
from bss_plugin.data.grid import Grid
from bss_plugin.pipeline import sources
from bss_plugin.pipeline.registry import Registry

TIME = 2459000.125 + np.arange(3) / 64
WAVES = np.array([1.1, 1.4])
FLUX = np.array([[1500.5, 1501.25, 1499.0], [1.125, 0.875, 1.0]])
ARRAYS = {"time": TIME, "wavelength": WAVES, "flux": FLUX, "flux_err": FLUX / 100}
COLUMNS = {
    "time": np.tile(TIME, 2),
    "wavelength": WAVES.repeat(3),
    "flux": FLUX.ravel(),
}


def load(source, **settings):
    with collecting() as flags:
        table = sources.load(source, Registry(), settings).products["lightcurves"]
    return table, {each.code: each.message for each in flags}


def check(table, flux=FLUX):
    table = Grid.from_table(table).to_table()
    assert_allclose(table["time"], COLUMNS["time"], rtol=0, atol=1e-8)
    assert_allclose(table["wavelength"], COLUMNS["wavelength"])
    assert_array_equal(table["flux"], flux.ravel())


@pytest.mark.parametrize(
    "given",
    [
        ARRAYS,
        COLUMNS,
        {name: values.tolist() for name, values in ARRAYS.items()},
        {**ARRAYS, "flux": FLUX.T, "flux_err": FLUX.T / 100},
        {**ARRAYS, "wavelength": 1000 * WAVES * u.nm, "flux": FLUX * u.one},
        {"BJD_TDB": Time(TIME, format="jd", scale="tdb"), "wave": WAVES, "f": FLUX},
        {"time": TIME, 1.1: FLUX[0], 1.4: FLUX[1]},
        [{"time": TIME, "wavelength": WAVES[i], "flux": FLUX[i]} for i in (0, 1)],
    ],
)
def test_a_mapping(given):
    check(load(given)[0])


@pytest.mark.parametrize("saved", [False, True])
def test_other_entries_are_carried_or_named(tmp_path, saved):
    given = {**ARRAYS, "airmass": [1.0, 1.5, 2.0], "bin_width": [0.1, 0.2]}
    given |= {"target": "b", "exposure": 30, "gain": 2.5, "profile": np.ones(7)}
    if saved:
        np.savez(tmp_path / "a.npz", **given)
    table, flags = load(tmp_path / "a.npz" if saved else given)
    check(table)
    assert_array_equal(table["flux_err"], FLUX.ravel() / 100)
    assert list(table["airmass"]) == [1.0, 1.5, 2.0] * 2
    assert list(table["bin_width"]) == [0.1] * 3 + [0.2] * 3
    assert (table.meta["target"], table.meta["exposure"]) == ("b", 30)
    assert "profile, gain" in flags["columns-unread"]


def test_a_mask_is_kept():
    table, _ = load({**ARRAYS, "flux": np.ma.masked_less(FLUX, 1)})
    missing = np.isnan(np.ma.filled(table["flux"], np.nan))
    assert_array_equal(missing, FLUX.ravel() < 1)


def test_a_square_array_is_channel_by_time_and_noted():
    table, flags = load({"time": TIME[:2], "wavelength": WAVES, "flux": FLUX[:, :2]})
    assert_array_equal(table["flux"][table["wavelength"] == 1.1], FLUX[0, :2])
    assert "axes-assumed" in flags


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({}, "no column 'time'"),
        ({**ARRAYS, "time": TIME[:2]}, "shapes do not match"),
        ({**ARRAYS, "flux_err": np.ones(5)}, "shape of the flux"),
        ({"time": TIME, "flux": FLUX}, "no array 'wavelength'"),
        ({**COLUMNS, "time": TIME}, "differ in length"),
        ({**ARRAYS, "flux": [[1, 2, 3], [1]]}, "not a plain array"),
    ],
)
def test_arrays_that_do_not_fit_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        load(given)


def test_pickled_and_truncated_archives_are_refused(tmp_path):
    path = tmp_path / "a.npz"
    np.savez(path, **ARRAYS, notes={"night": 1})
    with pytest.raises(InputError, match=r"a\.npz: 'notes'.*never loaded"):
        load(path)
    path.write_bytes(path.read_bytes()[:300])
    with pytest.raises(InputError, match="truncated"):
        load(path)


def test_pandas():
    pandas = pytest.importorskip("pandas")
    long = pandas.DataFrame(COLUMNS)
    wide = long.pivot(index="time", columns="wavelength", values="flux")
    for frame in (long, long[::-1], long.set_index(["wavelength", "time"]), wide):
        check(load(frame)[0])
    check(load(long.convert_dtypes())[0])


def test_pandas_dates_keep_their_zone():
    pandas = pytest.importorskip("pandas")
    dates = pandas.date_range("2020-05-30 17:00", periods=3, freq="1350s", tz="+02:00")
    frame = pandas.DataFrame({"time": dates, 1.1: FLUX[0], 1.4: FLUX[1]})
    table, _ = load(frame)
    assert table.meta["time_system"] == "JD_TDB"
    assert_allclose(86400 * (np.unique(table["time"]) - TIME), 69.184, atol=0.01)


def test_xarray_goes_by_its_dimensions():
    xarray = pytest.importorskip("xarray")
    axes = {"time": TIME, "wavelength": ("x", 1000 * WAVES, {"units": "nm"})}
    array = xarray.DataArray(FLUX.T, axes, ("time", "x"), attrs={"target": "b"})
    table, _ = load(array)
    check(table)
    assert table.meta["target"] == "b"
    check(load(array.rename("optspec"))[0])
    dataset = xarray.Dataset({"flux": array, "profile": ("y", np.ones(3))})
    table, flags = load(dataset.isel(time=[0, 1]))
    assert_array_equal(table["flux"], FLUX[:, :2].ravel())
    assert "profile" in flags["columns-unread"]
