"""The ``fit`` step on a single light curve, however many events it holds."""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.data.components import Components
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.plausibility import DETECTION
from bss_plugin.data.sampling import cadence
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.geometry import NAMES
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.series.grazing import grazing_misfit
from bss_plugin.fitting.series.rotation import coherent_waves
from bss_plugin.fitting.series.search import REACH, Candidate, search
from bss_plugin.fitting.series.timing import Timing, own_times
from bss_plugin.fitting.series.windows import (
    WindowFit,
    carried_over,
    correct_elsewhere,
    fit_windows,
    window_labels,
)
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.steps.channels import pixels
from bss_plugin.steps.fit.ephemeris import (
    DISAGREE,
    flag_times,
    located,
    timed,
    unmisled,
)
from bss_plugin.steps.fit.orbit import flag_moved
from bss_plugin.steps.fit.products import Outcome
from bss_plugin.steps.observation import MIN_SAMPLES, error_pattern
from bss_plugin.steps.problem import Problem

_MAY_GRAZE = 4.0  # in chi-squared: a grazing transit is not ruled out at 2 sigma
_SHAPE = 5.0  # sigma, below which an event shows nothing of it


def fit_series(problem: Problem, components: Components | None) -> Outcome:
    """Fit the raw flux about each event, beside any pixel sources and regressors."""
    grid, whole, given = problem.grid, problem.curves, problem.parameters
    terms = _terms(grid, components, problem.regressor_rows)
    periods, waves = _rotation(whole, given)
    pattern, terms = error_pattern(grid), np.vstack([terms, waves])

    def part(used: Bools) -> tuple[Curves, Floats, Floats]:
        return whole.at(used), pattern[used], terms[:, used]

    def fit(parameters: Parameters) -> WindowFit:
        label = _labels(whole, parameters)
        used = label >= 0
        return fit_windows(*part(used), label[used], parameters, periods)

    def look(found: WindowFit, prefix: str) -> Candidate:
        if prefix:  # a companion counts only where it passes in the planet's windows
            curves, noise = found.solution.curves, found.noise
        else:
            label = _labels(whole, given, REACH * given.start.orbit.duration)
            curves, variance, regressors = part(label >= 0)
            noise = carried_over(found, curves, variance, regressors, label[label >= 0])
        return search(curves, noise, found.solution.event, given.start, prefix)

    found, parameters = located(fit(given), given, fit, look)
    found, parameters, timing = timed(found, parameters, fit)
    found, parameters = unmisled(found, parameters, fit)
    if (plainer := _without_shape(found, parameters)) is not None:
        found = fit(plainer)
    flag_times(found, given, timing)
    times = tuple(name for name in given.free if name.endswith("t0"))
    flag_moved(found.solution, given.doubting(times))  # those have their own note
    _flag_grazing(found)
    used = _labels(whole, found.solution.parameters) >= 0
    corrected, innovation = np.full((2, *grid.flux.shape), np.nan)
    corrected[0, used] = found.corrected
    residual = found.solution.curves.residual(found.solution.event)[0]
    innovation[0, used] = found.noise.surprise(residual)
    if (rest := np.isfinite(whole.flux[0]) & ~used).sum() >= MIN_SAMPLES:
        corrected[0, rest] = correct_elsewhere(found, *part(rest))
    outcome = _outcome(found, corrected, timing)
    return replace(outcome, curves={"innovation": innovation})


def _labels(curves: Curves, parameters: Parameters, reach: float = 0.0) -> Ints:
    known, label = np.isfinite(curves.flux[0]), np.full(len(curves.time), -1)
    exposure = np.broadcast_to(curves.exposure, known.shape)[known]
    label[known] = window_labels(
        curves.time[known], parameters.start.orbit, exposure, reach
    )
    if (count := np.sum(label >= 0)) < MIN_SAMPLES:
        raise InputError(
            f"Only {count} samples lie in or about an event that has baseline, and "
            f"{MIN_SAMPLES} are needed. Check the planet's t0 and period."
        )
    return label


def _terms(grid: Grid, components: Components | None, terms: Floats) -> Floats:
    if components is None or components.channels != "pixels":
        return terms
    if not np.array_equal(components.time, grid.time):
        raise InputError(
            "The pixels' components come from other times than this light curve. Run "
            "separate after every step that selects."
        )
    return np.vstack([terms, pixels.regressors(components)])


