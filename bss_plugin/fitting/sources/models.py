"""Modelling each source in time, and all the remaining directions together."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors, search
from bss_plugin.fitting.noise.average import Average, averaged
from bss_plugin.fitting.noise.bases import Basis
from bss_plugin.fitting.noise.evidence import Library, Models
from bss_plugin.fitting.noise.options import excess_rms, largest_amplitude
from bss_plugin.fitting.noise.processes import Process, process_grid
from bss_plugin.fitting.sources.demixing import refined
from bss_plugin.fitting.sources.jacobian import Bounds, along
from bss_plugin.fitting.sources.principal import principal_axes

_FEWEST_DOF = 3  # with fewer, Student's law has no variance


@dataclass(frozen=True)
class Setting:
    """What all models share.

    Attributes
    ----------
    time : ndarray, (time,)
        The times of the bins, in days.
    duration : float
        The event's duration, in days.
    jacobian : ndarray, (1 + term, time)
        A constant and then the event's Jacobian, orthonormal under the mean.
    variance : ndarray, (time,)
        The white noise's pattern in time.
    bases : sequence of Basis
        The bases that a model may include.
    periods : sequence of float
        Those of the oscillations seen, in days.
    bounds : Bounds
        How large the amplitudes of the Jacobian's rows can be.
    response : ndarray, (2, channel)
        Each channel's response, in units of its white noise, to a change of its own
        light curve, and to a change of the geometry.
    unpooled : float
        The share of a typical channel's noise that rests on its own samples.
    """

    time: Floats
    duration: float
    jacobian: Floats
    variance: Floats
    bases: Sequence[Basis]
    periods: Sequence[float]
    bounds: Bounds
    response: Floats
    unpooled: float = 1.0

    @property
    def unbounded(self) -> Floats:
        """The rows of the Jacobian whose amplitudes can have any size."""
        return self.jacobian[: self.bounds.free]

    def in_source(self, demixing: Floats) -> Floats:
        """Give the bounds, as a precision, in the source ``demixing`` (channel,)."""
        own, shared = self.response
        return self._precision(own @ own, (demixing @ shared) ** 2, 1)

    def in_remainder(self, axes: Floats) -> Floats:
        """Give them in each direction that the sources' ``axes`` leave."""
        own, shared = self.response
        left = shared @ shared - np.sum((shared @ axes) ** 2)
        return self._precision(own @ own, left, len(axes))

    def _precision(self, own: float, shared: float, channels: int) -> Floats:
        shared = np.clip(shared, priors.LEAST_SHARE_OF_GEOMETRY * own, own)
        return self.bounds.precision(own / channels, shared / channels)

    def processes(self, size: float) -> list[Process]:
        """List the processes that a series of this rms might follow."""
        largest = largest_amplitude(size)
        return process_grid(
            self.time, self.variance, self.duration, largest, self.periods
        )


@dataclass(frozen=True)
class Source:
    """One source, in units of the white noise.

    Attributes
    ----------
    demixing, loading : ndarray, (channel,)
        From noise-weighted channels to the source, and back.
    filters : ndarray, (1 + term, time)
        Measure the level and the Jacobian's amplitudes in this direction.
    covariance : ndarray, (term, term)
        Of those amplitudes: equations (8) and (9) of the model.
    signal : ndarray, (time,)
        The source's expected course, without the event or the channels' noise.
    forms : dict of str to float
        The probability of each basis and process in time.
    sampling_error : float
        The Monte Carlo error of its amplitudes, over their standard deviation.
    followed : mapping of str to ndarray
        How strongly each channel, (channel,), follows each basis through this source.
    known : ndarray, (term, term), or 0
        The part of ``covariance`` that ``signal`` does not suffer from, because the
        bounds and the weak witnesses have measured it.
    """

    demixing: Floats
    loading: Floats
    filters: Floats
    covariance: Floats
    signal: Floats
    forms: dict[str, float]
    sampling_error: float = 0.0
    followed: Mapping[str, Floats] = field(default_factory=dict)
    known: Floats | float = 0.0


@dataclass(frozen=True)
class Remainder:
    """The model that all other directions share; its fields are as in `Source`.

    ``signal`` is (channel, time).
    """

    signal: Floats
    filters: Floats
    covariance: Floats
    forms: dict[str, float]
    sampling_error: float = 0.0
    followed: Mapping[str, Floats] = field(default_factory=dict)


