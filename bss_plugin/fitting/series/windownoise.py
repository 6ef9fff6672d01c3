"""The noise of one long light curve, in windows that are independent of each other.

Each window has its own line and its own noise level. All share one model of the noise,
white plus one process, and the amplitudes of any regressors.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from scipy.special import softmax

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.options import excess_rms, process_prior
from bss_plugin.fitting.noise.processes import (
    WHITE,
    Kernel,
    Process,
    amplitude_grid,
    kernels,
)

MASKED = 1e12  # the relative variance of a sample that is left out
_SEPARATION = 200  # window spans; every kernel has died away over such a gap
# The median absolute second difference of unit white noise, whose variance is 6.
_MEDIAN_SECOND_DIFFERENCE = priors.MEDIAN_SIZE * np.sqrt(6)
_FLAT_PRECISION = 1e-9  # of a free amplitude's prior: flat, but never singular
_TINY_NORM = 1e-300  # a window of one sample has no slope to normalise
# Floors that keep the noise of a noiseless series above zero.
_LEAST_SCALE = 1e-9
_LEAST_WINDOW_VARIANCE = 1e-9
_LEAST_VARIANCE_FACTOR = 1e-12


@dataclass(frozen=True)
class Windows:
    """Times, (time,), cut into windows that begin at ``starts``."""

    time: Floats
    starts: Ints
    duration: float  # sets the time scales of the noise, with the next two
    periods: Sequence[float]
    span: float

    @classmethod
    def of(
        cls, time: Floats, label: Ints, duration: float, periods: Sequence[float] = ()
    ) -> Self:
        """Cut where the label changes; ``duration`` sets the scales of the noise.

        Parameters
        ----------
        time : ndarray, (time,)
            Ascending times in days.
        label : ndarray of int, (time,)
            The window of each sample.
        duration : float
            The length of the event in days.
        periods : sequence of float
            Periods in days at which the noise may oscillate.

        Returns
        -------
        Windows
            One for each run of equal labels.
        """
        starts = np.flatnonzero(np.diff(label, prepend=label[0] - 1))
        span = np.max(np.maximum.reduceat(time, starts) - time[starts])
        return cls(time, starts, duration, periods, float(span))

    @cached_property
    def kernels(self) -> list[Kernel]:
        """The noise kernels, with windows moved so far apart that none links two."""
        shift = _SEPARATION * self.span * self.spread(np.arange(1.0 * len(self.starts)))
        apart = self.time - self.time[0] + shift
        return [WHITE, *kernels(apart, self.duration, self.periods, self.span)]

    def sums(self, values: Floats) -> Floats:
        """Sum (time, ...) over each window."""
        return np.add.reduceat(values, self.starts)

    def spread(self, values: Floats) -> Floats:
        """Repeat (window, ...) for each time."""
        return np.repeat(values, self._lengths, axis=0)

    @cached_property
    def _lengths(self) -> Ints:
        return np.diff(self.starts, append=len(self.time))

    @cached_property
    def lines(self) -> Floats:
        """A level and a slope in each window, (time, 2)."""
        since = self.time - self.spread(self.time[self.starts])
        return np.column_stack([np.ones(len(since)), since / since.max()])


@dataclass(frozen=True)
class WindowWhitener:
    """One model of the noise, which serves the solver as its statistic.

    The covariance is that of the windows' ``kernel`` at ``amplitude``, on top of
    white noise of ``variance``, all times ``scale`` squared. Both of those are (time,).
    ``regressors`` (term, time) have amplitudes with unit Gaussian priors.
    """

    windows: Windows
    kernel: int
    amplitude: float
    variance: Floats
    scale: Floats
    regressors: Floats
    width: float  # by which the regressors were multiplied

    @cached_property
    def _process(self) -> Process:
        return self.windows.kernels[self.kernel].process(self.variance, self.amplitude)

    @cached_property
    def _lines(self) -> tuple[Floats, Floats, float]:
        """Give whitened lines, orthonormal by window, and their log determinant."""
        windows = self.windows
        level, slope = self._process.whiten(windows.lines).T
        first = windows.sums(level**2)
        level = level / windows.spread(np.sqrt(first))
        slope = slope - level * windows.spread(windows.sums(level * slope))
        second = windows.sums(slope**2) + _TINY_NORM
        slope = slope / windows.spread(np.sqrt(second))
        return level, slope, float(np.log(first).sum() + np.log(second).sum())

    def whiten(self, rows: Floats) -> Floats:
        """Make (row, time) white, and take out each window's line.

        Parameters
        ----------
        rows : ndarray, (row, time)
            Series in relative flux.

        Returns
        -------
        ndarray, (row, time)
            The series in units of the noise.
        """
        white = self._process.whiten(np.ascontiguousarray((rows / self.scale).T))
        for line in self._lines[:2]:
            along = self.windows.sums(line[:, None] * white)
            white -= line[:, None] * self.windows.spread(along)
        return white.T

    def reduce(self, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Whiten a residual (1, time) and a Jacobian (1, parameter, time)."""
        white = self.whiten(np.vstack([residual, jacobian[0], self.regressors]))
        return white[:1], white[None, 1:]

    def amplitudes(self, residual: Floats) -> Floats:
        """Fit the regressors, as they were given, to a residual (time,)."""
        return self.width * _ridge(self.whiten(self._with_regressors(residual)))[0]

    def innovations(self, residual: Floats) -> Floats:
        """Give a residual (time,) whitened, with the regressors taken out."""
        white = self.whiten(self._with_regressors(residual))
        return white[0] - _ridge(white)[0] @ white[1:]

    def surprise(self, residual: Floats) -> Floats:
        """Give what earlier samples do not foretell of a residual, in its own unit."""
        typical = np.median(self.scale * np.sqrt(self._process.diagonal))
        known = self.variance < MASKED
        return np.where(known, typical * self.innovations(residual), np.nan)

    def white_part(self, residual: Floats) -> Floats:
        """Give what lines, regressors and process leave of a residual (time,)."""
        solved = self._process.whiten_transposed(self.innovations(residual)[:, None])
        return self.scale * self.variance * solved[:, 0]

    def rescaled(self, residual: Floats) -> Self:
        """Give each window the noise level that its own residual (time,) shows.

        Parameters
        ----------
        residual : ndarray, (time,)
            The relative flux less the event.

        Returns
        -------
        WindowWhitener
            A copy whose levels are shrunk towards that of all windows together.
        """
        power = self.windows.sums(self.innovations(residual) ** 2)
        samples = self.windows.sums(np.where(self.variance < MASKED, 1.0, 0.0))
        dof = np.maximum(samples - 2, 0)  # each window spends two on its line
        pooled = power.sum() / max(dof.sum() - 1 - len(self.regressors), 1)
        each = (power + priors.POOLED_SAMPLES * pooled) / (dof + priors.POOLED_SAMPLES)
        each *= pooled * dof.sum() / (each @ dof)
        return replace(
            self,
            scale=self.scale
            * self.windows.spread(np.sqrt(each + _LEAST_WINDOW_VARIANCE)),
        )

    def evidence(self, residual: Floats, free: Floats) -> tuple[float, float]:
        """Give the log evidence, and the factor on ``scale`` that the data ask for.

        The amplitudes of the ``free`` rows of the Jacobian are integrated out.

        Parameters
        ----------
        residual : ndarray, (time,)
            The relative flux less the event.
        free : ndarray, (term, time)
            Terms whose amplitudes have flat priors.

        Returns
        -------
        log_evidence : float
            Equation (5) of the model, up to a constant.
        factor : float
            The root of the reduced chi-squared.
        """
        white = self.whiten(np.vstack([self._with_regressors(residual), free]))
        _, misfit, log_det = _ridge(white, len(free))
        spent = 2 * len(self.windows.starts) + len(free)
        dof = max(int(np.sum(self.variance < MASKED)) - spent, 1)
        log_det += np.log(self._process.diagonal).sum() + self._lines[2]
        factor = max(misfit / dof, _LEAST_VARIANCE_FACTOR)
        return float(-(log_det + dof * np.log(factor)) / 2), float(np.sqrt(factor))

    def _with_regressors(self, residual: Floats) -> Floats:
        return np.vstack([residual, self.regressors])


