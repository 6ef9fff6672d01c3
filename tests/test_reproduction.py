"""The paper's reproduction: what its page claims, on the tables that it prints."""

import os
import re
import shlex
import subprocess
import sys

import guides
import numpy as np
import pytest
from matplotlib.image import imread

pytestmark = pytest.mark.slow

PAGE = (guides.DOCS / "paper.md").read_text(encoding="utf-8")
FIGURES = set(re.findall(r"\]\(figures/(.*?)\)", PAGE))
NICMOS = "NICMOS, HD 189733 b"
WHITE, ACF = "Channels with white residuals", "ACF lags beyond 3 sigma, median"
TRUE, STATED = "True depth error, rms (ppm)", "Stated depth error, rms (ppm)"


def reproduce(folder, *options):
    """Run the page's command, with no real data to be found."""
    (command,) = guides.blocks("paper.md", "sh")
    (folder / "docs").symlink_to(guides.DOCS)
    return subprocess.run(
        [sys.executable, *shlex.split(command)[1:], *options],
        cwd=folder,
        env={**os.environ, "BSS_TEST_DATA": str(folder)},
        capture_output=True,
        text=True,
    )


def numbers(cells):
    """Give the numbers in a row, as (which number of a cell, column)."""
    return np.array([re.findall(r"-?\d[\d.]*", cell) for cell in cells], float).T


def tables(text):
    """Give each Markdown table's cells, by its title and then by row."""
    found = {}
    for block in re.findall(r"(?:^\|.*\|\n)+", text, re.M):
        header, _, *rows = (line[2:-2].split(" | ") for line in block.splitlines())
        found[header[0]] = {row[0]: row[1:] for row in rows}
    return found


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reproduction")
    process = reproduce(folder, "--draws", "2")
    assert (process.returncode, process.stderr) == (0, "")
    return folder / "paper", process.stdout


def measured(done, title):
    return {row: numbers(cells) for row, cells in tables(done[1])[title].items()}


def test_it_makes_all_that_the_page_shows_but_nicmos(done):
    folder, printed = done
    assert "NICMOS is left out" in printed
    assert {path.name for path in folder.iterdir()} == FIGURES - {"paper-nicmos.png"}
    assert all(imread(path).std() > 0.03 for path in folder.iterdir())
    assert all((guides.DOCS / "figures" / name).is_file() for name in FIGURES)
    assert len(tables(printed)) == 4
    for title, rows in tables(printed).items():
        assert list(rows) == list(tables(PAGE)[title])


def test_five_sources_give_the_eclipse_with_errors_too_small(done):
    found = measured(done, "Five sources")
    true, stated, lags = found[TRUE][0], found[STATED][0], found[ACF][0]
    assert max(true[:2]) < 1000  # of depths up to 18,000 ppm
    assert true[0] > 5 * stated[0]
    assert lags[1] <= 2 < lags[0]


def test_only_noise_in_each_channel_ends_the_separation(done):
    found = measured(done, "ISR (dB)")
    (true,) = found["As a source: MULTI-COMBI, true"]
    assert true.max() < -20 and np.ptp(true) < 1
    (true,) = found["In each channel: MULTI-COMBI, true"]
    (estimated,) = found["In each channel: MULTI-COMBI, estimated"]
    assert true[0] < -20 and true[-1] > 0 and estimated[-1] < -5


def test_grey_systematics_stay_and_coloured_ones_leak(done):
    found = {
        k: v[0] for k, v in measured(done, "Simulated stand-in for XO-1 b").items()
    }
    grey, coloured = (
        found[f"{kind}: residual rms, median (ppm)"] for kind in ("Grey", "Coloured")
    )
    noise = 300
    assert min(grey[:2]) > 3 * noise
    assert [grey[2], *coloured[1:]] == pytest.approx([noise] * 3, rel=0.25)
    true, stated = (found[f"Coloured: {row.lower()}"] for row in (TRUE, STATED))
    assert true[1] > 5 * stated[1] and true[2] < 2 * stated[2]


def test_the_filter_finds_the_mode_but_no_better_than_a_fold(done):
    found = measured(done, "Simulated stand-in for KIC 10118816")
    filtered, plain = found["True error of the fold, rms (ppm)"][0]
    assert 0.9 * plain < filtered < 150  # of an amplitude of 1000 ppm
    assert found["Share of the amplitude kept"][0] == pytest.approx([1, 1], abs=0.1)


def test_a_named_folder_without_the_data_is_refused(tmp_path):
    process = reproduce(tmp_path, "--nicmos", "nowhere")
    assert process.returncode == 2
    assert "nowhere lacks lightcurves.ecsv" in process.stderr
    assert not (tmp_path / "paper").exists()


def test_nicmos_is_as_the_paper_and_the_page_say(real_data, monkeypatch):
    monkeypatch.syspath_prepend(guides.DOCS / "reproduce")
    import nicmos

    part = nicmos.part(real_data / "hd189733b_nicmos")
    found = {row: numbers(cells)[0] for row, cells in part.rows.items()}
    assert found[WHITE][0] <= 2 and min(found[WHITE][1:]) >= 12
    assert found[ACF][1] <= 2 < found[ACF][0]
    for row, cells in tables(PAGE)[NICMOS].items():
        slack = 30 if "ppm" in row else 0.3 if "Chi" in row else 2
        assert found[row] == pytest.approx(numbers(cells)[0], rel=0.1, abs=slack), row
    assert "Gibson" in part.figures["nicmos"].get_supxlabel()
