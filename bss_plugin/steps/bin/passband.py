"""The wavelengths that are worth binning: a stated passband, or a band's flat top."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from bss_plugin._types import Bools, Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.spectra import PARTS, passbands
from bss_plugin.errors import InputError

# Levels of flux, as parts of the spectrum's peak. The band is what lies above _EDGE.
_TOP, _EDGE, _FOOT = 0.4, 0.25, 0.1
# A slitless band is nearly as wide at its top as at its foot: 0.92 for WFC3's G141,
# against 0.63 for a Gaussian and less for a prism's long red tail.
_BOXY = 0.8
# The slope of ln(flux) across the band's width above which a shoulder is still rising.
# G141 has under 1 on its top, and 15 to 30 at its ends.
_STEEP = 2.0
_END = 0.1  # of the band's width: the most that a steep end takes to rise, or to die
_DETAIL = 1 / 60  # of the band's width: finer structure is lines and bad pixels
_REVIVAL = 0.05  # of the peak: light that returns by more was dimmed by an absorption
_FEWEST_PIXELS = 50  # in the band; fewer are bins that someone has chosen already


def within_passband(grid: Grid) -> Grid:
    """Keep the channels whose centres lie in ``meta["passband"]``, if there is one."""
    bands = passbands(grid.meta)
    if not len(bands):
        return grid
    waves = grid.wavelength
    inside = np.logical_or.reduce([(waves >= a) & (waves <= b) for a, b in bands])
    ranges = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in bands)
    if not inside.any():
        raise InputError(
            f"The channels, from {grid.wavelength[0]:g} to {grid.wavelength[-1]:g} um, "
            f"all lie outside the passband of {ranges} um. Give bin.edges to use them."
        )
    if not inside.all():
        flag(
            "band-ends-cut",
            f"Left out {(~inside).sum()} of {len(inside)} channels, which lie outside "
            f"the passband of {ranges} um. Give bin.edges to use them.",
            severity="note",
        )
    return grid.cut(inside)


def without_passband(grid: Grid) -> Grid:
    """Forget the passband, so that binning again does not undo a choice of edges."""
    return replace(grid, meta={k: v for k, v in grid.meta.items() if k != "passband"})


def without_steep_ends(grid: Grid, fewest: int) -> Grid:
    """Cut off the ends of a slitless band, where a small drift changes the flux most.

    A grid stays whole if it states a passband, joins several detectors or orders, or
    would be left with under `fewest` channels.
    """
    live = np.flatnonzero(np.isfinite(grid.flux).any(axis=1))
    joined = any(len(np.unique(grid.columns.get(name, 0))) > 1 for name in PARTS)
    if "passband" in grid.meta or joined or len(live) < _FEWEST_PIXELS:
        return grid
    kept = live[flat_top(np.nanmedian(grid.flux[live], axis=1))]
    if len(kept) == len(live) or len(kept) < fewest:
        return grid
    low, high = grid.wavelength[kept[[0, -1]]]
    flag(
        "band-ends-cut",
        f"Only {low:.4g} to {high:.4g} um is binned. Beyond that the flux falls "
        "steeply, so even a small drift of the spectrum would change it a lot. Give "
        "bin.edges to use the band's ends.",
        severity="note",
    )
    return grid.cut(slice(kept[0], kept[-1] + 1))


def flat_top(spectrum: Floats) -> Bools:
    """Mark all of a spectrum, (pixel,), but the steep ends of a box-shaped band."""
    keep = np.ones(len(spectrum), bool)
    window = 2 * max(round(_DETAIL * len(spectrum) / 2), 1) + 1
    smooth = median_filter(spectrum, window, mode="mirror")
    if smooth.max() <= 0:
        return keep
    profile = smooth / smooth.max()
    top, width, foot = (
        int(np.ptp(np.flatnonzero(profile >= level))) + 1
        for level in (_TOP, _EDGE, _FOOT)
    )
    if width >= _FEWEST_PIXELS and top >= _BOXY * foot:
        keep[: _steep_pixels(profile, width)] = False
        keep[len(keep) - _steep_pixels(profile[::-1], width) :] = False
    return keep


def _steep_pixels(profile: Floats, width: int) -> int:
    """Count the pixels before the shoulder of a steep start; none if it is gentle."""
    edge, reach = int(np.argmax(profile >= _EDGE)), round(_END * width)
    outward = profile[:edge][::-1]
    if not len(outward) or np.any(outward[reach:] > _FOOT):
        return 0
    if np.any(outward - np.minimum.accumulate(outward) > _REVIVAL):
        return 0
    step = max(round(_DETAIL * width), 1)
    rising = profile[step:] > profile[:-step] * np.exp(_STEEP * step / width)
    rising = rising[edge : edge + reach]
    # Optics blur a band's end, so a jump from one pixel to the next is not one.
    if rising.all() or not rising[0]:
        return 0
    return edge + int(np.argmin(rising)) + step  # with a margin, for the drift
