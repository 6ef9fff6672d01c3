"""Shifts of a series of spectra, (time, column), along the dispersion."""

from functools import cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.ndimage import binary_erosion, gaussian_filter1d

from bss_plugin._types import Floats
from bss_plugin.extraction.robust import bridged, median, running_median

_STEP = 0.125  # pixels between the shifts about which the fit is linearised
_MARGIN = 6


def measure_drift(flux: Floats, error: Floats) -> tuple[Floats, float]:
    """Give each spectrum's shift in pixels to higher columns, and a typical error.

    The median spectrum is fitted to each, times a free parabola, which takes up a
    transit and its colour. Spectra that cannot be fitted are given no shift.
    """
    stride = len(flux) // 200 + 1
    usual, noise = median(flux[::stride]), median(error[::stride])
    used = binary_erosion(np.isfinite(usual), iterations=2)
    used[:_MARGIN] = used[-_MARGIN:] = False
    if used.sum() < 10:
        return np.zeros(len(flux)), np.inf
    usual, x = bridged(usual), np.arange(flux.shape[1])
    root = used / np.maximum(running_median(noise, 5), 1e-300)
    template = CubicSpline(x, usual)
    line = np.linspace(-1, 1, len(x))

    @cache
    def solver(node: int) -> Floats:
        """Give rows that take a spectrum to its scale, and to scale times shift."""
        at = np.clip(x - node * _STEP, 0, x[-1])
        model = template(at)
        raw = np.array([model, -template(at, 1), model * line, model * line**2])
        # Smoothing both sides keeps pixel noise and the flat from passing for lines.
        terms = gaussian_filter1d(raw, 1.0) * root
        scale = terms[0] * root / (terms[0] @ terms[0])
        rows = [scale, np.linalg.pinv(terms.T)[1] * root]
        return gaussian_filter1d(np.array(rows), 1.0)

    drift = np.zeros(len(flux))
    for index, spectrum in enumerate(flux):
        known = np.isfinite(spectrum)
        if 2 * np.count_nonzero(known & used) < np.count_nonzero(used):
            continue
        filled, gaps = spectrum.copy(), np.flatnonzero(~known)
        filled[gaps] = 0
        brightness = filled.sum() / (usual @ known or 1.0)
        for _ in range(12):
            node = round(drift[index] / _STEP)
            if gaps.size:
                filled[gaps] = brightness * np.interp(gaps - drift[index], x, usual)
            scale, moved = solver(node) @ filled
            step = min(max(moved / scale, -1), 1) if scale > 0.01 else 0.0
            drift[index] = node * _STEP + step
            if abs(step) < _STEP:
                break
    precision = np.linalg.norm(solver(0)[1] * bridged(noise))
    return drift - np.median(drift), float(precision)


def align(flux: Floats, error: Floats, drift: Floats) -> None:
    """Shift spectra and their errors back by ``drift``, in place.

    A six-point Lagrange kernel sums to one, so it conserves flux. The variance is
    moved but not smoothed, so that sums over pixels, now correlated, have true errors.
    Columns that leave the detector at any time become NaN throughout.
    """
    x, taps = np.arange(flux.shape[1]), np.arange(-2, 4)
    for spectrum, sigma, shift in zip(flux, error, drift, strict=True):
        whole, part = int(shift // 1), shift % 1
        kernel = [
            np.prod((part - taps[taps != k]) / (k - taps[taps != k])) for k in taps
        ]
        lost = np.interp(x + shift, x, np.isnan(spectrum)) > 0.05
        places = np.clip(x + whole + taps[:, None], 0, x[-1])
        spectrum[:] = kernel @ bridged(spectrum)[places]
        sigma[:] = np.sqrt(np.interp(x + shift, x, bridged(sigma) ** 2))
        spectrum[lost] = sigma[lost] = np.nan
    off = (x + drift.min() < 0) | (x + drift.max() > x[-1])
    flux[:, off] = error[:, off] = np.nan
