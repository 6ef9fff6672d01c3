"""Where a planet's event falls among the times of an observation, in words."""

from collections.abc import Iterator

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.data.planet import Planet
from bss_plugin.steps.event import other_event

_STRIP = 64  # characters across which the times are drawn
_HOURS = 24.0  # in a day


def describe(time: Floats, planet: Planet) -> Iterator[str]:
    """Give lines that place the event among ascending times, (time,), in days."""
    orbit, event = planet.orbit, planet.event
    during, offset = orbit.during(time), orbit.offset(time)
    yield (
        f"The {len(time)} times to be fitted run from {time[0]:.5f} to "
        f"{time[-1]:.5f}. The {event} lasts {_HOURS * orbit.duration:.2f} hours."
    )
    nearest = np.abs(offset).argmin()
    middle = time[nearest] - offset[nearest]
    cycles = np.unique(np.round((time - offset - middle)[during] / planet.period))
    if len(cycles) == 0:
        side = "before" if offset[nearest] > 0 else "after"
        yield (
            f"  No {event} falls in the data. The nearest is centred on {middle:.5f}, "
            f"{_HOURS * abs(offset[nearest]):.2f} hours {side} any data."
        )
    elif len(cycles) == 1:
        before, after = np.sum(time[~during] < middle), np.sum(time[~during] > middle)
        yield (
            f"  It is centred on {middle:.5f}. There are {before} times before it, "
            f"{during.sum()} during it and {after} after it."
        )
    else:
        yield f"  There are {during.sum()} times in {len(cycles)} {event}s."
    if len(cycles):
        yield f"  |{_strip(time, during)}|"
        yield f"  Time runs to the right; # is in the {event}, and o is outside it."
    other = other_event(planet)
    if count := other.orbit.during(time).sum():
        yield f"  The planet's {other.event} is in the data, and holds {count} times."
        if len(cycles) <= 1:  # a survey's long light curve always holds both
            yield "  To fit the whole orbit, name the step file phase-curve."


def _strip(time: Floats, during: Bools) -> str:
    """Draw the times in a row of characters, which is blank where there are none."""
    # More characters than times would show gaps in an evenly sampled series.
    width = min(_STRIP, len(time))
    place = np.interp(time, time[[0, -1]], [0, width - 1]).round().astype(int)
    marks = np.full(width, " ")
    marks[place] = "o"
    marks[place[during]] = "#"
    return "".join(marks)
