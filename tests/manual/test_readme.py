"""The README's figures are those of the benchmarks' page."""

import re
import runpy

import guides
import numpy as np
from astropy.table import Table

README = (guides.DOCS.parent / "README.md").read_text(encoding="utf-8")
BENCHMARKS = (guides.DOCS / "benchmarks.md").read_text(encoding="utf-8")

# The benchmarks' name for each of the README's rows.
SCENARIOS = {
    "Hubble NICMOS": "nicmos",
    "Hubble WFC3": "wfc3",
    "JWST": "jwst",
    "Ground-based": "ground",
}
JOBS = {
    "WASP-39 b, 60 light curves of 21,500": "`bss run`, WASP-39 b, 60 x 21500",
    "Fitting 100 light curves of 1200": "`spectroscopy` in memory, 100 x 1200",
    "The same, by sampling": "celerite2 and emcee in each channel, 100 x 1200",
}


def tables(page, heading):
    """Give each table under a heading, as its cells by row and then by column."""
    section = page.split(f"# {heading}\n")[1].split("\n#")[0]
    found = []
    for block in re.findall(r"(?:^\|.*\|\n)+", section, re.M):
        header, _, *rows = (
            [cell.strip() for cell in line.split("|")[1:-1]]
            for line in block.splitlines()
        )
        found.append({r[0]: dict(zip(header[1:], r[1:], strict=True)) for r in rows})
    return found


def test_the_depths_figures_are_the_benchmarks():
    quoted, _ = tables(README, "How well it works")
    measured = tables(BENCHMARKS, "Light curves that are already binned")[0]
    assert list(quoted) == list(SCENARIOS)
    for name, row in quoted.items():
        for column, value in row.items():
            assert value == measured[SCENARIOS[name]][column.removesuffix(" (ppm)")]


def test_the_times_are_the_benchmarks():
    _, quoted = tables(README, "How well it works")
    measured = tables(BENCHMARKS, "Time and memory")[0]
    for (name, row), (start, job) in zip(quoted.items(), JOBS.items(), strict=True):
        assert name.startswith(start)
        assert row == {"Seconds": measured[job]["Seconds"]}


def test_the_range_of_real_errors_is_the_benchmarks():
    measured = tables(BENCHMARKS, "Real observations")[0]
    ratios = sorted((row["Ratio"] for row in measured.values()), key=float)
    assert f"{ratios[0]} to {ratios[-1]} times the published" in README


def test_the_picture_is_the_scripts_and_shifts_neither_spectrum():
    script = runpy.run_path(str(guides.DOCS / "make_readme_figure.py"))
    assert script["PICTURE"].is_file()
    assert f"(docs/figures/{script['PICTURE'].name})" in README
    ours, published = (
        Table({"wavelength": [3, 4], "depth": [depth] * 2, "depth_err": [1e-4] * 2})
        for depth in (0.021, 0.022)
    )
    (axes,) = script["draw"](ours, published).axes
    drawn = {
        bars.get_label().split()[0]: bars[0].get_ydata() for bars in axes.containers
    }
    np.testing.assert_allclose(np.array(drawn["bss_plugin,"], float), 2.1)
    np.testing.assert_allclose(np.array(drawn["Published"], float), 2.2)