def model_sources(
    y: Floats,
    axes: Floats,
    demixing: Floats,
    faults: int,
    setting: Setting,
    rng: np.random.Generator,
) -> list[Source]:
    """Model each source in time: equations (4) to (9) of the model.

    The de-mixing is refined under the sources' own likelihoods, because over one visit
    they are not as uncorrelated as a blind separation takes them to be.

    Parameters
    ----------
    y : ndarray, (channel, time)
        Residuals in units of the white noise.
    axes : ndarray, (channel, rank)
        The sources' orthonormal directions.
    demixing : ndarray, (rank, rank)
        A first separation of the projections on ``axes``, one source to a row.
    faults : int
        How many of the first directions are single channels; see `faults_first`.
    setting : Setting
        What all models share.
    rng : numpy.random.Generator
        For sampling the models.

    Returns
    -------
    list of Source
        One for each direction.
    """
    if not axes.size:
        return []
    series, jacobian = axes.T @ y, setting.jacobian
    free = series - along(series, setting.unbounded)
    # No source of unit length can exceed the largest singular value.
    processes = setting.processes(np.linalg.norm(free, 2) / np.sqrt(y.shape[1]))
    library = Library(
        free, jacobian, np.zeros(len(jacobian)), setting.bases, processes, True
    )
    demixing, averages = _separated(
        library, demixing, faults, lambda row: setting.in_source(axes @ row), rng
    )
    filters = np.array([average.filters() for average in averages])
    z, mixing = demixing @ series, np.linalg.inv(demixing)
    cleaned = z - np.einsum("jst,jt->js", filters, z) @ jacobian
    sources = []
    for j, average in enumerate(averages):
        leaks = filters[j, 1:] @ cleaned.T
        crosstalk = _crosstalk(j, averages, demixing, leaks)
        # The channels give unit white noise. Any more belongs to the source itself.
        white = setting.variance * average.unexplained(z[j, None])[0]
        coefficients = average.coefficients(z[j, None])
        covariance = average.covariance[1:, 1:] + crosstalk
        # Whatever the bounds deny to the event belongs to the source's course.
        bounds = setting.in_source(axes @ demixing[j])[1:, 1:]
        unit = np.eye(len(bounds))
        denied = unit - np.linalg.inv(unit + covariance @ bounds)
        course = cleaned[j] + denied @ filters[j, 1:] @ z[j] @ jacobian[1:]
        sources.append(
            Source(
                demixing=axes @ demixing[j],
                loading=axes @ mixing[:, j],
                filters=filters[j],
                covariance=covariance,
                known=denied @ covariance,
                signal=course - white * min(average.noise, 1),
                forms=average.forms,
                sampling_error=average.sampling_error,
                followed={n: axes @ mixing[:, j] * c for n, c in coefficients.items()},
            )
        )
    return sources


def model_remainder(
    rest: Floats,
    axes: Floats,
    sources: Sequence[Source],
    setting: Setting,
    rng: np.random.Generator,
) -> Remainder:
    """Model what the sources leave: equation (10) of the model.

    These directions are pooled, which shows red noise far too weak to see in any one.
    The sources enter as regressors: their loadings here are zero, but only as
    measured, and that carries the uncertainty of the mixing matrix.

    Parameters
    ----------
    rest : ndarray, (channel, time)
        Residuals in units of the white noise, with the sources projected out.
    axes : ndarray, (channel, rank)
        The sources' orthonormal directions.
    sources : sequence of Source
        The sources' models.
    setting : Setting
        What all models share.
    rng : numpy.random.Generator
        For sampling the models.

    Returns
    -------
    Remainder
        The average over models.
    """
    jacobian, rows = setting.jacobian, len(axes) - axes.shape[1]
    free = rest - along(rest, setting.unbounded)
    series = principal_axes(free)[1][:, :rows].T @ free
    signals = np.reshape([source.signal for source in sources], (-1, rest.shape[1]))
    # The Jacobian's amplitudes have flat priors. A loading has the prior variance of
    # one element of a random unit vector, 1 / channels.
    precision = np.repeat([0.0, len(rest)], [len(jacobian), len(signals)])
    excess_variance = max(np.sum(series**2) / (rows * rest.shape[1]) - 1, 0)
    processes = setting.processes(np.sqrt(excess_variance))
    library = Library(
        series,
        np.vstack([jacobian, signals]),
        precision,
        setting.bases,
        processes,
        False,
    )
    start = np.zeros(1 + len(library.bases), int)
    pooled = partial(Models, library, rows=rows, bounds=setting.in_remainder(axes))
    models = _scaled(library, pooled, start)[0]
    average = averaged(models, search.peaks(models), rng)
    count = len(jacobian)
    covariance = average.covariance[1:count, 1:count].copy()
    # An error in a source's loading lets that share of its uncertain leak through.
    for source, variance in zip(
        sources, np.diag(average.covariance)[count:], strict=True
    ):
        unknown = source.covariance - source.known
        leak = positive_root(unknown - average.covariance[1:count, 1:count])
        covariance += variance * leak @ leak.T
    # Each channel's own noise was measured, so its error follows Student's law.
    dof = max(models.dof / rows / setting.unpooled, _FEWEST_DOF)
    covariance *= dof / (dof - 2)
    filters = average.filters()[:count]
    white = setting.variance * average.unexplained(rest) * average.noise
    signal = rest - rest @ filters.T @ jacobian - white
    return Remainder(
        signal,
        filters,
        covariance,
        average.forms,
        average.sampling_error,
        average.coefficients(rest),
    )


