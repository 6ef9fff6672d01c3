"""Searching the white light curve for an event that is not where it was predicted.

A flexible noise model takes up a mistimed event, and then measures no depth at the
predicted time. So each trial time is judged under its own best model of the noise.
"""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.event.geometry import orbits_of
from bss_plugin.fitting.event.lightcurve import Event, template
from bss_plugin.fitting.event.orbit import Orbit
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.noise import priors, processes
from bss_plugin.fitting.noise.bases import from_times
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.solve.plain import NOISE_FLOOR, fit_plain
from bss_plugin.fitting.sources.principal import principal_axes
from bss_plugin.fitting.sources.scatter import point_scatter

_REACH = 2.0  # durations each way
_STEP = 0.05  # durations; about half of ingress, from where the solver can go on
_FINE_STEPS = 4  # within one step of the prediction, where the event most likely is
_STRETCHES = (1.0, 0.85, 1.18, 0.7, 1.4)  # of the duration, the given one first
# The tempered log evidence by which a trial must beat the prediction. It pays for some
# 50 independent trials, and for odds of 20 to 1 that an ephemeris is nearly right.
_DECISIVE = 7.0
_FEWEST = 3  # samples inside a trial event, and outside it
# A trial that covers under this share of the prediction's samples could fit an outlier.
_LEAST_COVERED = 0.3
_KERNEL_STRIDE = 3  # a third of the fit's kernels is enough to judge a trial by
_AMPLITUDE_STEP = 3.0  # likewise for their amplitudes
# So many colours are taken out, if their variance is this many times the noise's.
_MOST_COLOURS, _STRONG_COLOUR = 4, 10.0
_FINE_SAMPLES = 401  # of the one template from which all trials are interpolated
_FLAT = 1e-12  # the prior precision of an amplitude that is free


def search(
    curves: Curves, parameters: Parameters, orbit: Ints, run: Ints
) -> tuple[Event, tuple[str, ...]]:
    """Look for each planet's event within two durations of its predicted time.

    Parameters
    ----------
    curves : Curves
        Relative fluxes, binned to a few hundred samples.
    parameters : Parameters
        Only the geometry that is free may move.
    orbit, run : ndarray, (time,)
        Labels of the stretches between occultations, and between any gaps.

    Returns
    -------
    event : Event
        The first guess, with each orbit moved to where its event was clearly found.
    moved : tuple of str
        The names of the geometry that moved further than a catalogue could be off.
    """
    flux, trends = _white_light(curves), _trends(curves.time, orbit, run)
    trends = np.vstack([trends, _colours(curves, flux)])
    # Two samples apart as well, since scans in opposite directions differ in level.
    step = min(np.median(np.abs(flux[lag:] - flux[:-lag])) for lag in (1, 2))
    white = (flux - 1) / (step + NOISE_FLOOR)
    orbits, moved = orbits_of(parameters.start), []
    for prefix, given in orbits.items():
        if f"{prefix}t0" not in parameters.free:
            continue
        stretchable = {f"{prefix}a_rs", f"{prefix}inc"} <= set(parameters.free)
        others = [template(o, curves.time) for p, o in orbits.items() if p != prefix]
        free = np.vstack([np.ones(len(white)), *others])
        shift, stretch = _best_trial(white, curves, given, free, trends, stretchable)
        found = replace(given, t0=given.t0 + shift)
        if shift:
            moved.append(f"{prefix}t0")
        if stretch != 1:
            found = found.lasting(stretch * given.duration, given.impact)
            moved.append(f"{prefix}a_rs")
        orbits[prefix] = found
    start = parameters.start
    companions = [replace(c, orbit=orbits[f"{c.name}_"]) for c in start.companions]
    event = replace(start, orbit=orbits[""], companions=tuple(companions))
    if parameters.free:
        grey = Curves(curves.time, flux[None], curves.exposure)
        event = _refined(event, parameters.free, grey, white, trends)
    return event, tuple(moved)


def _refined(
    event: Event, free: tuple[str, ...], grey: Curves, white: Floats, trends: Floats
) -> Event:
    """Fit the geometry to the white light, and keep it if it is decisively better.

    The fit of the sources starts from here, and is linear only about a good start.
    ``white`` is the one curve of ``grey``, in units of its noise.
    """
    mean = event.mean_channel(float(np.median(event.depth)))
    given = fit_plain(grey, Parameters(mean), trends[:1]).event
    fitted = fit_plain(grey, Parameters(given, free), trends[:1], given).event
    trials = np.vstack([e.flux(grey.time, grey.exposure) - 1 for e in (given, fitted)])
    level, duration = np.ones((1, len(white))), event.orbit.duration
    before, after = _evidence(white, grey.time, duration, trials, level, trends)
    if priors.TEMPERING * (after - before) < _DECISIVE:
        return event
    return replace(event, orbit=fitted.orbit, companions=fitted.companions)


def _white_light(curves: Curves) -> Floats:
    """Average the channels by their weights, giving a relative flux (time,)."""
    flux = curves.flux / np.nanmean(curves.flux, axis=1, keepdims=True) - 1
    steps = np.ma.masked_invalid(np.abs(np.diff(flux)))
    scatter = np.ma.median(steps, axis=1).filled(np.inf) + NOISE_FLOOR
    weight = np.where(np.isfinite(flux), scatter[:, None] ** -2.0, 0.0)
    return 1 + np.nansum(weight * flux, axis=0) / (weight.sum(axis=0) + NOISE_FLOOR)


