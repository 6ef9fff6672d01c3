"""Unnamed columns, a file for each channel, astropy's formats, and foreign ones."""

import pickle
import sys
import tarfile
import zipfile

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from numpy.testing import assert_allclose, assert_array_equal

from bss_plugin import InputError
from bss_plugin.data.flags import collecting
from bss_plugin.pipeline import sources
from bss_plugin.pipeline.registry import Registry

TIME = 2459000.125 + np.arange(3) / 64
FLUX = np.array([[1500.5, 1501.25, 1499.0], [1.125, 0.875, 1.0]])
NAMES = ["flux", "time", "wavelength"]
ROWS = np.c_[FLUX.ravel(), np.tile(TIME, 2), np.repeat([1.1, 1.4], 3)]
TEXT = "".join(" ".join(map(str, row)) + "\n" for row in ROWS)
REGISTRY = Registry()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def load(source, **settings):
    with collecting() as flags:
        table = sources.load(source, REGISTRY, settings).products["lightcurves"]
    return table, {each.code: each.message for each in flags}


def check(table):
    assert_allclose(np.transpose([table[name] for name in NAMES]), ROWS, rtol=1e-14)


@pytest.mark.parametrize(
    "text",
    [
        TEXT,
        TEXT.replace(" ", ","),
        TEXT.replace(" ", ";").replace(".", ","),
        "# a b c\n" + TEXT + "# end\n",
        "".join(f"  {line}\n" for line in TEXT.splitlines()) + "My notes\n",
    ],
)
@pytest.mark.parametrize("names", [NAMES, "flux, time, wavelength"])
def test_unnamed_columns(tmp_path, text, names):
    (tmp_path / "a").write_text(text)
    check(load("a", columns=names)[0])


def test_unnamed_columns_keep_comments_and_name_titles(tmp_path):
    (tmp_path / "a").write_text("My star\n# exposure: 30 s\n" + TEXT)
    table, flags = load("a", columns=NAMES)
    assert table.meta["exposure"] == 30
    assert flags["text-rows"].endswith(": 1.")
    reader = sources.knowing(REGISTRY, {"columns": NAMES}).readers["table"]
    assert "2 channels from 1.1 to 1.4" in reader.describe(tmp_path / "a")


