"""A result's light curves, made ready for drawing."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.deferred import stored
from bss_plugin.data.grid import Grid
from bss_plugin.data.result import Result
from bss_plugin.data.spectra import as_grid
from bss_plugin.report.canvas import LITERAL, NothingToDrawError, drawable

CHANNEL_AXES = {
    "wavelengths": "Wavelength (µm)",
    "segments": "Segment",
    "pixels": "Pixel",
}


class Prepared(Result):
    """A Result that lays out its light curves once, for all the figures of a page."""

    @cached_property
    def grid(self) -> Grid:
        """The light curves as arrays."""
        if "lightcurves" in self.products:
            return as_grid(stored(self.products)["lightcurves"])
        return as_grid(self.lightcurves)  # which says what is missing


def refuse_visits(result: Result) -> None:
    """Refuse to draw several visits as if they were one series."""
    if result.visits:
        raise NothingToDrawError(
            "This result has several visits. Draw one of result.visits."
        )


def grid_of(result: Result) -> Grid:
    """Give one visit's light curves."""
    refuse_visits(result)
    return (result if isinstance(result, Prepared) else Prepared(**vars(result))).grid


def relative_flux(grid: Grid) -> Floats:
    """Give the raw flux on the scale of the corrected one, or of its own median."""
    if "model" in grid.columns:
        return grid.flux
    level, live = np.ones(len(grid.flux)), np.isfinite(grid.flux).any(axis=1)
    level[live] = np.abs(np.nanmedian(grid.flux[live], axis=1))
    kept = (level == 0) | (("corrected" in grid.columns) & (abs(level - 1) < 0.2))
    return grid.flux / np.where(kept, 1.0, level)[:, None]


def column(grid: Grid, name: str) -> Floats:
    """Give a column for every (channel, time)."""
    return np.broadcast_to(grid.columns[name], grid.flux.shape)


def span(values: Floats, tail: float = 0.0) -> tuple[float, float]:
    """Give the range of the finite values, less this percentage at each end."""
    known = values[np.isfinite(values)]
    low, high = np.percentile(known, [tail, 100 - tail]) if known.size else (0, 0)
    return float(low), float(high)


def elapsed(time: Floats) -> Floats:
    """Count from the first time, in hours, or in days if there are over two."""
    return (time - time[0]) * (24 if np.ptp(time) < 2 else 1)


def label_time(axes: Axes, time: Floats, result: Result) -> None:
    """Label an axis of `elapsed` times."""
    system = result.meta.get("time_system")
    text = f"{'Hours' if np.ptp(time) < 2 else 'Days'} since {time[0]:.5f}"
    axes.set_xlabel(drawable(f"{text} ({system})" if system else text), **LITERAL)


@dataclass(frozen=True)
class Bins:
    """Groups of up to ``size`` neighbours, none of which spans a gap."""

    starts: Ints
    after_gap: Bools
    size: int

    @classmethod
    def of(cls, run: Ints, most: int) -> Self:
        """Make about ``most`` bins, given a label for each stretch between gaps."""
        size = -(-len(run) // most)
        place = np.arange(len(run)) - np.searchsorted(run, run)
        starts = np.flatnonzero(place % size == 0)
        return cls(starts, (place[starts] == 0) & (starts > 0), size)

    @classmethod
    def in_time(cls, time: Floats, most: int) -> Self:
        """Bin ascending times."""
        return cls.of(sampling.runs(time), most)

    def mean(self, values: Floats) -> Floats:
        """Average the finite values along the last axis."""
        known = np.isfinite(values)
        total = np.add.reduceat(np.where(known, values, 0), self.starts, axis=-1)
        count = np.add.reduceat(known, self.starts, axis=-1, dtype=float)
        return total / np.where(count > 0, count, np.nan)

    def broken(self, binned: Floats) -> Floats:
        """Put NaN in each gap, where a line or a colour would misstate the data."""
        return np.insert(binned, np.flatnonzero(self.after_gap), np.nan, axis=-1)

    def remark(self, what: str = "samples") -> str:
        """Say how much was averaged, for a panel's title."""
        return f", means of {self.size} {what}" if self.size > 1 else ""
