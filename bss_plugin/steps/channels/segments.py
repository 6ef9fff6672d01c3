"""What ``separate``, ``classify`` and ``correct`` do where channels are segments."""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.data.components import Components, NoiseModel
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.planet import Planet
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.lightcurve import template
from bss_plugin.fitting.folding import repetition
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.steps.channels.interface import Channels, Reduction, Request

_FEWEST = 4
_MOST_COMPONENTS = 2  # each further one adds noise to the filter
_FALSE_ALARM = 1e-3
_CLEARLY_WORSE = 1.1  # a ratio of scatters


class Segments(Channels):
    """Stretches of one series, a period apart. See `Channels` for the methods."""

    before_fit = "stitch"
    tests_event = False  # correct tests the signal, without bias

    def usable(self, grid: Grid) -> Bools:
        """Mark the times at which any segment has data."""
        return np.isfinite(grid.flux).sum(axis=0) > 0

    def reduce(self, grid: Grid, used: Bools, request: Request) -> Reduction:
        """Give the segments, with the signal in them."""
        return Reduction(*_reduced(grid.cut(times=used), request.rank))

    def reference(self, components: Components, planet: Planet | None) -> Floats:
        """Give the planet's event or, with no planet, the mean fold."""
        return _reference(components, planet)

    def correct(
        self,
        grid: Grid,
        components: Components,
        planet: Planet | None,
        method: str,
        scaling: str,
    ) -> tuple[Grid, NoiseModel]:
        """Keep the repeating signal alone."""
        return _filtered(grid, components, planet, method)


def _reduced(grid: Grid, rank: int | str) -> tuple[Floats, Floats, Floats]:
    """Give the segments without gaps, the axes to keep, and each one's noise."""
    x, count = repetition.filled(grid.flux), len(grid.flux)
    if count < _FEWEST:
        flag(
            "too-few-events",
            f"Separation needs {_FEWEST} events or segments, and the data give "
            f"{count}. The filtered curve is therefore just their mean. It includes "
            "their noise, and is no evidence of a signal. The fit is not affected.",
        )
        return x, np.full((count, 1), count**-0.5), np.ones(count)
    if rank == 0:
        raise InputError(
            "A rank of 0 would leave no component for the signal. Raise separate.rank."
        )
    noise = np.nanstd(grid.flux - repetition.mean_fold(grid.flux), axis=1)
    noise = np.maximum(noise, np.median(noise) / 2 or 1.0)
    variances, axes = principal_axes((x - x.mean(axis=1)[:, None]) / noise[:, None])
    possible = int(np.sum(variances > 1e-13 * variances[0]))
    wanted = {"auto": _MOST_COMPONENTS, "full": possible}
    keep = min(wanted[rank] if isinstance(rank, str) else rank, possible)
    return x, axes[:, :keep], noise


def _reference(components: Components, planet: Planet | None) -> Floats:
    """Give what the signal should look like: the planet's event, or the mean fold."""
    if planet is None:
        return components.mixing.mean(axis=0) @ components.sources
    return -template(planet.orbit, components.time)


def _filtered(
    grid: Grid, components: Components, planet: Planet | None, method: str
) -> tuple[Grid, NoiseModel]:
    """Keep the repeating signal of each segment, as the other segments show it."""
    if method not in ("auto", "filter"):
        raise InputError(
            "Segments are not simultaneous, so they share no systematics to model. "
            'Set correct.method to "filter".'
        )
    if not (event := components.labelled("astrophysical")):
        raise InputError(
            "No component is labelled astrophysical, so the filter would keep nothing."
        )
    x, meta = grid.flux - 1, dict(grid.meta)
    trials = meta.get("folding", {}).get("trials", 1)
    # A period that was searched for is always tested: noise always offers one.
    if tested := len(x) >= _FEWEST or trials > 1:
        shape = None if planet is None else _reference(components, planet)
        meta["false_alarm"] = min(trials * repetition.false_alarm(x, shape), 1.0)
    if tested and not _repeats(meta["false_alarm"]):
        signal = np.zeros_like(x)
    elif len(x) < _FEWEST:
        signal = np.tile(repetition.mean_fold(x), (len(x), 1))
    else:
        signal = _signal(x, components, event)
    rest = [k for k in range(len(components.sources)) if k not in event]
    made = grid.with_columns(corrected=1 + signal, systematics=x - signal)
    model = NoiseModel("filter", "held-out", tuple(rest), components.mixing[:, rest])
    return replace(made, meta=meta), model


def _repeats(chance: float) -> bool:
    if chance > _FALSE_ALARM:
        flag(
            "no-repeating-signal",
            "Noise could make the segments agree as well as they do (false-alarm "
            f"probability {chance:.2g}, allowing for any search of periods), so the "
            "filtered curve is flat. A fit is not affected, and can measure a fainter "
            "event. Check the period, or give it if it is known.",
        )
    return chance <= _FALSE_ALARM


def _signal(x: Floats, components: Components, event: list[int]) -> Floats:
    demixing = components.demixing
    if components.ensemble is not None:
        demixing = components.ensemble.mean(axis=0)
    weights = components.mixing[:, event].mean(axis=0) @ demixing[event]
    signal = repetition.held_out(x, weights)
    plain = repetition.held_out(x, np.ones(len(x)))
    ours, theirs = (1e6 * np.sqrt(np.nanmean((x - s) ** 2)) for s in (signal, plain))
    flag(
        "filter-scatter",
        f"The segments scatter by {ours:.0f} ppm about the filtered curves, and by "
        f"{theirs:.0f} ppm about the plain mean of the other segments.",
        severity="note",
    )
    if ours <= _CLEARLY_WORSE * theirs:
        return signal
    by_hand = components.classes is not None and any(components.classes["overridden"])
    flag(
        "poor-filter",
        "The components labelled astrophysical hold only part of the signal: they "
        "predict each segment clearly worse than the plain mean of the other segments "
        "does. "
        + (
            "They are used anyway, as you labelled them."
            if by_hand
            else "That mean is used instead."
        )
        + " A fit is not affected. Try separate.rank = 1.",
        severity="warning" if by_hand else "note",
    )
    return signal if by_hand else plain
