"""Gaussian processes on top of white noise, at a cost linear in the samples."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import factorial

import numpy as np
from celerite2 import driver, terms

from bss_plugin._types import Floats
from bss_plugin.fitting.noise import priors

# celerite has the Matern kernel as the limit of a slow cosine; this is its frequency
# times the kernel's time scale.
_MATERN_LIMIT = 1e-3
_TAYLOR_TERMS = 5  # of exp(w^2 / 2), which give two pairs of stable poles


@dataclass(frozen=True)
class Process:
    """White noise plus a process: K in equation (4) of the model, as L D L^T.

    Attributes
    ----------
    name : str
        What to call it in a result.
    amplitude : float
        In units of the white noise, and zero for that noise alone.
    factors : tuple of ndarray
        L, as celerite keeps it (Foreman-Mackey et al. 2017); empty for white noise.
    diagonal : ndarray, (time,)
        D, the variance of each sample given the earlier ones.
    """

    name: str
    amplitude: float
    factors: tuple[Floats, ...]
    diagonal: Floats

    def whiten(self, columns: Floats) -> Floats:
        """Multiply (time, column) by the inverse square root of K."""
        if self.factors:
            solved = driver.solve_lower(*self.factors, columns, columns.copy())
            solved *= 1 / np.sqrt(self.diagonal)[:, None]
            return solved
        return columns / np.sqrt(self.diagonal)[:, None]

    def whiten_transposed(self, white: Floats) -> Floats:
        """Multiply (time, column) by the transpose of that inverse square root."""
        half = white / np.sqrt(self.diagonal)[:, None]
        if self.factors:
            return driver.solve_upper(*self.factors, half, half.copy())
        return half

    def solve(self, columns: Floats) -> Floats:
        """Multiply (time, column) by the inverse of K."""
        return self.whiten_transposed(self.whiten(np.ascontiguousarray(columns)))


@dataclass(frozen=True)
class Kernel:
    """A process of unit variance, as the times and matrices that celerite takes."""

    name: str
    matrices: tuple[Floats, ...] = ()

    def process(self, variance: Floats, amplitude: float) -> Process:
        """Add it, at this amplitude, to white noise of ``variance`` (time,)."""
        if not self.matrices:
            return Process(self.name, 0.0, (), variance)
        time, c, a, u, v = self.matrices
        a, u = variance + amplitude**2 * a, amplitude**2 * u
        d, w = driver.factor(time, c, a, u, v, a.copy(), v.copy())
        return Process(self.name, amplitude, (time, c, u, w), d)


WHITE = Kernel("white")


def process_grid(
    time: Floats,
    variance: Floats,
    duration: float,
    largest: float,
    periods: Sequence[float],
) -> list[Process]:
    """List the candidates for K in equation (4) of the model.

    Parameters
    ----------
    time, variance : ndarray, (time,)
        Ascending times in days, and the relative variance of the white noise.
    duration : float
        That of the event, in days.
    largest : float
        The limit on the amplitude, in units of the white noise.
    periods : sequence of float
        Those of the oscillations seen, in days, the strongest first.

    Returns
    -------
    list of Process
        White noise, then every kernel at each amplitude, from the undetectable up.
    """
    kinds = kernels(time, duration, periods, time[-1] - time[0])
    amplitudes = amplitude_grid(min(1 / np.sqrt(len(time)), largest / 2), largest)
    return [
        WHITE.process(variance, 0.0),
        *(kind.process(variance, a) for a in amplitudes for kind in kinds),
    ]


def kernels(
    time: Floats, duration: float, periods: Sequence[float], span: float
) -> list[Kernel]:
    """List kernels with time scales from a few samples up to ``span``.

    Parameters
    ----------
    time, duration, periods
        As for `process_grid`. Each period adds oscillations that wander in phase.
    span : float
        The longest time over which the noise is seen, in days.

    Returns
    -------
    list of Kernel
        Exponential, Matern 3/2 and Gaussian kernels, then damped oscillators, alone
        and with a drift of the same size.
    """
    time = (time - time[0]) / duration
    shortest = max(
        priors.SHORTEST_SCALE_CADENCES * np.median(np.diff(time)),
        priors.SHORTEST_SCALE_DURATIONS,
    )
    longest = min(span / duration, priors.LONGEST_SCALE_DURATIONS)
    longest = max(longest, priors.LEAST_SCALE_RANGE * shortest)
    kinds = []
    for scale in np.geomspace(shortest, longest, priors.EXPONENTIAL_SCALES):
        kinds.append(("rough process", terms.RealTerm(a=1.0, c=1 / scale)))
    for scale in np.geomspace(shortest, longest, priors.MATERN_SCALES):
        matern = terms.Matern32Term(sigma=1.0, rho=scale, eps=_MATERN_LIMIT / scale)
        kinds.append(("smooth process", matern))
    low, high = longest / np.array(priors.GAUSSIAN_SCALE_DIVISORS)
    for scale in np.geomspace(max(shortest, low), high, priors.GAUSSIAN_SCALES):
        kinds.append(("smooth process", _gaussian(scale)))
    drift = terms.Matern32Term(sigma=1.0, rho=1.0, eps=_MATERN_LIMIT)  # of one duration
    for period in periods[: priors.WANDERING_PERIODS]:
        for quality in priors.QUALITY_FACTORS:
            oscillator = terms.SHOTerm(sigma=1.0, rho=period / duration, Q=quality)
            kinds.append(("wandering oscillation", oscillator))
            # A model has one process, and a fast one must not rule out a slow drift.
            kinds.append(("wandering oscillation", oscillator + drift))
    no_white_noise = np.zeros(len(time))
    return [
        Kernel(name, (time, *term.get_celerite_matrices(time, no_white_noise)))
        for name, term in kinds
    ]


def amplitude_grid(
    smallest: float, largest: float, step: float = priors.PROCESS_AMPLITUDE_STEP
) -> list[float]:
    """List amplitudes from ``smallest`` up to ``largest``, in ratios of ``step``."""
    count = int(np.log(largest / smallest) / np.log(step)) + 1
    return [smallest * step**power for power in range(count)]


def _gaussian(scale: float) -> terms.Term:
    """Approximate the kernel exp(-t^2 / 2 scale^2) by two damped cosines.

    The inverse of its spectrum is cut off after the eighth power of frequency
    (Hartikainen and Sarkka 2010); each pair of poles then gives one term.
    """
    coefficients = np.zeros(2 * _TAYLOR_TERMS - 1)  # in powers of i times frequency
    coefficients[::2] = [(-0.5) ** k / factorial(k) for k in range(_TAYLOR_TERMS)]
    inverse = np.polynomial.Polynomial(coefficients)
    roots = inverse.roots().astype(complex)
    poles = roots[(roots.real < 0) & (roots.imag > 0)]
    residues = 1 / inverse.deriv()(poles)
    residues /= residues.real.sum()
    first, second = (
        terms.ComplexTerm(a=r.real, b=-r.imag, c=-p.real / scale, d=p.imag / scale)
        for r, p in zip(residues, poles, strict=True)
    )
    return first + second
