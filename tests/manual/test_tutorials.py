"""The tutorials, followed to the letter, give what they say that they give."""

import re
from pathlib import Path

import guides
import numpy as np
import pytest
from scipy import stats

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_from_archive_frames(bss, real_data):
    Path("frames").symlink_to(real_data / "hd209458b_wfc3" / "frames")
    Path("planet.toml").write_text(*guides.blocks("tutorial-frames.md", "toml"))
    result = guides.follow("tutorial-frames.md", bss)["result"]
    spectrum = result.spectrum
    assert result.trusted
    assert [flag.code for flag in result.warnings] == [
        "orbit-fitted",
        "grey-systematics",
    ]
    assert "scan-without-reads" in [flag.code for flag in result.flags]
    assert len(spectrum) == 14
    assert np.mean(spectrum["depth"]) == pytest.approx(0.0148, abs=2e-4)
    deepest = spectrum["wavelength"].value[np.argmax(spectrum["depth"])]
    assert deepest == pytest.approx(1.4, abs=0.06)
    assert Path("hd209458b.png").read_bytes().startswith(b"\x89PNG")

    # The example of a water band goes on from the tutorial's result.
    found = {}
    exec(guides.blocks("results.md", "python")[2], found)
    stated = re.findall(r"[\d.]+", guides.blocks("results.md", "text")[0])
    figures = [found[name] for name in ("height", "height_err", "sigma")]
    assert figures == pytest.approx([*map(float, stated)], rel=0.05)
    assert 3 < found["sigma"] < 4  # as the page words it


def test_from_numpy_arrays(bss):
    names = guides.follow("tutorial-arrays.md", bss)
    result = names["result"]
    assert result.trusted
    low, high = stats.chi2.interval(0.997, len(names["true_depth"]))
    assert low < names["chi2"] < high
    assert np.median(result.spectrum["depth_err_relative"]) < 100e-6  # the band is 400
    assert Path("out/report.html").is_file()
