"""Are the errors of a least-squares fit true on real Hubble visits?

Each channel, less the mean of all channels, is fitted with the transit and the usual
terms. That gives errors near the published ones, which hold only if the rest is white.
So we measure the variance of the rest on the time scales that set a depth, from a
polynomial through the visit, over that of white noise. The true error is about the
square root of this ratio times the fit's. The data are sought in BSS_TEST_DATA.
"""

import argparse
import logging
import os
from pathlib import Path

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import stats

import bss_plugin
from bss_plugin.data import sampling
from bss_plugin.data.spectra import as_grid
from bss_plugin.steps.scans import scan_direction

ROOT = Path(__file__).resolve().parents[2]
DEGREE = 6  # about as many turns as a visit has orbits
VISITS = {"hd209458b_wfc3": "wfc3", "wasp107b_wfc3": "spectroscopy"}


def misfit(series, columns):
    """Give the sums of squares, their freedom, and the first term's error gain."""
    design = np.array([c / np.linalg.norm(c) for c in columns]).T
    left = series - (design @ np.linalg.lstsq(design, series.T)[0]).T
    gain = np.linalg.norm(np.linalg.pinv(design)[0]) / np.linalg.norm(columns[0])
    return np.sum(left**2, axis=1), len(design) - np.linalg.matrix_rank(design), gain


def measured(result):
    """Give the error of least squares, the ratio of variances, and its p-value."""
    grid = as_grid(result.lightcurves)
    model = grid.columns["model"] / grid.columns["model"].max(axis=1, keepdims=True)
    residual = grid.flux / model
    residual /= np.nanmean(residual, axis=1, keepdims=True)
    whole = np.isfinite(residual).all(axis=0)
    white, time = residual.mean(axis=0), grid.time - grid.time.mean()
    orbit = sampling.orbits(time)
    since = time - time[np.searchsorted(orbit, orbit)]
    witnessed = result.components.first_fit["witnessed"]
    terms = [
        (1 - model.mean(axis=0)) / np.mean(result.spectrum["depth"]),
        np.ones(len(time)),
        np.exp(-5 * since / since.max()),
        *scan_direction(grid).values(),
        *(witnessed["strong"] if witnessed else [time]),
    ]
    slow = legvander(time / np.abs(time).max(), DEGREE).T[1:]
    series, columns = (residual - white)[:, whole], np.array(terms)[:, whole]
    squares, dof, gain = misfit(series, columns)
    fewer, fewer_dof, _ = misfit(series, np.vstack([columns, slow[:, whole]]))
    ratios = (squares - fewer) / (dof - fewer_dof) / (fewer / fewer_dof)
    channels = len(series) - 1
    chance = stats.f.sf(ratios.mean(), channels * (dof - fewer_dof), channels * dof)
    return np.median(np.sqrt(squares / dof)) * gain, ratios.mean(), chance


def main(argv):
    logging.disable(logging.WARNING)
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    data = Path(os.environ.get("BSS_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not all((data / name).is_dir() for name in VISITS):
        print(f"No real data found in {data}; set BSS_TEST_DATA.")
        return 1
    print("| Visit | Least squares | Slow over white | p | Allowing for that | Ours |")
    print("|---|---|---|---|---|---|")
    for name, step_file in VISITS.items():
        folder = data / name
        result = bss_plugin.run(
            step_file,
            next(folder.glob("lightcurves.*"), folder / "frames"),
            planet=folder / "planet.toml",
            overrides={"select.drop_orbits": [1]},
        )
        error, ratio, chance = measured(result)
        ours = np.median(result.spectrum["depth_err_relative"])
        cells = [f"{1e6 * error:.0f}", f"{ratio:.2f}", f"{chance:.1g}"]
        cells += [f"{1e6 * error * np.sqrt(ratio):.0f}", f"{1e6 * ours:.0f}"]
        print("|", " | ".join([name, *cells]), "|")
    return 0
