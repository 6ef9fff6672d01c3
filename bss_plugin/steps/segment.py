"""The ``segment`` step: one long light curve to a channel for each stretch of it."""

from dataclasses import replace
from typing import Annotated, Any, NamedTuple

import numpy as np
from astropy.table import Table
from pydantic import Field

from bss_plugin._types import Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.errors import InputError
from bss_plugin.fitting.folding import cycles as folding
from bss_plugin.fitting.folding import periods
from bss_plugin.steps.declaration import step
from bss_plugin.steps.event import in_event
from bss_plugin.steps.observation import relative

_PAPER_COUNT = 10
_NODES = 32, 4096  # the fewest and the most
_FINE_NODES = 96  # the most on a grid finer than the cadence
_MOST_SEGMENTS = 20
_NODES_A_SEGMENT = 3
_TREND_SAMPLES = 20  # the fewest in the running mean
_BASELINE_SAMPLES = 5  # the fewest that a window allows for, on each side


class Segmented(NamedTuple):
    """What `segment` gives."""

    lightcurves: Table
    series: Table


class _Cut(NamedTuple):
    """Samples by cycle and offset, as departures from their baseline."""

    cycle: Ints
    offset: Floats
    values: Floats


def _check(period: float | None, planet: Planet | None) -> None:
    if period is not None and planet is not None:
        raise InputError(
            "Both a period and a planet are given. Leave out segment.period to fold "
            "on the planet, or leave out the planet to fold on another signal."
        )


