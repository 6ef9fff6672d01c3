"""Signs that a fit has missed the event: a bound reached, or a dip taken for noise."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.plausibility import likely_cause
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.solve.gauss_newton import DEEPEST
from bss_plugin.fitting.solve.solution import Solution
from bss_plugin.steps.fit.products import Outcome
from bss_plugin.steps.observation import MIN_SAMPLES
from bss_plugin.steps.problem import Problem

_AT_BOUND = 1e-3  # of the range between the bounds
_BINS = 150  # of the white light curve, which resolve the ingress of any long dip
_TREND_DEGREE = 4  # takes up smooth systematics, which a wide dip would resemble
_CENTRES, _WIDTHS = 100, 24  # of the trial dips
_INGRESSES = (0.1, 0.25)  # as shares of the whole dip
_FEWEST = 4  # bins inside a dip, and outside it
# A dip counts if it explains this share of what the trend leaves. Random walks and
# ramps seldom give over two thirds.
_EXPLAINED = 0.85
_MATTERS = 0.25  # of the fitted dip; spot crossings and a wrong ingress leave less
_CLEAR = 4.0  # times the error of the mean depth
_REACH, _LEAST_REACH = 3.0, 0.25  # durations, and days, searched about a folded event


class _Dip(NamedTuple):
    """A trapezoid, with times in days, and its share of the variance."""

    explained: float
    depth: float
    centre: float
    width: float


def flag_missed(problem: Problem, outcome: Outcome) -> None:
    """Flag a fit that stopped at a bound, or that left an event to the noise model."""
    cause = likely_cause(problem.planet)
    if names := _at_bounds(problem, outcome.solution):
        flag(
            "at-bound",
            f"The fit stopped at the limit of {' and '.join(names)}, so the depths and "
            f"their errors do not hold. {cause}",
        )
    curves, event = problem.curves, outcome.solution.event
    rise = _rise(*_white_light(curves.time, curves.flux, event))
    left = event.flux(curves.time, curves.exposure)
    np.divide(curves.flux, left, out=left)
    dip = _best_dip(*_white_light(curves.time, left, event))
    error = np.sqrt(outcome.covariance.mean())
    # Errors that have grown to hold the dip do not excuse one as deep as the event.
    least = max(_MATTERS * event.dip.mean(), min(_CLEAR * error, event.dip.mean()), 0)
    if rise and -rise.depth > max(event.dip.mean(), error):
        flag(
            "event-in-noise",
            f"The light rises by {-1e6 * rise.depth:.0f} ppm for {24 * rise.width:.1f} "
            "hours, like an event upside down. The flux may be in magnitudes.",
        )
    elif dip.explained > _EXPLAINED and dip.depth > least:
        flag(
            "event-in-noise",
            f"A dip of {1e6 * dip.depth:.0f} ppm and {24 * dip.width:.1f} hours, "
            f"{24 * dip.centre:+.1f} hours from the fitted event, was treated as "
            f"noise. It may be the event itself, or another planet's. {cause}",
        )


def _at_bounds(problem: Problem, solution: Solution) -> list[str]:
    names = ["the depth"] if solution.event.depth.max() >= DEEPEST else []
    # An orbit that was held in the last fit may have reached a bound in the first.
    for parameters in (problem.parameters, solution.parameters):
        geometry = replace(parameters.geometry, limits=None)
        gaps = np.abs(geometry.bounds - geometry.coordinates(solution.event))
        reached = gaps < _AT_BOUND * np.ptp(geometry.bounds, axis=0)
        for name, (low, high) in zip(geometry.free, reached.T, strict=True):
            # The lower bound of inc is a central transit, which is as good as any.
            if high or (low and not name.endswith("inc")):
                names.append(name)
    return list(dict.fromkeys(names))


def _white_light(time: Floats, flux: Floats, event: Event) -> tuple[Floats, Floats]:
    """Bin the mean of fluxes (channel, time) against days from the event."""
    orbit, total, channels = event.orbit, np.zeros(len(time)), np.zeros(len(time))
    for row in flux:  # one at a time, since there may be thousands
        if (seen := np.isfinite(row)).any():
            total[seen] += row[seen] / row[seen].mean()
            channels += seen
    white = total / np.where(channels > 0, channels, np.nan)
    offset, used = orbit.offset(time), np.isfinite(white)
    cycle = np.round((time - offset - orbit.centre) / orbit.period)
    if np.ptp(time) < orbit.period:
        offset = offset + orbit.period * (cycle - cycle[np.abs(offset).argmin()])
    else:
        if not event.model.whole_orbit:
            reach = max(_REACH * orbit.duration, _LEAST_REACH)
            used &= np.abs(offset) < min(reach, orbit.period / 4)
        for each in np.unique(cycle[used]):
            white[cycle == each] /= np.median(white[used & (cycle == each)])
    count, edges = np.histogram(offset[used], _BINS)
    sums = (
        np.histogram(offset[used], edges, weights=v[used])[0] for v in (offset, white)
    )
    offset, white = (each[count > 0] / count[count > 0] for each in sums)
    return offset, white


def _rise(time: Floats, flux: Floats) -> _Dip | None:
    """Find an event that is upside down, beside a straight trend and a curved one.

    Beside a curved trend alone, a wide rise can stand in for a V-shaped transit.
    """
    for degree in (1, _TREND_DEGREE):
        found = _best_dip(time, flux, degree)
        if found.explained < _EXPLAINED or found.depth > 0:
            return None
    return found


def _best_dip(time: Floats, flux: Floats, degree: int = _TREND_DEGREE) -> _Dip:
    """Find the trapezoid, of either sign, that best fits a curve beside a trend."""
    best = _Dip(0.0, 0.0, 0.0, 0.0)
    if len(time) < MIN_SAMPLES:
        return best
    span = np.ptp(time)
    powers = np.polynomial.legendre.legvander(2 * (time - time[0]) / span - 1, degree)
    trend = np.linalg.qr(powers)[0]
    flux = flux - trend @ (trend.T @ flux)
    centres = np.linspace(time[0], time[-1], _CENTRES)
    distance = np.abs(time - centres[:, None])
    for width in span * np.geomspace(0.04, 0.9, _WIDTHS):
        for ingress in _INGRESSES:
            shapes = np.clip((width / 2 - distance) / (ingress * width), 0, 1)
            inside = np.sum(shapes > 0, axis=1)
            # With baseline on one side only, a dip is a jump, as instruments make.
            whole = (shapes[:, 0] == 0) & (shapes[:, -1] == 0)
            whole &= (inside >= _FEWEST) & (len(time) - inside >= _FEWEST)
            shapes = shapes[whole] - shapes[whole] @ trend @ trend.T
            along = -shapes @ flux
            depths = along / np.sum(shapes**2, axis=1)
            gains = depths * along
            if len(gains) and gains.max() > best.explained * (flux @ flux):
                at = gains.argmax()
                best = _Dip(
                    gains[at] / (flux @ flux), depths[at], centres[whole][at], width
                )
    return best
