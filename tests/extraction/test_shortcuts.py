"""Each quick way through the extraction gives what the plain way does."""

import warnings

import numpy as np
import pytest

from bss_plugin.data.frames import Frames
from bss_plugin.extraction import extractor
from bss_plugin.extraction.layout import Layout
from bss_plugin.extraction.robust import median
from bss_plugin.steps import extract


@pytest.mark.parametrize("shape", [(9,), (6, 5), (4, 7, 6), (3, 2, 4, 5)])
def test_the_median_is_numpy_s_along_any_axis(shape):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(shape) < 0.4, np.nan, rng.normal(size=shape))
    before = values.copy()
    for axis in range(len(shape)):
        with warnings.catch_warnings(action="ignore"):  # of lines that are all NaN
            expected = np.nanmedian(values, axis)
        np.testing.assert_array_equal(median(values, axis), expected)
    np.testing.assert_array_equal(values, before)


@pytest.mark.parametrize("shift", [-3, 0, 2])
def test_the_strip_follows_a_trace_that_leaves_the_detector(shift):
    layout = Layout(8 + 9 * np.sin(np.arange(60) / 9), 2, 3, 16)
    band = np.random.default_rng(0).normal(size=(2, 16, 60))
    rows = np.clip(layout.rows - shift, 0, 15)
    np.testing.assert_array_equal(
        layout.strip(band, shift), band[:, rows, np.arange(60)]
    )


def test_searching_only_doubtful_columns_finds_every_outlier(monkeypatch):
    rng = np.random.default_rng(0)
    rows = np.arange(32)[:, None] - np.linspace(14, 17, 128)
    light = np.broadcast_to(4000 * np.exp(-(rows**2) / 2) + 100, (40, 32, 128))
    # Hits of all sizes about the threshold.
    hits = (rng.random(light.shape) < 0.02) * rng.uniform(2, 9, light.shape)
    cube = light + np.sqrt(light) * (rng.normal(size=light.shape) + hits)
    frames = Frames.from_arrays(
        np.arange(40) / 1e3, cube, light, wavelength=np.linspace(1, 2, 128)
    )
    found = []
    for most in (-1, 1):
        monkeypatch.setattr(extractor, "_MOST_PICKED", most)
        found.append(extract(frames))
    plain, quick = found
    assert plain.extraction["rejected"].sum() > 300
    np.testing.assert_array_equal(quick.spectra.flux, plain.spectra.flux)