@step(gives=Segmented._fields, check=_check)
def segment(
    lightcurves: Table,
    planet: Planet | None = None,
    *,
    period: Annotated[float, Field(gt=0)] | None = None,
    count: Annotated[int, Field(ge=1, le=100)] | None = None,
    window: Annotated[float, Field(ge=1.5)] = 4.0,
    order: Annotated[int, Field(ge=0, le=5)] = 2,
) -> Segmented:
    """Cut one long light curve into segments on a common phase grid.

    With a planet, a segment is a window about one event, or about several in a row if
    there are many. Otherwise it is a run of whole periods, folded, as in the paper.

    Parameters
    ----------
    lightcurves : Table
        One channel.
    planet : path or mapping, optional
        Gives the period, and the events' times and duration.
    period : float, optional
        The period in days, if there is no planet. With neither, it is searched for.
    count : int, optional
        Cut this many segments of whole periods, even with a planet. With no planet
        there are 10.
    window : float
        The full width of the window about an event, in event durations.
    order : int
        The order of the polynomial that is fitted outside each event and divided out.

    Returns
    -------
    lightcurves : Table
        A channel a segment, numbered from 1 in ``wavelength``, at the times of one
        cycle. ``meta["folding"]`` holds the ``period`` and ``epoch`` in days, each
        segment's first and last ``cycles``, and any ``candidates`` for the period.
    series : Table
        The input.
    """
    grid = _one_channel(lightcurves)
    cadence, plan = _longest_cadence(grid), _ephemeris(grid, planet, period)
    period, whole = plan["period"], planet is None or count is not None
    if planet is not None and not whole:
        half = _half_window(planet, window, cadence)
        cut = _windows(grid, planet, plan["epoch"], half, order)
    else:
        half, cut = period / 2, _whole_periods(grid, period, plan["epoch"])
    nodes = _nodes(half, cadence, 1 if whole else len(np.unique(cut.cycle)))
    most = min(len(nodes) // _NODES_A_SEGMENT, _MOST_SEGMENTS)
    groups = _groups(cut.cycle, (count or _PAPER_COUNT) if whole else most, count)
    flux = np.array(
        [
            folding.gridded(
                cut.offset[g], cut.values[g], nodes, cadence, period if whole else None
            )
            for g in groups
        ]
    )
    kept = _well_covered(flux)
    plan["cycles"] = [[int(cut.cycle[groups[k][end]]) for end in (0, -1)] for k in kept]
    plan |= {"half_width": float(half), "whole_periods": whole}
    if not whole:
        plan["left_out"] = np.setdiff1d(
            np.arange(cut.cycle[0], cut.cycle[-1]), cut.cycle
        ).tolist()
    meta = {**grid.meta, "channels": "segments", "folding": plan}
    numbers = np.arange(1.0, len(kept) + 1)
    made = Grid(plan["epoch"] + nodes, numbers, 1 + flux[kept], meta=meta)
    return Segmented(made.to_table(), lightcurves.copy())


def _one_channel(lightcurves: Table) -> Grid:
    grid = relative(lightcurves)
    if grid.channels == "segments":
        raise InputError(
            "The light curves are segments already. Give the original light curve."
        )
    if len(grid.wavelength) > 1:
        raise InputError(
            f"There are {len(grid.wavelength)} channels, but segments can be cut from "
            "only one light curve. Select or bin one channel, or use a step file that "
            "separates simultaneous ones, such as spectroscopy or pixels."
        )
    meta = {key: value for key, value in grid.meta.items() if key != "note"}
    return replace(grid.cut(times=np.isfinite(grid.flux[0])), meta=meta)


def _longest_cadence(grid: Grid) -> float:
    """Give the cadence in days; of several, the slowest, which all parts can fill."""
    usual = sampling.cadence(grid.time)
    exposure = grid.columns.get("exposure")
    if exposure is None or exposure.dtype.kind not in "fiu" or not np.any(exposure > 0):
        return usual
    return max(usual, float(np.nanmax(exposure)) / 86400)


def _ephemeris(
    grid: Grid, planet: Planet | None, period: float | None
) -> dict[str, Any]:
    """Give the period, and the middle of the cycle in which the data begin."""
    start, span = grid.time[0], np.ptp(grid.time)
    if planet is not None:
        in_event(grid, planet)
        epoch = start - planet.orbit.offset(start)
        return {"period": planet.period, "epoch": float(epoch)}
    if period is None:
        return _searched(grid)
    if not sampling.cadence(grid.time) / 10 < period < span / 2:
        raise InputError(
            f"The period, {period:g} d, must be under half of the {span:.4g} d that "
            "the data span, and over a tenth of their cadence. Give it in days."
        )
    return {"period": period, "epoch": float(start + period / 2)}


def _searched(grid: Grid) -> dict[str, Any]:
    found = periods.search(grid.time, grid.flux[0], sampling.cadence(grid.time))
    kinds = {"sinusoid": "Lomb-Scargle", "box": "Box least squares"}
    lists = {
        name: ", ".join(
            f"{c.period:.8g} d ({c.amplitude * 1e6:.0f} ppm)"
            for c in found.candidates
            if c.kind == kind
        )
        for kind, name in kinds.items()
    }
    flag(
        "period-searched",
        f"No period was given, so the strongest candidate is used: a {found.best.kind} "
        f"of {found.best.period:.8g} d. It may be a harmonic, an alias or noise. "
        + "".join(f"{name}: {text or 'none'}. " for name, text in lists.items())
        + "Choose one with --set segment.period=DAYS.",
    )
    return {
        "period": found.best.period,
        "epoch": found.best.epoch,
        "trials": found.trials,
        "candidates": [candidate._asdict() for candidate in found.candidates],
    }


def _whole_periods(grid: Grid, period: float, epoch: float) -> _Cut:
    cadence = _longest_cadence(grid)
    width = period * np.ceil(_TREND_SAMPLES * cadence / period)
    trend = folding.running_mean(grid.time - epoch, grid.flux[0], width, cadence)
    return _Cut(*folding.cycles(grid.time, period, epoch), grid.flux[0] / trend - 1)


def _half_window(planet: Planet, window: float, cadence: float) -> float:
    duration = planet.orbit.duration
    least = duration / 2 + _BASELINE_SAMPLES * cadence
    return min(max(window * duration / 2, least), planet.period / 2)


def _windows(grid: Grid, planet: Planet, epoch: float, half: float, order: int) -> _Cut:
    """Divide each event by its own baseline, without its companions' events."""
    cadence = _longest_cadence(grid)
    cycle, offset = folding.cycles(grid.time, planet.period, epoch)
    near = np.abs(offset) < half + cadence
    for other in planet.companions:
        near &= ~other.orbit.during(grid.time, cadence / 2)
    cycle, offset, flux = cycle[near], offset[near], grid.flux[0, near]
    outside = np.abs(offset) > (planet.orbit.duration + cadence) / 2
    parts = np.split(np.arange(len(cycle)), np.flatnonzero(np.diff(cycle)) + 1)
    events = [p for p in parts if outside[p].any() and not outside[p].all()]
    if not events:
        raise InputError(
            f"No {planet.event} has any baseline beside it. Raise segment.window."
        )
    sides = [np.bincount(offset[p][outside[p]] > 0, minlength=2).min() for p in events]
    if max(sides) < 2:
        order, sides = 0, [2] * len(events)
    if poor := [p for p, side in zip(events, sides, strict=True) if side < 2]:
        flag(
            "events-unfiltered",
            f"{len(poor)} of {len(events)} events lack a baseline on one side, and are "
            "left out of the filter. The fit is not affected.",
            severity="note",
        )
    good = [p for p, side in zip(events, sides, strict=True) if side >= 2]
    trend = [folding.baseline(offset[p], flux[p], outside[p], order) for p in good]
    rows = np.concatenate(good)
    return _Cut(cycle[rows], offset[rows], flux[rows] / np.concatenate(trend) - 1)


def _nodes(half: float, cadence: float, events: int) -> Floats:
    """Lay out the phase grid; many events together resolve ingress more finely."""
    samples = 2 * half / cadence
    finer = min(samples * events / (2 * _MOST_SEGMENTS), _FINE_NODES)
    size = int(np.clip(round(max(samples, finer)), *_NODES))
    return half * ((2 * np.arange(size) + 1) / size - 1)


def _groups(cycle: Ints, most: int, asked: int | None) -> list[Ints]:
    """Share the cycles that have data among the segments; give each one's rows."""
    seen = np.unique(cycle)
    if asked is not None and asked > len(seen):
        flag(
            "fewer-segments",
            f"The data cover parts of only {len(seen)} cycles, too few for {asked} "
            "segments.",
            severity="note",
        )
    firsts = [part[0] for part in np.array_split(seen, min(most, len(seen)))]
    return np.split(np.arange(len(cycle)), np.searchsorted(cycle, firsts[1:]))


def _well_covered(flux: Floats) -> Ints:
    cover = np.isfinite(flux).sum(axis=1)
    if cover.max() < _NODES[0] // 4:
        raise InputError(
            "The samples are too sparse to cover the phases of any segment. Lower "
            "segment.count, or check the period."
        )
    if (poor := cover < cover.max() / 3).any():
        flag(
            "segments-left-out",
            f"Segment {listing(np.flatnonzero(poor) + 1)} of {len(flux)} covers too "
            "few phases, and is left out of the filter.",
            severity="note",
        )
    return np.flatnonzero(~poor)
