"""Bases with Gaussian priors: the candidates for B in equation (4) of the model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors

_TINY = 1e-14  # keeps a constant column from dividing by zero
_RAMP_SCALES = 5  # exponentials sampled between neighbouring time scales of a grid
_RAMP_COLUMNS = 3  # principal components that stand for them


@dataclass(frozen=True)
class Basis:
    """Alternatives of one kind, of which a source has at most one.

    Attributes
    ----------
    name : str
        What to call it in a result.
    basis : ndarray, (column, time)
    members : ndarray, (member, column)
        For each alternative, the prior width of every column's coefficient, up to a
        common amplitude.
    prior : float
        The probability that a source has any of them.
    shared : bool
        Whether they affect all channels, and so cannot be the fault of one.
    vague : bool
        Whether they can mimic any slow change, as a process can.
    measured : bool
        Whether no random drift can pass for them: regressors, the scan direction, and
        what repeats in every orbit.
    """

    name: str
    basis: Floats
    members: Floats
    prior: float
    shared: bool = False
    vague: bool = False
    measured: bool = False


def make_basis(
    name: str, basis: ArrayLike, prior: float, members: ArrayLike | None = None
) -> Basis:
    """Centre the columns, and scale each member to give a series of unit variance.

    Parameters
    ----------
    name : str
    basis : array_like, (column, time) or (time,)
    prior : float
        The probability that a source has it, in equation (6) of the model.
    members : array_like, (member, column), optional
        Relative prior widths. By default one member has all columns alike.

    Returns
    -------
    Basis
    """
    columns = np.atleast_2d(np.asarray(basis, float))
    columns = columns - columns.mean(axis=1, keepdims=True)
    if members is None:
        members = np.ones((1, len(columns)))
    widths = np.asarray(members, float)
    rms = np.sqrt(widths**2 @ columns.var(axis=1))
    return Basis(name, columns, widths / np.maximum(rms, _TINY)[:, None], prior)


def from_times(time: Floats, orbit: Ints, run: Ints) -> list[Basis]:
    """List the bases that the time stamps suggest.

    Parameters
    ----------
    time : ndarray, (time,)
        Ascending, in days.
    orbit, run : ndarray, (time,)
        Ascending labels of the stretches between occultations, and between any gaps.

    Returns
    -------
    list of Basis
    """
    elapsed = (time - time[0]) / np.ptp(time)
    in_orbits = are_orbits(orbit)
    slope = priors.P_SLOPE_IN_ORBITS if in_orbits else priors.P_SLOPE
    bases = [
        make_basis("slope", elapsed, slope),
        _vague(
            _polynomial(
                "curvature", elapsed, priors.P_CURVATURE, priors.CURVATURE_DEGREE
            )
        ),
        _ramp("settling ramp", elapsed, priors.P_SETTLING_RAMP, priors.SETTLING_SCALES),
        replace(_alternation(time, orbit), measured=True),
    ]
    pauses_within_orbits = np.ptp(run) > np.ptp(orbit)
    if pauses_within_orbits:
        bases.append(_restart(run))
    if in_orbits:
        bases += _of_orbits(time, orbit)
    return bases


def are_orbits(orbit: Ints) -> bool:
    """Say whether the labelled stretches, (time,), are the orbits of one visit."""
    return 2 <= len(np.unique(orbit)) <= priors.MOST_ORBITS


def parities(time: Floats, orbit: Ints) -> Floats:
    """Give signs that alternate within each orbit, and through the visit: (2, time)."""
    # Exposures are counted by the clock, so that a missing one keeps the parity.
    steps = np.diff(time, prepend=time[0])
    count = np.cumsum(np.clip(np.round(steps / np.median(steps)), 1, None))
    in_orbit = count - count[np.searchsorted(orbit, orbit)]
    return (-1.0) ** np.array([in_orbit, np.arange(len(time))])


def _vague(basis: Basis) -> Basis:
    return replace(basis, vague=True)


def _polynomial(name: str, x: Floats, prior: float, degree: int) -> Basis:
    """Make smooth functions of x in [0, 1], from a parabola to a wiggle."""
    order = np.arange(1, degree + 1)
    # Legendre polynomials, each of unit mean square.
    columns = legvander(2 * x - 1, degree).T[1:] * np.sqrt(2 * order + 1)[:, None]
    parabola = np.where(order == 2, 1.0, 0.0)
    quadratic = np.where(order <= 2, 1.0, 0.0)
    taper = priors.TAPER ** np.maximum(order - 2, 0)
    tapered = np.where(order <= priors.TAPERED_DEGREE, taper, 0.0)
    wiggle = np.exp(-((order / (priors.ROLL_OFF * degree)) ** 2))
    return make_basis(name, columns, prior, [parabola, quadratic, tapered, wiggle])


def _ramp(name: str, x: Floats, prior: float, grid: tuple[float, float, int]) -> Basis:
    """Make exponentials in x of any time scale on a grid (least, most, count).

    A time scale is not linear, so it cannot be integrated out. Instead each member
    holds the principal components of the exponentials about one scale of the grid.
    """
    scales = np.geomspace(*grid)
    nearby = (scales[1] / scales[0]) ** np.linspace(-0.5, 0.5, _RAMP_SCALES)
    curves = np.exp(-x / np.outer(scales, nearby)[..., None])  # (scale, nearby, time)
    curves -= curves.mean(axis=2, keepdims=True)
    _, sizes, components = np.linalg.svd(curves, full_matrices=False)
    members = block_diag(*sizes[:, :_RAMP_COLUMNS])
    columns = components[:, :_RAMP_COLUMNS].reshape(-1, len(x))
    return make_basis(name, columns, prior, members)


def _restart(run: Ints) -> Basis:
    """Make the decay of the first few samples after each pause."""
    since = np.arange(len(run)) - np.searchsorted(run, run)
    decays = np.exp(-since / np.array(priors.RESTART_SCALES)[:, None])
    name = "restart after a pause"
    return make_basis(name, decays, priors.P_RESTART, priors.RESTART_MEMBERS)


def _per_orbit(values: Floats, orbit: Ints) -> Floats:
    """Give a copy of (time,) for each orbit, zero outside it: (orbit, time)."""
    return np.where(orbit == np.unique(orbit)[:, None], values, 0.0)


def _alternation(time: Floats, orbit: Ints) -> Basis:
    """Make forward and reverse scans, counted through the visit or in each orbit."""
    name = "alternating scans"
    within_orbit, through_visit = parities(time, orbit)
    if len(np.unique(orbit)) > priors.MOST_ORBITS:
        return make_basis(name, within_orbit, priors.P_ALTERNATION_MANY_ORBITS)
    each_orbit = _per_orbit(within_orbit, orbit)
    columns = np.vstack([within_orbit, through_visit, each_orbit])
    members = block_diag(1, 1, np.ones(len(each_orbit)))
    return make_basis(name, columns, priors.P_ALTERNATION, members)


def _of_orbits(time: Floats, orbit: Ints) -> list[Basis]:
    """List the bases of a telescope whose target is occulted in each orbit."""
    since = time - time[np.searchsorted(orbit, orbit)]
    since /= since.max()
    offsets = _per_orbit(np.ones(len(time)), orbit)
    lines = np.vstack([offsets, _per_orbit(since - 0.5, orbit)])
    line_members = np.repeat(priors.ORBIT_OFFSET_MEMBERS, len(offsets), axis=1)
    decays = np.exp(-since / np.array(priors.FIRST_RAMP_SCALES)[:, None])
    first_two = [np.where(orbit == at, decays, 0.0) for at in np.unique(orbit)[:2]]
    phase = _orbit_phase(time, orbit)
    repeating = [
        _polynomial(
            "orbit phase", phase, priors.P_ORBIT_PHASE, priors.ORBIT_PHASE_DEGREE
        ),
        _ramp("orbit ramp", since, priors.P_ORBIT_RAMP, priors.ORBIT_RAMP_SCALES),
    ]
    measured = len(offsets) >= priors.REPEATING_ORBITS
    return [
        _vague(
            make_basis("orbit offsets", lines, priors.P_ORBIT_OFFSETS, line_members)
        ),
        *(replace(basis, measured=measured) for basis in repeating),
        make_basis(
            "first orbits' ramps",
            np.vstack(first_two),
            priors.P_FIRST_RAMPS,
            priors.FIRST_RAMP_MEMBERS,
        ),
    ]


def _orbit_phase(time: Floats, orbit: Ints) -> Floats:
    """Give the place in the telescope's orbit, scaled to run from 0 to 1."""
    labels, index = np.unique(orbit, return_inverse=True)
    starts = np.array([time[orbit == label][0] for label in labels])
    ends = np.array([time[orbit == label][-1] for label in labels])
    intervals = np.concatenate([np.diff(starts), np.diff(ends)])
    turns = np.maximum(np.round(intervals / priors.LOW_ORBIT_PERIOD), 1)
    period = np.median(intervals / turns)
    if abs(period / priors.LOW_ORBIT_PERIOD - 1) < priors.LOW_ORBIT_TOLERANCE:
        # The phase wraps opposite the longest stretch, during the occultation.
        middle = (starts + ends)[np.argmax(ends - starts)] / 2
        phase = (time - middle + period / 2) % period
    else:  # not a low orbit: count from the start of each stretch
        phase = time - starts[index]
    return (phase - phase.min()) / np.ptp(phase)