def _ridge(white: Floats, free: int = 0) -> tuple[Floats, float, float]:
    """Fit the first row with the others, of which all but the last few have priors."""
    gram = white @ white.T
    prior = np.where(
        np.arange(len(gram) - 1) < len(gram) - 1 - free, 1.0, _FLAT_PRECISION
    )
    matrix = gram[1:, 1:] + np.diag(prior)
    amplitudes = np.linalg.solve(matrix, gram[1:, 0])
    misfit = gram[0, 0] - amplitudes @ gram[1:, 0]
    return amplitudes, float(misfit), float(np.linalg.slogdet(matrix)[1])


def rank_models(
    windows: Windows,
    residual: Floats,
    variance: Floats,
    regressors: Floats,
    free: Floats | None = None,
    scale: Floats | None = None,
) -> list[tuple[float, WindowWhitener]]:
    """List the models that matter, each with its probability, the likeliest first.

    The probabilities are the tempered posterior, equation (7) of the model.

    Parameters
    ----------
    windows : Windows
        The times and their windows.
    residual, variance : ndarray, (time,)
        The relative flux less the event, and its relative variance or ``MASKED``.
    regressors : ndarray, (term, time)
        Series of about unit variance.
    free : ndarray, (term, time), optional
        Rows of the Jacobian, whose amplitudes have flat priors.
    scale : ndarray, (time,), optional
        The white noise in relative flux; by default, from second differences.

    Returns
    -------
    list of (float, WindowWhitener)
        Probabilities, which sum to one, and their models.
    """
    free = np.zeros((0, len(residual))) if free is None else free
    known = variance < MASKED
    if scale is None:
        bend = np.diff((residual / np.sqrt(variance))[known], 2)
        sigma = np.median(np.abs(bend)) / _MEDIAN_SECOND_DIFFERENCE
        scale = np.full(len(residual), sigma + _LEAST_SCALE)
    plain = WindowWhitener(windows, 0, 0.0, variance, scale, regressors[:0], 1.0)
    width = plain.evidence(residual, free)[1] * float(np.median(scale))
    plain = replace(plain, regressors=width * regressors, width=width)
    samples = int(known.sum())
    size = excess_rms(plain.evidence(residual, free)[1] ** 2, samples)
    largest = priors.LARGEST_IN_WINDOWS * max(size, priors.SMALLEST_RMS_FOR_GRID)
    amplitudes = amplitude_grid(samples**-0.5, largest)
    models = [(0, 0.0), *product(range(1, len(windows.kernels)), amplitudes)]
    # Each is made anew, so that only one factorisation is held at a time.
    evidence, factors = np.transpose(
        [
            replace(plain, kernel=k, amplitude=a).evidence(residual, free)
            for k, a in models
        ]
    )
    prior = process_prior(np.array([a for _, a in models[1:]]) / size)
    weights = softmax(prior + priors.TEMPERING * evidence)
    order = np.argsort(-weights)
    last = np.searchsorted(np.cumsum(weights[order]), priors.KEPT_PROBABILITY)
    order = order[: last + 1]
    return [
        (
            weights[i] / weights[order].sum(),
            replace(
                plain,
                kernel=models[i][0],
                amplitude=models[i][1],
                scale=scale * factors[i],
            ),
        )
        for i in order
    ]