def _colours(curves: Curves, white: Floats) -> Floats:
    """Give the leading ways in which channels differ from ``white``, (row, time).

    The event is nearly the same in all channels, so these are systematics, of which
    the white light has a share too. Each has unit variance.
    """
    colours = np.nan_to_num(curves.flux / np.nanmean(curves.flux, 1)[:, None] - white)
    colours -= colours.mean(axis=1, keepdims=True)
    colours /= point_scatter(colours)[:, None]
    variances, axes = principal_axes(colours)
    strong = np.flatnonzero(variances[:_MOST_COLOURS] > _STRONG_COLOUR)
    return axes[:, strong].T @ colours / np.sqrt(variances[strong])[:, None]


def _trends(time: Floats, orbit: Ints, run: Ints) -> Floats:
    """Give the columns of the usual bases, (column, time), each times its usual width.

    The first is the slope.
    """
    rows = []
    for basis in from_times(time, orbit, run):
        widths = np.sqrt(np.mean(basis.members**2, axis=0))
        rows += list((basis.basis * widths[:, None])[widths > 0])
    return np.array(rows)


def _best_trial(
    white: Floats,
    curves: Curves,
    orbit: Orbit,
    free: Floats,
    trends: Floats,
    stretchable: bool,
) -> tuple[float, float]:
    """Give the shift (days) and the stretch of the event, or 0 and 1 if in doubt."""
    count = int(min(_REACH, orbit.period / orbit.duration / 4) / _STEP)
    near = np.arange(-_FINE_STEPS, _FINE_STEPS + 1) / _FINE_STEPS
    steps = np.union1d(np.arange(-count, count + 1), near)
    stretches = _STRETCHES if stretchable else _STRETCHES[:1]
    step, stretch = (each.ravel() for each in np.meshgrid(steps, stretches))
    shift = step * _STEP * orbit.duration
    fine = orbit.duration * np.linspace(-1, 1, _FINE_SAMPLES)
    shape = template(orbit, orbit.centre + fine, float(np.median(curves.exposure)))
    offset = (orbit.offset(curves.time) - shift[:, None]) / stretch[:, None]
    trials = -np.interp(offset, fine, shape)
    inside = np.count_nonzero(trials, axis=1)
    possible = (inside >= _FEWEST) & (len(white) - inside >= _FEWEST)
    predicted = possible & (step == 0) & (stretch == 1)
    if not predicted.any():
        return 0.0, 1.0
    possible &= inside >= _LEAST_COVERED * inside[predicted][0]
    evidence = _evidence(white, curves.time, orbit.duration, trials, free, trends)
    score = np.where(possible, priors.TEMPERING * evidence, -np.inf)
    best = score.argmax()
    # Within one step the solver needs no help, so all of that counts as predicted.
    if score[best] < score[(np.abs(step) <= 1) & (stretch == 1)].max() + _DECISIVE:
        return 0.0, 1.0
    # The duration stays as given, unless the data are as sure about it.
    shifted = np.where(stretch == 1, score, -np.inf).argmax()
    if score[best] < score[shifted] + _DECISIVE:
        best = shifted
    return float(shift[best]), float(stretch[best])


def _evidence(
    white: Floats,
    time: Floats,
    duration: float,
    trials: Floats,
    free: Floats,
    trends: Floats,
) -> Floats:
    """Give each trial's log evidence under its best noise model: equation (5).

    Parameters
    ----------
    white : ndarray, (time,)
        The light curve, in units of its white noise.
    time : ndarray, (time,)
    duration : float
        Both in days.
    trials : ndarray, (trial, time)
        Dips, whose amplitudes must be positive.
    free, trends : ndarray, (column, time)
        Series with free amplitudes, and ones that the noise may or may not hold.

    Returns
    -------
    ndarray, (trial,)
    """
    size, ones = max(float(white.std()), 1.0), np.ones(len(time))
    kernels = processes.kernels(time, duration, (), float(np.ptp(time)))
    amplitudes = processes.amplitude_grid(0.5, 2 * size, _AMPLITUDE_STEP)
    models = [processes.WHITE.process(ones, 0.0)]
    models += [
        k.process(ones, a) for k in kernels[::_KERNEL_STRIDE] for a in amplitudes
    ]
    columns = np.ascontiguousarray(np.vstack([free, size * trends, white, trials]).T)
    precision = np.repeat([_FLAT, 1.0], [len(free), len(trends)])
    best = np.full(len(trials), -np.inf)
    for process in models:
        design, series = np.split(process.whiten(columns), [len(precision)], axis=1)
        gram, cross = design.T @ design + np.diag(precision), design.T @ series
        gram += _FLAT * np.diag(gram.diagonal())  # without noise, it can be singular
        products, squares = series[:, 0] @ series, np.sum(series**2, axis=0)
        for used in (len(free), len(precision)):  # without the trends, and with them
            factor = np.linalg.cholesky(gram[:used, :used])
            fitted = np.linalg.solve(factor, cross[:used])
            product = products - fitted[:, 0] @ fitted
            square = np.maximum(squares - np.sum(fitted**2, axis=0), _FLAT * squares)
            explained = np.maximum(product[1:], 0) ** 2 / (square[1:] + _FLAT)
            misfit = np.maximum(square[0] - explained, _FLAT * square[0] + _FLAT)
            logdet = (
                np.log(process.diagonal).sum() + 2 * np.log(factor.diagonal()).sum()
            )
            dof = len(time) - len(free) - 1
            best = np.maximum(best, -(logdet + dof * np.log(misfit)) / 2)
    return best
