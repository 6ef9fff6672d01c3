"""The evidence for each model of a source, with all that is linear integrated out.

A model is a process, and at most one member and amplitude from each basis. The noise
has covariance s^2 (K + B B^T), as in equation (4) of the model, and B enters by the
Woodbury identity. Once every column has been multiplied through each K, no model
needs the samples again.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import options, priors
from bss_plugin.fitting.noise.bases import Basis
from bss_plugin.fitting.noise.processes import Process, amplitude_grid

_ROUNDING = 1e-12  # the relative error allowed for in a sum of products
_LEAST_VARIANCE = 1e-6  # keeps the evidence of a noiseless series finite


class Library:
    """Products of all columns and some series, under the inverse of each process.

    Parameters
    ----------
    series : ndarray, (series, time)
        In units of the white noise.
    fixed : ndarray, (term, time)
        Columns that every model has: the Jacobian, and any regressors.
    precision : ndarray, (term,)
        Of their amplitudes' priors. Zero leaves one free, as the Jacobian's are.
    bases : sequence of Basis
        The candidates for B.
    processes : sequence of Process
        The candidates for K: white noise first, then by rising amplitude.
    mixable : bool
        Whether sums of the series will be modelled, which needs their products.

    Attributes
    ----------
    design : ndarray, (column, time)
        X: the fixed columns, those of each basis, and an empty one, which pads the
        shorter models of a batch.
    gram : ndarray, (process, column, column)
        X K^-1 X^T.
    cross : ndarray, (process, column, series)
        X K^-1 Y^T, where Y is ``series``.
    power : ndarray, (process, series, series)
        Y K^-1 Y^T; empty unless ``mixable``.
    total, logdet : ndarray, (process,)
        The trace of Y K^-1 Y^T, and ln det K.
    table : callable
        `options.option_table` for these columns, which many models ask for alike.
    """

    def __init__(
        self,
        series: Floats,
        fixed: Floats,
        precision: Floats,
        bases: Sequence[Basis],
        processes: Sequence[Process],
        mixable: bool,
    ) -> None:
        self.series, self.precision = series, precision
        self.bases, self.processes = bases, processes
        empty = np.zeros(series.shape[1])
        self.design = np.vstack([fixed, *(basis.basis for basis in bases), empty])
        size = len(self.design)
        mixed = len(series) if mixable else 0
        self.gram = np.empty((len(processes), size, size))
        self.cross = np.empty((len(processes), size, len(series)))
        self.total = np.empty(len(processes))
        self.power = np.empty((len(processes), mixed, mixed))
        both = np.ascontiguousarray(np.vstack([self.design, series]).T)
        for index, process in enumerate(processes):
            white = process.whiten(both)
            design, data = white[:, :size], white[:, size:]
            np.matmul(design.T, design, out=self.gram[index])
            np.matmul(design.T, data, out=self.cross[index])
            self.total[index] = np.einsum("ts,ts->", data, data)
            if mixable:
                self.power[index] = data.T @ data
        self.logdet = np.array([np.log(p.diagonal).sum() for p in processes])
        self.table = cache(partial(options.option_table, precision, bases))


class Models:
    """All models of one source, or of many series that have the same statistics.

    A model is a row of integers, one for each choice: its process, then its option in
    each basis, as `options` numbers them.

    Parameters
    ----------
    library : Library
    weights : ndarray, (series,), optional
        The source, as a sum of the library's series. By default they are pooled, as
        in equation (10) of the model.
    rows : int
        How many independent series the library's stand for, if they are pooled.
    others : sequence of ndarray, (choice,)
        The best models of the other sources. No separation is perfect, so their
        bases are likely in this one too.
    fault : bool
        Whether the source is in one channel alone, which rules out shared bases.
    bounds : ndarray, (term, term), optional
        The prior precision of the first fixed columns' amplitudes; zero for one that
        can have any size. It helps to judge the models, and is not in their filters.
    left : tuple of float, optional
        The rms that the measured bases leave, and that all specific bases leave. They
        set the scales of the processes and the vague bases, in place of the whole rms.
    admits : callable, optional
        Says whether a basis may be in a model.

    Attributes
    ----------
    priors : list of ndarray, (option,)
        For each choice, the log prior of its options: equation (6) of the model.
    scales : ndarray, (scale,)
        The amplitudes about which the prior of a process lies.
    tempering : float
        The exponent of the evidence. It is 1 for pooled series.
    dof : int
        The degrees of freedom: samples less free amplitudes, over all rows.
    cross : ndarray, (process, column, series)
        As in `Library`, for the series modelled here.
    """

    def __init__(
        self,
        library: Library,
        weights: Floats | None = None,
        rows: int = 1,
        others: Sequence[Ints] = (),
        fault: bool = False,
        bounds: Floats | None = None,
        left: tuple[float, float] = (np.inf, np.inf),
        admits: Callable[[Basis], bool] = lambda basis: True,
    ) -> None:
        self.library, self.rows = library, rows
        if weights is None:
            self.tempering = 1.0
            self.cross, self._power = library.cross, library.total
            self._outer = self.cross @ self.cross.mT
        else:
            self.tempering = priors.TEMPERING
            self.cross = (library.cross @ weights)[..., None]
            self._power = library.power @ weights @ weights
        samples = library.series.shape[1]
        self.dof = rows * (samples - np.sum(library.precision == 0))
        rms = options.excess_rms(self._power[0] / self.dof, samples)
        largest = options.largest_amplitude(rms)

        self.scales = np.minimum(priors.LEFT_SCALE * np.array(left), rms)
        scaled = self.scales, (1 - priors.P_LEFT, priors.P_LEFT)
        # The library may serve a stronger source too, whose processes are left out.
        vaguest = options.largest_amplitude(self.scales.max())
        allowed = [p.amplitude for p in library.processes[1:] if p.amplitude <= vaguest]
        # A source was detected, so it is not small; pooled series may well be white.
        is_source = weights is not None
        chance = priors.P_SOURCE_PROCESS if is_source else 1 - priors.P_NO_PROCESS
        self.priors = [options.vague_prior(chance, allowed, *scaled, is_source)]

        # The grid starts at half the standard error of one column's amplitude.
        smallest = 0.5 / np.sqrt(samples)
        grid = np.array(amplitude_grid(smallest, largest, priors.BASIS_AMPLITUDE_STEP))
        for choice, basis in enumerate(library.bases, 1):
            amplitudes = np.repeat(grid, len(basis.members))
            if (fault and basis.shared) or not admits(basis):
                self.priors.append(options.log_prior(options.IMPOSSIBLE, amplitudes))
                continue
            if basis.vague:
                prior = options.vague_prior(basis.prior, amplitudes, *scaled)
            else:
                prior = options.log_prior(basis.prior, amplitudes / rms)
            seen = [model[choice] for model in others if model[choice] > 0]
            self.priors.append(options.favouring(prior, seen, len(basis.members)))

        # The options of all choices are kept in one table; each begins at its start.
        self._starts = np.cumsum([0, *map(len, self.priors[:-1])])
        self._prior = np.concatenate(self.priors)
        self._columns, self._precision = library.table(tuple(grid), len(self.priors[0]))
        self._empty = len(library.design) - 1
        self._bounds = np.zeros((0, 0)) if bounds is None else bounds
        self._widths = np.sum(self._columns != self._empty, axis=1)

    def log_posterior(self, models: Ints) -> Floats:
        """Give the tempered posterior: equations (5) and (7) of the model.

        Parameters
        ----------
        models : ndarray, (model, choice)

        Returns
        -------
        ndarray, (model,)
            Its logarithm, up to a constant.
        """
        process, columns, matrix, precision = self.system(models)
        matrix[:, : len(self._bounds), : len(self._bounds)] += self._bounds
        dof = self.dof + self.rows * np.count_nonzero(self._bounds.diagonal())
        factor = np.linalg.cholesky(matrix)
        # The determinant lemma: det K, times det(matrix), over the prior precisions.
        # A flat prior adds the same constant to every model, which is left out.
        proper = np.where(precision > 0, precision, 1.0)
        pivots = np.einsum("mii->mi", factor) ** 2 / proper
        logdet = np.log(pivots).sum(axis=1) + self.library.logdet[process]
        misfit = self.misfit(process, columns, factor)
        log_evidence = -(self.rows * logdet + dof * np.log(misfit)) / 2
        log_prior = self._prior[models + self._starts].sum(axis=1)
        return log_prior + self.tempering * log_evidence

    def variance(self, model: Ints) -> float:
        """Give the variance that one model, (choice,), leaves to white noise."""
        process, columns, matrix, _ = self.system(model[None])
        misfit = self.misfit(process, columns, np.linalg.cholesky(matrix))
        return float(misfit[0] / self.dof)

    def system(self, models: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """Set up the normal equations of some models, (model, choice).

        Returns
        -------
        process : ndarray, (model,)
        columns : ndarray, (model, column)
            Places in the library's design: the fixed ones first, and padding last.
        matrix : ndarray, (model, column, column)
            X K^-1 X^T for those columns, plus their prior precisions.
        precision : ndarray, (model, column)
            Those precisions. The padding has 1, and so changes no determinant.
        """
        chosen = (models + self._starts).ravel()
        widths = self._widths[chosen]
        # For every column of every model in turn: its option, and its place in that.
        option = np.repeat(chosen, widths)
        place = np.arange(len(option)) - np.repeat(np.cumsum(widths) - widths, widths)
        count = widths.reshape(models.shape).sum(axis=1)
        filled = np.arange(count.max()) < count[:, None]
        columns = np.full(filled.shape, self._empty)
        columns[filled] = self._columns[option, place]
        precision = np.ones(filled.shape)
        precision[filled] = self._precision[option, place]

        process = models[:, 0]
        matrix = _submatrices(self.library.gram, process, columns)
        diagonal = np.einsum("mii->mi", matrix)  # a view
        diagonal += precision + _ROUNDING * diagonal  # bases may be collinear
        return process, columns, matrix, precision

    def misfit(self, process: Ints, columns: Ints, factor: Floats) -> Floats:
        """Give the least weighted sum of squares in equation (5) of the model.

        Parameters
        ----------
        process, columns : ndarray
            As `system` gives them.
        factor : ndarray, (model, column, column)
            The lower Cholesky factors of its matrices.

        Returns
        -------
        ndarray, (model,)
            Summed over the series, with the penalty of the amplitudes' priors.
        """
        if self.cross.shape[2] == 1:
            # Forward substitution, since numpy has no batched triangular solve.
            solved = self.cross[process[:, None], columns, 0]
            for i in range(solved.shape[1]):
                solved[:, i] -= np.vecdot(factor[:, i, :i], solved[:, :i])
                solved[:, i] /= factor[:, i, i]
            explained = np.vecdot(solved, solved)
        else:
            # The same sum as a trace, whose cost does not grow with the series.
            inverse = np.linalg.inv(factor)
            outer = _submatrices(self._outer, process, columns)
            explained = np.sum(inverse @ outer * inverse, axis=(1, 2))
        power = self._power[process]
        floor = _ROUNDING * power + _LEAST_VARIANCE * self.dof
        return np.maximum(power - explained, floor)


def _submatrices(matrices: Floats, which: Ints, columns: Ints) -> Floats:
    """Give ``matrices[which[m]][np.ix_(columns[m], columns[m])]`` for every m."""
    size = matrices.shape[1]
    row_starts = (which[:, None] * size + columns) * size  # flat indices are faster
    return matrices.take(row_starts[:, :, None] + columns[:, None, :])
