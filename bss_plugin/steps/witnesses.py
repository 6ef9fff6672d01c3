"""All that holds the systematics but not the event, as regressors for the fit."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.grid import Grid
from bss_plugin.data.witnesses import records_at
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import free_limb
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.sources.binning import Bins
from bss_plugin.fitting.sources.fit import Sampling, Witnesses
from bss_plugin.fitting.sources.jacobian import mean_jacobian
from bss_plugin.fitting.sources.missing import completed
from bss_plugin.fitting.sources.witnesses import Pixels, as_regressors, summed
from bss_plugin.separation import Separation
from bss_plugin.steps.scans import scan_direction

WITNESS = "witness"
_FEWEST = 4  # with fewer witnesses, their noise cannot be told from their sources
_LEAST_SHARE_SEEN = 0.7  # of the samples

# Takes the labels of the runs, (time,), and gives a function that separates series.
SeparatorMaker = Callable[[Ints], Callable[[Floats], Separation]]


def witnessed(
    grid: Grid, curves: Curves, event: Event, separator: SeparatorMaker
) -> dict[str, Floats] | None:
    """Separate the sources that the input's own channels show.

    Parameters
    ----------
    grid : Grid
        The binned light curves, whose ``meta`` holds what `bin` kept.
    curves : Curves
        The same, for the core.
    event : Event
        A first fit.
    separator : callable

    Returns
    -------
    dict or None
        ``strong`` (source, time) has the sources that are measured so well as to serve
        as regressors, each of unit variance. ``weak`` (source, time) has the others,
        each with unit noise in one of the fit's bins of time. ``strong_leak`` and
        ``weak_leak`` are (source, source): the covariance of the depth that the
        planet's fine structure puts into them. ``bins`` has the first sample of each
        bin of time. None if there are no such sources.
    """
    runs = sampling.runs(grid.time)
    bins = Bins.of(grid.time, runs, event.orbit.duration)
    if (pixels := _pixels(grid, bins)) is None:
        return None
    known = [bins.mean(series) for series in scan_direction(grid).values()]
    template = bins.mean(event.template(curves.time, curves.exposure))
    residual = completed(bins.mean(curves.residual(event)))
    limb = free_limb(grid.wavelength, event.law) if event.model.limb_darkened else None
    jacobian = mean_jacobian(Parameters(event, (), limb), event, curves)
    found = summed(pixels, residual, template, bins.mean(jacobian), known)
    if not len(found.series):
        return None
    is_strong = as_regressors(found.series)
    strong, weak = np.eye(len(is_strong))[is_strong], np.eye(len(is_strong))[~is_strong]
    strong = separator(bins.first(runs))(strong @ found.series).demixing @ strong
    strong /= (strong @ found.series).std(axis=1, keepdims=True)
    # A regressor's own noise brings some of the event's shape with it too.
    noise = np.eye(len(is_strong)) / (len(template) * template.var())
    return {
        "strong": bins.spread(strong @ found.series),
        "strong_leak": strong @ (found.leak + noise) @ strong.T,
        "weak": bins.spread(weak @ found.series),
        "weak_leak": weak @ found.leak @ weak.T,
        "bins": bins.starts,
    }


def with_witnesses(known: Sampling, found: Mapping[str, Any] | None) -> Sampling:
    """Add to what is known of each sample the sources that `witnessed` has found."""
    if found is None:
        return known
    strong, before = found["strong"], len(known.names)
    names = [f"{WITNESS} {number}" for number in range(1, len(strong) + 1)]
    return replace(
        known,
        names=[*known.names, *names],
        regressors=np.concatenate([known.regressors, np.stack([strong, strong], 1)]),
        chances={**known.chances, **dict.fromkeys(names, priors.P_WITNESS)},
        leak=np.pad(found["strong_leak"], (before, 0)),
        witnesses=Witnesses(found["weak"], found["weak_leak"], found["bins"]),
    )


def _pixels(grid: Grid, bins: Bins) -> Pixels | None:
    """Gather the witnesses at these times, averaged in bins of time."""
    parts, groups = [], 0
    for record in records_at(grid.meta, grid.time):
        at = np.minimum(record["time"].searchsorted(grid.time), len(record["time"]) - 1)
        missing = record["time"][at] != grid.time
        values = np.empty((len(record["values"]), len(bins.starts)))
        for row, whole in zip(values, record["values"], strict=True):
            row[:] = bins.mean(np.where(missing, np.nan, whole[at].astype(float)))
        group = groups + np.asarray(record["group"])
        parts.append((values, record["wavelength"], group, record["binned"]))
        groups = group.max() + 1
    if not parts:
        return None
    pixels = Pixels(*(np.concatenate(each) for each in zip(*parts, strict=True)))
    usable = np.isfinite(pixels.values).mean(axis=1) >= _LEAST_SHARE_SEEN
    return pixels.keeping(usable) if usable.sum() >= _FEWEST else None