def _rotation(curves: Curves, parameters: Parameters) -> tuple[list[float], Floats]:
    """Find waves (wave, time) that are short enough to show in a window."""
    orbit, step = parameters.start.orbit, cadence(curves.time)
    flux = curves.flux[0]
    outside = np.isfinite(flux) & ~orbit.during(curves.time, step + orbit.duration / 10)
    if outside.sum() < MIN_SAMPLES:
        return [], np.zeros((0, len(flux)))
    longest = min(10 * orbit.duration + 96 * step, float(np.ptp(curves.time)) / 4)
    shortest = max(4 * step, orbit.duration / 10)
    return coherent_waves(curves.time, flux, outside, shortest, longest)


def _without_shape(found: WindowFit, parameters: Parameters) -> Parameters | None:
    """Fix the shape and given time of a faint event, lest they fit the noise."""
    if found.dip[0] > _SHAPE * found.dip[1]:
        return None
    asked = parameters.trusting().free
    if parameters.limb is not None or {"a_rs", "inc"} & set(asked):
        flag(
            "shape-fixed",
            "The event is too faint to show its shape, so the geometry and the limb "
            "darkening stay at their first guesses. The dip depends little on them.",
            severity="note",
        )
    held = ("a_rs", "inc") if "t0" in asked else NAMES
    free = tuple(name for name in parameters.free if name not in held)
    if free == parameters.free and parameters.limb is None:
        return None
    return replace(parameters.with_free(free), limb=None)


def _flag_grazing(found: WindowFit) -> None:
    solution = found.solution
    orbit, free = solution.event.orbit, solution.parameters.free
    if orbit.eclipse or found.dip[0] < DETECTION * found.dip[1]:
        return
    grazes = orbit.impact > 1 - np.sqrt(max(found.depth[0], 0.0))
    unknown = "inc" in solution.parameters.trusting().free
    if not (grazes or (unknown and grazing_misfit(found) < _MAY_GRAZE)):
        return
    how = (
        f"is grazing, with an impact parameter of {orbit.impact:.2f}"
        if grazes
        else "may be grazing, since a V-shaped dip fits it about as well"
    )
    flag(
        "grazing",
        f"The transit {how}. A larger planet that crosses only the star's edge gives "
        "nearly the same light curve, so the depth is poorly known, and may be off by "
        "far more than its error. Quote the dip, which depends much less on this.",
        severity="warning" if "inc" in free else "note",
    )


def _outcome(found: WindowFit, corrected: Floats, timing: Timing | None) -> Outcome:
    time, depths, errors = found.events
    chi2, chance = found.agreement
    widening = np.sqrt(chi2 / (len(depths) - 1)) if chance < DISAGREE else 1.0
    (depth, depth_err), (dip, dip_err) = found.depth, found.dip
    _flag_doubts(found, chance, widening)
    columns = {
        "dip": np.array([dip]),
        "dip_err": np.array([dip_err * widening]),
        "event_time": time[None],
        "event_depth": depths[None],
        "event_depth_err": errors[None],
    }
    if timing is not None and timing.scatter:
        own, own_errors = own_times(found, timing.scatter)
        columns |= {"event_time": own[None], "event_time_err": own_errors[None]}
    meta = {
        "events": {"count": len(time), "chi2": chi2, "p_value": chance},
        "noise_forms": {k: round(p, 2) for k, p in found.forms.items() if p > 0.01},
    }
    return Outcome(
        "windows",
        found.solution.with_depth(np.array([depth])),
        np.array([[(depth_err * widening) ** 2]]),
        corrected,
        meta,
        columns,
    )


def _flag_doubts(found: WindowFit, chance: float, widening: float) -> None:
    if widening > 1:
        flag(
            "events-differ",
            f"The events' depths differ by more than their errors (p = {chance:.1g}), "
            f"so the error of their mean is widened {widening:.1f} times. Look for "
            "spots, flares, another planet or changes in timing.",
            severity="warning" if chance < 0.003 else "note",
        )
    curves, lost = found.solution.curves, np.isnan(found.corrected)
    during = found.solution.event.orbit.during(curves.time)
    many = lost[during].sum() > max(0.1 * during.sum(), 2) or lost.mean() > 0.1
    message = (
        f"{lost.sum()} of the {len(lost)} samples about the events stand out from "
        f"the fit and are masked, {lost[during].sum()} of them in an event."
    )
    if many:
        flag("flares", f"{message} So many may mean that the event has another shape.")
    elif lost.any():
        flag("window-outliers", message, severity="note")
