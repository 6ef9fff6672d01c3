"""Result files carry checksums, and any damage gives an InputError."""

import json
import tracemalloc

import numpy as np
import pytest
from astropy.io import fits
from damaged_results import joined, split, with_card, with_manifest
from saved_results import assert_same, example

from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import read_result, streaming, write_result
from bss_plugin.errors import InputError


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    write_result(example(), path := tmp_path_factory.mktemp("whole") / "result.fits")
    return path.read_bytes()


@pytest.fixture
def read(tmp_path):
    def read(data):
        (tmp_path / "result.fits").write_bytes(data)
        return read_result(tmp_path / "result.fits")

    return read


def assert_astropy_agrees(path):
    with fits.open(path) as hdus:
        assert {(h.verify_checksum(), h.verify_datasum()) for h in hdus} == {(1, 1)}
        assert all(hdu.header["CHECKSUM"].isalnum() for hdu in hdus)


def test_astropy_confirms_every_checksum(whole, tmp_path):
    (path := tmp_path / "result.fits").write_bytes(whole)
    assert_astropy_agrees(path)


def test_a_streamed_table_whose_pieces_split_words_adds_up(tmp_path, monkeypatch):
    monkeypatch.setattr(streaming, "_ROWS_AT_ONCE", 1)
    flux = np.random.default_rng(0).normal(size=(5, 7))
    table = streaming.LongTable({"flux": flux, "low": flux < 0}, {}, "LONG", flux.shape)
    with (path := tmp_path / "long.fits").open("wb") as stream:
        stream.write(streaming.sealed(fits.PrimaryHDU().header, 0))
        streaming.write_extension(table, stream)
    assert_astropy_agrees(path)
    np.testing.assert_array_equal(fits.getdata(path)["flux"], flux.ravel())


def test_a_flipped_bit_is_noticed_in_data_padding_and_every_card(whole, read):
    second = whole.index(b"XTENSION")
    places = [*range(0, 1400, 9), *range(second, second + 2880, 27)]
    for at in (*places, *range(0, len(whole), 997), len(whole) - 1):
        with pytest.raises(InputError, match=r"result\.fits: "):
            read(whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :])


def test_wiping_the_checksums_of_one_hdu_switches_nothing_off(whole, read):
    units = split(whole)
    for at, unit in enumerate(units):
        bare = joined([unit], "removed")
        with pytest.raises(InputError, match="fails its checksum"):
            read(joined([*units[:at], (bare, b""), *units[at + 1 :]], "kept"))


def test_any_lost_extension_is_noticed(whole, read):
    units = split(whole)
    for at in range(1, len(units)):
        with pytest.raises(InputError, match=r"extension is missing|truncated"):
            read(joined(units[:at] + units[at + 1 :], "kept"))


@pytest.mark.parametrize("checksums", ["removed", "recomputed"])
def test_a_file_with_no_checksums_or_new_ones_opens(whole, read, checksums):
    assert_same(read(joined(split(whole), checksums)), example())


@pytest.mark.parametrize("key", ["NAXIS", "NAXIS2", "TFIELDS", "GCOUNT", "BITPIX"])
@pytest.mark.parametrize("value", [10**9, -1, "'a'"])
def test_a_wild_count_is_refused_before_it_is_used(whole, read, key, value):
    units = split(whole)
    at = next(i for i, (header, _) in enumerate(units) if b"BINTABLE" in header)
    units[at] = with_card(units[at][0], key, value), units[at][1]
    with pytest.raises(InputError, match=r"a header has|truncated"):
        read(joined(units, "recomputed"))


def holding(whole, field, node):
    units = split(whole)
    tree = json.loads(units[-1][1].rstrip(b"\0"))
    tree["fields"][field] = node
    text = json.dumps(tree).replace('"NESTED"', "[" * 50_000 + "]" * 50_000)
    return joined(with_manifest(units, text), "recomputed")


def product(node):
    return {"type": "mapping", "items": [["odd", node]]}


@pytest.mark.parametrize(
    ("field", "node"),
    [
        ("products", "NESTED"),
        ("products", 3),
        ("flags", ["text"]),
        ("planet", []),
        ("products", product({"type": "mapping", "items": None})),
        ("products", product({"type": "quantity", "fields": 1})),
        ("products", product({"type": "array", "dtype": "V900000000", "shape": [0]})),
    ],
)
def test_a_senseless_manifest_is_refused(whole, read, field, node):
    with pytest.raises(InputError, match="damaged"):
        read(holding(whole, field, node))


@pytest.mark.parametrize("text", ["10**999999999", "10+999999999 m", "10^(999999999)"])
def test_a_unit_with_a_huge_power_is_not_worked_out(whole, read, text):
    data = {"type": "array", "dtype": "f8", "shape": [0]}
    unit = {"type": "unit", "text": text}
    fields = {"data": data, "unit": text, "kind": "std"}
    node = [unit, {"type": "uncertainty", "fields": fields}]
    found, uncertainty = read(holding(whole, "products", product(node))).products["odd"]
    assert found.name == uncertainty.unit.name == text


def test_a_wild_width_of_text_takes_no_memory(whole, read):
    node = {"type": "array", "dtype": "U400000000", "shape": [1], "items": ["a"]}
    data = holding(whole, "products", product(node))
    tracemalloc.start()
    try:
        result, peak = read(data), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert isinstance(result, Result) and list(result.products["odd"]) == ["a"]
    assert peak < 50e6
