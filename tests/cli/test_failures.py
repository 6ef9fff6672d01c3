"""Whatever goes wrong, the user gets a short message in plain text."""

import gzip
import io
from pathlib import Path

import pytest
from astropy.table import Table

import bss_plugin
from bss_plugin import InputError
from bss_plugin._io import text
from bss_plugin._io.progress import progress
from bss_plugin.batches.manifest import read_manifest
from bss_plugin.cli import terminal
from bss_plugin.data.flags import flag
from bss_plugin.data.planet import as_planet
from bss_plugin.pipeline import stepfile
from bss_plugin.readers.table import reader

ROWS = "time,wavelength,flux\n" + "".join(f"0.{n},1.1,1.{n}\n" for n in range(5))
TITLE = "\x1b]0;title\x07\x9b2J"
SPELLED = r"\x1b]0;title\x07\x9b2J"


def raising(error):
    def fail(*args, **options):
        raise error

    return fail


def test_an_unexpected_error_is_saved_to_a_new_file(bss, monkeypatch, tmp_path):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("bss_plugin.cli.catalogue.overview", raising(KeyError("why")))
    logs = [bss("steps") for _ in range(2)]
    saved = {Path(log.split(" are in ")[1].strip()) for _, _, log in logs}
    assert len(saved) == 2
    for status, _, log in logs:
        assert (status, len(log.splitlines())) == (1, 1)
        assert "Traceback" not in log
    for path in saved:
        assert "in fail\n" in path.read_text(encoding="utf-8")
        assert "KeyError: 'why'" in path.read_text(encoding="utf-8")
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "absent"))
    assert "could not be saved" in bss("steps")[2]


def test_running_out_of_memory(bss, monkeypatch, tmp_path):
    (tmp_path / "a.csv").write_text(ROWS)
    monkeypatch.setattr(reader, "parse", raising(MemoryError()))
    with pytest.raises(InputError, match=r"a\.csv: There is not enough memory"):
        bss_plugin.run("spectroscopy", tmp_path / "a.csv")
    monkeypatch.setattr("bss_plugin.cli.catalogue.overview", raising(MemoryError()))
    status, _, log = bss("steps")
    assert status == 1
    assert log.startswith("Error: There is not enough memory")


def test_escape_codes_are_spelled_out(bss, tmp_path, caplog):
    (tmp_path / "a.csv").write_text(f"# target: {TITLE}\n{ROWS}", encoding="utf-8")
    for command in ("inspect a.csv", f"run spectroscopy '{TITLE}'", f"demo '{TITLE}'"):
        printed = "".join(bss(command)[1:])
        assert "title" in printed
        assert not set(printed) & set("\x1b\x07\x9b")
    assert str(InputError(f"{TITLE}\n\u00b5m")) == f"{SPELLED}\n\u00b5m"
    flag("code-page", TITLE)
    assert caplog.messages[-1] == f"{SPELLED} [code-page]"


def test_a_progress_bar_keeps_its_own_escape_codes(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr("sys.stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with terminal.attached(), progress("Reading", 2):
        flag("code-page", TITLE)
    assert "\x1b[2K" in screen.getvalue()
    assert r"\x1b[" not in screen.getvalue()
    assert SPELLED in screen.getvalue()


def test_a_small_gzip_is_refused_before_its_end(tmp_path):
    path = tmp_path / "a.csv.gz"
    blocks = text.MOST_LINES // 2**20 + 2
    path.write_bytes(blocks * gzip.compress(b"\n" * 2**20) + b"never reached")
    with pytest.raises(InputError, match="limit of 20,000,000 lines"):
        text.read_text(path)
    path.write_bytes(20 * gzip.compress(b" " * 2**20) + b"never reached")
    with pytest.raises(InputError, match="limit of 16 MB"):
        as_planet(path.rename(tmp_path / "planet.toml"))


@pytest.mark.parametrize("read", [as_planet, stepfile.load, read_manifest])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("period = " + "[" * 5000 + "]" * 5000, "nested over the limit"),
        ("period = " + "{a=" * 5000, "nested over the limit"),
        ("a." * 50_000 + "b = 1", "nested over the limit"),
        ('"a".' * 5000 + "b = 1", "nested over the limit"),
        ("period = " + "1" * 5000, "not valid TOML"),
    ],
    ids=["lists", "tables", "keys", "quoted keys", "digits"],
)
def test_endless_toml(tmp_path, read, content, message):
    (tmp_path / "a.toml").write_text(content)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a.toml")


@pytest.mark.parametrize(
    "orbit",
    [
        {"period": 1e300, "duration": 2.5, "b": 0.3},
        {"period": 3e-320, "a_rs": 9.0, "inc": 87.0},
    ],
)
def test_extreme_orbits(orbit):
    with pytest.raises(InputError, match="too large or too small"):
        as_planet({"t0": 0.0, **orbit})


def test_an_endless_setting():
    with pytest.raises(InputError, match="nested over the limit"):
        stepfile.parse_assignments(["bin.edges=" + "[" * 5000])


def saved(form):
    file = io.BytesIO() if form == "fits" else io.StringIO()
    table = Table.read(ROWS, format="ascii.csv")
    table.meta["target"] = "abc"
    table.write(file, format=form)
    return file.getvalue() if form == "fits" else file.getvalue().encode()


# The long ones take minutes with a pattern that goes back over its text.
FUZZED = {
    "brackets": ("ascii.csv", b"1.2", b"[" * 200_000),
    "digits": ("ascii.csv", b"1.2", b"2" * 200_000 + b":"),
    "units": ("ascii.csv", b"flux", b"flux (" * 100_000),
    "long cell": ("ascii.ecsv", b"1.2", b"x" * 200_000),
    "deep YAML": ("ascii.ecsv", b"abc", b"[" * 600 + b"]" * 600),
    "long YAML": ("ascii.ecsv", b"# schema", b"# - {a: 1}\n" * 50_000 + b"# schema"),
    "no BITPIX": ("fits", b"BITPIX", b"BITPIY"),
    "no TFORM": ("fits", b"TFORM2", b"TFORX2"),
    "no TTYPE": ("fits", b"TTYPE2", b"TTYPX2"),
    "text for a count": ("fits", b"  3 / number of table", b"'3' / number of table"),
    "corrupt extension": ("fits", b"'BINTABLE'", b"'BINTABLE "),
}


@pytest.mark.parametrize("name", FUZZED)
def test_tables_that_fuzzing_found(tmp_path, name):
    form, old, new = FUZZED[name]
    (path := tmp_path / "a").write_bytes(saved(form).replace(old, new))
    reader.recognises(path)
    with pytest.raises(InputError, match=r"a: "):
        reader.read([path])


@pytest.mark.parametrize(
    ("old", "new"),
    [(b"T / conforms", b"\\ / conforms"), (b"'BINTABLE'", b"'BINTABLE ")],
)
def test_a_corrupt_header_in_a_gzip_is_not_read_for_ever(tmp_path, old, new):
    (path := tmp_path / "a").write_bytes(gzip.compress(saved("fits").replace(old, new)))
    with pytest.raises(InputError, match=r"a: .*damaged"):
        bss_plugin.run("spectroscopy", path)
