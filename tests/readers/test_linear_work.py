"""The work of reading grows in step with the columns and the files."""

from collections import Counter

import pytest
from astropy.table import Table

from bss_plugin.readers import fitsfile
from bss_plugin.readers.table import reader

work = Counter()


class Name(str):
    """Text that counts how often it is compared or hashed."""

    def __eq__(self, other):
        work["names"] += 1
        return str.__eq__(self, other)

    def __hash__(self):
        work["names"] += 1
        return str.__hash__(self)

    def __str__(self):
        return self

    strip = upper = __str__


def growth(task):
    """Give the ratio of the work at four times the size."""
    counts = []
    for size in (50, 200):
        work.clear()
        task(size)
        counts.append(work["names"])
    return counts[1] / counts[0]


@pytest.mark.parametrize("error", ["{}_err", "err"])
def test_a_wide_table_takes_work_in_step_with_its_columns(tmp_path, monkeypatch, error):
    def colnames(table):
        work["names"] += len(table.columns)
        return [Name(name) for name in table.columns]

    def read(channels):
        waves = [f"{1 + index / 1000:.3f}" for index in range(channels)]
        head = ",".join(f"{wave},{error.format(wave)}" for wave in waves)
        rows = "".join(f"0.00{k}{',1,0.1' * channels}\n" for k in range(3))
        (tmp_path / "wide.csv").write_text(f"time,{head}\n{rows}")
        assert list(reader.read([tmp_path / "wide.csv"])["flux_err"]) == [0.1] * (
            3 * channels
        )

    monkeypatch.setattr(Table, "colnames", property(colnames))
    assert growth(read) < 4.5


def test_headers_are_compared_with_work_in_step_with_the_files():
    def compare(files):
        headers = [{"OBJECT": Name("STAR")} for _ in range(files)]
        fitsfile.check_alike(range(files), headers, ["OBJECT"])

    assert growth(compare) < 4.5


def test_inspect_parses_each_table_once(tmp_path, monkeypatch, bss):
    for wave in (1, 2):
        rows = "".join(f"0.00{k},{wave},1\n" for k in range(3))
        (tmp_path / f"{wave}.csv").write_text(f"time,wavelength,flux\n{rows}")
    parsed, parse = [], reader.parse
    monkeypatch.setattr(reader, "parse", lambda *a: parsed.append(a) or parse(*a))
    status, printed, _ = bss("inspect 1.csv 2.csv")
    assert (status, len(parsed)) == (0, 2)
    assert "2 channels; 1 to 2 um" in printed