@pytest.mark.parametrize(
    ("text", "settings", "cause"),
    [
        (TEXT, {}, "read.columns=time"),
        (TEXT, {"columns": NAMES[:2]}, "3 columns, but read.columns names 2"),
        (TEXT, {"columns": ["flux", "time", "time"]}, "names two columns"),
        (TEXT + "1 2\n", {"columns": NAMES}, "Line 7.*read.columns names 3"),
        ("# time flux wave\n" + TEXT, {"columns": NAMES}, "Line 1 names its columns"),
    ],
)
def test_names_that_do_not_fit_are_refused(tmp_path, text, settings, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        load("a", **settings)


def test_unnamed_wide_columns_in_a_folder(tmp_path):
    np.savetxt("a", np.c_[TIME, FLUX.T])
    check(load(tmp_path, columns=["time", 1.1, 1.4])[0])
    with pytest.raises(InputError, match=r"The first is a\..*read\.columns"):
        load(tmp_path)


def test_objects_take_no_names():
    with pytest.raises(InputError, match=r"Remove read\.columns"):
        load(Table(ROWS, names=NAMES), columns=NAMES)


def channels(names, comments=("", ""), heading="\ntime flux"):
    for name, comment, flux in zip(names, comments, FLUX, strict=True):
        np.savetxt(name, np.c_[TIME, flux], header=comment + heading)
    return list(names)


@pytest.mark.parametrize(
    "names",
    [
        ("lc_1.10um.txt", "lc_1.40um.txt"),
        ("wasp39_1100nm.dat.gz", "wasp39_1400nm.dat.gz"),
        ("HD189733A_11000A", "HD189733A_14000A"),
        ("lc_01_1p1_micron.txt", "lc_02_1p4_micron.txt"),
        ("1.0-1.2um.txt", "1300-1500nm.txt"),
    ],
)
def test_wavelengths_in_names(names):
    table, flags = load(channels(names))
    check(table)
    assert "its name" in flags["wavelength-source"]
    if "-" in names[0]:
        assert_allclose(table["bin_width"], 0.2)


@pytest.mark.parametrize(
    "comments",
    [
        ("exposure: 30 s\nwavelength: 1.1", "wavelength = 14000 Angstrom"),
        ("Wavelength (nm): 1100", "central wavelength: 1.3 - 1.5 um"),
        ("wavelength: 1.1e-6 m", f"wavelength: {1e4 / 1.4} cm-1"),
    ],
)
def test_wavelengths_in_comments(comments):
    check(load(channels("ab", comments))[0])
    check(load(channels("ab", comments, ""), columns="time,flux")[0])


def test_bare_numbers_in_names_need_their_unit():
    names = channels(["lc_1100.txt", "lc_1400.txt"])
    check(load(names, wavelength_unit="nm")[0])
    with pytest.raises(InputError, match="put its wavelength in its name"):
        load(names)


def test_wavelengths_in_fits_keywords():
    for name, wave, flux in zip("ab", (1100, 1400), FLUX, strict=True):
        hdu = fits.table_to_hdu(Table({"time": TIME, "flux": flux}))
        hdu.header["WAVELEN"] = (wave, "[nm] of the band")
        hdu.writeto(name)
    check(load(["a", "b"])[0])


@pytest.mark.parametrize(
    ("names", "comments", "cause"),
    [
        (("1.1um", "white"), ("", ""), "white gives no wavelength"),
        (("lc_1_1um", "lc_1_4um"), ("", ""), "put its wavelength"),
        (("1.0_1.2um", "1.3_1.5um"), ("", ""), "put its wavelength"),
        (("1.1um", "1.4um"), ("wavelength: 2 um", ""), "Make them agree"),
        ("ab", ("wavelength: 1100", "wavelength: 1400"), "read.wavelength_unit"),
    ],
)
def test_doubtful_wavelengths_are_refused(names, comments, cause):
    with pytest.raises(InputError, match=cause):
        load(channels(names, comments))


def test_one_curve_does_without_a_doubtful_wavelength():
    table, flags = load(channels("ab", ("wavelength: 1100", ""))[0])
    assert_array_equal(table["flux"], FLUX[0])
    assert "not used" in flags["wavelength-source"]


def save(kind, **meta):
    if kind == "parquet":
        pytest.importorskip("pyarrow")
    table = Table(ROWS * [1, 1, 1000], names=NAMES, meta=meta)
    table["wavelength"].unit = "nm"
    table.write("a", format=kind)


@pytest.mark.parametrize("kind", ["ascii.ipac", "ascii.mrt", "votable", "parquet"])
def test_astropys_formats(kind):
    save(kind)
    table, flags = load("a")
    check(table)
    assert "rows-unplaced" not in flags


@pytest.mark.parametrize("kind", ["ascii.ipac", "ascii.mrt", "votable", "parquet"])
def test_a_file_cut_in_its_header_is_refused(tmp_path, kind):
    save(kind)
    whole = (tmp_path / "a").read_bytes()
    (tmp_path / "a").write_bytes(whole[: len(whole) // 3])
    with pytest.raises(InputError):
        load("a")


def test_ipac_keywords_are_metadata():
    save("ascii.ipac", keywords={"time_system": {"value": "BJD_TDB"}})
    assert load("a")[0].meta["time_system"] == "BJD_TDB"


def test_parquet_names_the_packages_that_it_needs(tmp_path, monkeypatch):
    (tmp_path / "a").write_bytes(b"PAR1")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(InputError, match="pip install pyarrow"):
        load("a")


def votable(data, tables=1):
    table = f"""<TABLE><PARAM name="exposure" datatype="double" unit="min" value="2"/>
    <FIELD name="time" datatype="double" unit="d" ref="t">
    <DESCRIPTION>Days from the origin</DESCRIPTION></FIELD>
    <FIELD name="flux" datatype="double"/><DATA>{data}</DATA></TABLE>"""
    return f"""<?xml version="1.0"?><VOTABLE version="1.4"><RESOURCE><TIMESYS ID="t"
    timeorigin="2459000" timescale="TDB" refposition="BARYCENTER"/>{table * tables}
    </RESOURCE></VOTABLE>"""


def test_a_votables_clock_and_parameters(tmp_path):
    rows = "".join(f"<TR><TD>{t - 2459000}</TD><TD>1</TD></TR>" for t in TIME)
    (tmp_path / "a").write_text(votable(f"<TABLEDATA>{rows}</TABLEDATA>"))
    table, flags = load("a")
    assert_array_equal(table["time"], TIME)
    assert (table.meta["time_system"], table.meta["exposure"]) == ("BJD_TDB", 120)
    assert "Days from the origin" in flags["time-keyword"]


def test_a_votable_must_be_one_whole_table(tmp_path):
    (tmp_path / "a").write_text(votable("<TABLEDATA/>", 2))
    with pytest.raises(InputError, match="2 tables"):
        load("a")
    stream = f'<BINARY><STREAM href="{(tmp_path / "rows").as_uri()}"/></BINARY>'
    (tmp_path / "a").write_text(votable(stream))
    with pytest.raises(InputError, match="never fetched"):
        load("a")


# Large enough to be refused, and small enough not to hang if it were not.
@pytest.mark.parametrize("kind", ["ascii.ecsv", "ascii.ipac", "votable", "fits"])
def test_a_huge_power_in_a_unit_is_refused(tmp_path, kind):
    table = Table(ROWS, names=NAMES, units={"flux": "kg.mol.sr"})
    table.write("a", format=kind)
    saved = (tmp_path / "a").read_bytes()
    for spelling in (b"kg mol sr", b"kg.mol.sr"):
        saved = saved.replace(spelling, b"10**99999")
    (tmp_path / "a").write_bytes(saved)
    with pytest.raises(InputError, match="power too large"):
        load("a")


def test_other_formats_are_named(tmp_path):
    np.save("a.npy", FLUX)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps({"flux": [1.0]}))
    (tmp_path / "a.json").write_text('{"time": [1, 2], "flux": [1, 1]}')
    for name, member in (("a.xlsx", "xl/workbook.xml"), ("a.zip", "a.csv")):
        with zipfile.ZipFile(name, "w") as archive:
            archive.writestr(member, "")
    with tarfile.open("a.tgz", "w:gz", format=tarfile.GNU_FORMAT) as archive:
        archive.add("a.json")
    for name, words in {
        "a.npy": "numpy array.*savez",
        "a.pkl": "pickle.*savez",
        "a.json": "JSON.*savez",
        "a.xlsx": "spreadsheet.*CSV",
        "a.zip": "zip archive.*Unpack",
        "a.tgz": "tar archive.*Unpack",
    }.items():
        with pytest.raises(InputError, match=words):
            load(name)