def _separated(
    library: Library,
    demixing: Floats,
    faults: int,
    bounds: Callable[[Floats], Floats],
    rng: np.random.Generator,
) -> tuple[Floats, list[Average]]:
    """Improve the de-mixing and the sources' best models in turn, then average."""
    demixing = demixing / np.linalg.norm(demixing, axis=1, keepdims=True)
    specific = [np.zeros(1 + len(library.bases), int) for _ in demixing]

    def space(j: int, others: Sequence[Ints]) -> Models:
        row = demixing[j]
        models = partial(Models, library, row, 1, others, j < faults, bounds(row))
        scaled, specific[j] = _scaled(library, models, specific[j])
        return scaled

    spaces = [space(j, ()) for j in range(len(demixing))]
    found = [search.peaks(space) for space in spaces]
    # A single source has nothing to be separated from.
    refinements = priors.DEMIXING_REFINEMENTS if len(demixing) > 1 else 0
    for _ in range(refinements):
        best = [peaks[0].model for peaks in found]
        fits = [
            Average(s, b[None], np.ones(1)) for s, b in zip(spaces, best, strict=True)
        ]
        demixing = refined(demixing, [fit.information() for fit in fits], faults)
        spaces = [space(j, best[:j] + best[j + 1 :]) for j in range(len(demixing))]
        found = [
            search.peaks(s, before) for s, before in zip(spaces, found, strict=True)
        ]
    return demixing, [
        averaged(s, peaks, rng) for s, peaks in zip(spaces, found, strict=True)
    ]


def _scaled(
    library: Library, models: Callable[..., Models], start: Ints
) -> tuple[Models, Ints]:
    """Scale the vague models of a series to what its other bases leave.

    A regressor that explains most of a series says nothing of how large its random
    part is. Nor does a slope or a ramp, unless it only mimics a random drift, so both
    scales are kept. ``models`` makes the `Models`. The best model of specific bases is
    sought from ``start``, (choice,), and is given too.
    """

    def left_by(admits: Callable[[Basis], bool], start: Ints) -> tuple[float, Ints]:
        trial = models(admits=admits)
        best = search.climb(trial, start, first=1).model
        return excess_rms(trial.variance(best), library.series.shape[1]), best

    left, best = left_by(lambda basis: not basis.vague, start)
    certain = [False, *(basis.measured for basis in library.bases)]
    measured, whole = np.where(certain, best, 0), left
    if np.any(measured != best):
        whole = left_by(lambda basis: basis.measured, measured)[0]
    return models(left=(whole, left)), best


def _crosstalk(
    j: int, averages: Sequence[Average], demixing: Floats, leaks: Floats
) -> Floats:
    """Give what other sources add to one's covariance: equation (9) of the model.

    Parameters
    ----------
    j : int
        The source in question.
    averages : sequence of Average
        Every source's average over models.
    demixing : ndarray, (rank, rank)
        One source to a row.
    leaks : ndarray, (term, rank)
        The amplitudes that the filters of source ``j`` find in each source's course.

    Returns
    -------
    ndarray, (term, term)
        The covariance due to the unknown shares of the others that are left in it.
    """
    others = np.flatnonzero(np.arange(len(demixing)) != j)
    information = demixing[others] @ averages[j].information() @ demixing[others].T
    # The covariance of those shares, each of which has a unit normal prior.
    share = np.linalg.inv(information + np.eye(len(others)))
    known = leaks[:, others] @ share @ leaks[:, others].T
    # The others' own amplitudes are uncertain too, and come in with the same shares.
    return known + sum(
        share[i, i] * averages[other].covariance[1:, 1:]
        for i, other in enumerate(others.tolist())
    )


def positive_root(matrix: Floats) -> Floats:
    """Give a square root of a symmetric matrix's positive part."""
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0))
