"""Choosing the data that trials go into, and the event that they get."""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.data.result import Result
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.injection import residuals
from bss_plugin.injection.placement import Placement, in_unfitted_events, place
from bss_plugin.injection.trial import Design
from bss_plugin.pipeline.chain import Chain
from bss_plugin.steps.exposure import exposure_days
from bss_plugin.steps.starlight import starting_event

_ECLIPSE_DEPTH = 1e-3
_FITTED = ("corrected", "systematics", "model", "residual", "innovation")
# Of the planet's duration. A briefer event lies within one orbit of a telescope like
# Hubble, and says little of the trends from orbit to orbit that a real one spans.
_SHORTEST_USEFUL = 0.2


def designed(
    start: Result, late: Chain, depth_ppm: float | None, hours: float | None
) -> Design:
    """Prepare what all trials share.

    Parameters
    ----------
    start : Result
        The observation, after the steps that run only once.
    late : Chain
        The steps that each trial runs.
    depth_ppm, hours : float or None
        The depth and the duration that the user asked for, if any.

    Returns
    -------
    Design
        With the out-of-event samples if they can hold an event, and else with all
        samples over the fitted event.
    """
    if (planet := start.planet) is None:
        raise InputError("An injection test needs a planet. Give one with --planet.")
    grid = Grid.from_table(start.lightcurves)
    columns = {name: v for name, v in grid.columns.items() if name not in _FITTED}
    grid = replace(grid, columns=columns)
    usual = _ECLIPSE_DEPTH if planet.event == "eclipse" else planet.rp_rs**2
    depth = usual if depth_ppm is None else depth_ppm / 1e6
    event = starting_event(grid, planet, np.full(len(grid.wavelength), depth))
    duration = None if hours is None else hours / 24

    used: Ints = np.flatnonzero(np.isfinite(grid.flux).any(axis=0))
    too_short = _is_too_short(grid.time[used], planet)
    try:
        room = place(grid.time[used], planet, duration)
    except InputError:
        if not too_short:
            raise
        room = None
    into_residuals = False
    if room is None or (too_short and duration is None):
        try:
            grid, used, room = _without_event(grid, planet, event, late, duration)
            into_residuals = True
        except InputError as refusal:
            if room is None:
                raise
            flag(
                "event-shortened",
                f"{refusal} A brief event in the baseline is used instead.",
                severity="note",
            )
    if hours is None and room.duration < planet.orbit.duration:
        flag(
            "event-shortened",
            f"The injected event lasts {24 * room.duration:.2f} hours, not the "
            f"planet's {24 * planet.orbit.duration:.2f}, to fit into the data. Slow "
            "trends bias a long event more than a short one, so this test may "
            "underestimate their effect.",
            severity="note",
        )
    stated = [r["parameters"].get("exposure") for r in late.records]
    exposure = exposure_days(grid, next((s for s in stated if s is not None), None))
    return Design(
        grid.cut(times=used[room.kept]),
        planet,
        depth,
        event,
        exposure[used[room.kept]],
        room.duration,
        room.centres,
        into_residuals,
        room.variance_kept,
    )


def _is_too_short(time: Floats, planet: Planet) -> bool:
    """Say whether a real event leaves too little baseline for a useful trial."""
    if not planet.orbit.during(time).any():  # there is nothing to divide out
        return False
    try:
        return place(time, planet).duration < _SHORTEST_USEFUL * planet.orbit.duration
    except InputError:
        return True


def _without_event(
    grid: Grid, planet: Planet, event: Event, late: Chain, duration: float | None
) -> tuple[Grid, Ints, Placement]:
    """Divide out the real event; give the grid, its usable times and their room."""
    grid = residuals.divided(grid, residuals.fitted_event(grid, planet, late))
    seen = np.isfinite(grid.flux).any(axis=0)
    used = np.flatnonzero(seen & ~in_unfitted_events(grid.time, planet))
    room = residuals.place_across(grid.time[used], planet, event, duration)
    flag(
        "injected-into-residuals",
        f"The baseline is too short to hold another {planet.event}, so the fitted one "
        "was divided out, and the trial events are injected into the residuals. Any "
        "systematics that have the real event's shape were removed with it, and are "
        "not tested.",
        severity="note",
    )
    return grid, used, room
