"""The evidence for each model of a source, with all that is linear integrated out.

A model is a process, and at most one member and amplitude from each basis. The noise
has covariance s^2 (K + B B^T), as in equation (4) of the model, and B enters by the
Woodbury identity. Once every column has been multiplied through each K, no model
needs the samples again.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property, partial

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import options, priors
from bss_plugin.fitting.noise.bases import Basis
from bss_plugin.fitting.noise.processes import Process, amplitude_grid

_ROUNDING = 1e-12  # the relative error allowed for in a sum of products
_BATCH = 160  # models that are solved at once
_NEARLY_FLAT = 1e-6  # of a precision; with none, a course of zero would be singular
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

    @cached_property
    def outer(self) -> Floats:
        """``cross`` times its transpose, (process, column, column)."""
        return self.cross @ self.cross.mT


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
        specific bases are likely in this one too.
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
        The degrees of freedom: samples less fixed columns, over all rows.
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
        else:
            self.tempering = priors.TEMPERING
            self.cross = (library.cross @ weights)[..., None]
            self._power = library.power @ weights @ weights
        samples = library.series.shape[1]
        self.dof = rows * (samples - len(library.precision))
        rms = options.excess_rms(self._power[0] / self.dof, samples)
        largest = options.largest_amplitude(rms)

        self.scales = np.minimum(priors.LEFT_SCALE * np.array(left), rms)
        is_source, second = weights is not None, priors.P_LEFT
        if not is_source:
            self.scales = np.array([self.scales.max(), priors.REMAINDER_SCALE])
            second = priors.P_QUIET_REMAINDER
        scaled = self.scales, (1 - second, second)
        # The library may serve a stronger source too, whose processes are left out.
        vaguest = options.largest_amplitude(self.scales.max())
        allowed = [p.amplitude for p in library.processes[1:] if p.amplitude <= vaguest]
        # A source was detected, so it is not small; pooled series may well be white.
        chance = priors.P_SOURCE_PROCESS if is_source else priors.P_REMAINDER_PROCESS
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
                most = 1.0 if is_source else priors.P_VAGUE_IN_REMAINDER
                prior = options.vague_prior(min(basis.prior, most), amplitudes, *scaled)
            else:
                prior = options.log_prior(basis.prior, amplitudes / rms)
                # Only a specific basis gains from being in other sources. A vague one
                # may merely mimic them, and they would then confirm each other.
                seen = [model[choice] for model in others if model[choice] > 0]
                prior = options.favouring(prior, seen, len(basis.members))
            self.priors.append(prior)

        # The options of all choices are kept in one table; each begins at its start.
        self._starts = np.cumsum([0, *map(len, self.priors[:-1])])
        self._prior = np.concatenate(self.priors)
        self._columns, self._precision = library.table(tuple(grid), len(self.priors[0]))
        self._empty = len(library.design) - 1
        bounds = np.zeros((0, 0)) if bounds is None else bounds
        self._bounded = np.flatnonzero(bounds.diagonal())
        self._free = np.delete(np.arange(len(library.precision)), self._bounded)
        self._bounds = np.linalg.inv(bounds[np.ix_(self._bounded, self._bounded)])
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
        if len(models) <= _BATCH:
            return self._log_posterior(models)
        # A batch is padded to its widest model, so those of like width go together.
        order = np.argsort(self._widths[models + self._starts].sum(axis=1))
        found = np.empty(len(models))
        for batch in np.array_split(order, 1 + len(models) // _BATCH):
            found[batch] = self._log_posterior(models[batch])
        return found

    def _log_posterior(self, models: Ints) -> Floats:
        # The sources' directions were fitted so as to leave nothing of their courses in
        # the remainder. That lack says nothing of the noise, so they are free here.
        process, (columns, precision) = models[:, 0], self._columns_of(models)
        fixed = len(self.library.precision)
        precision[:, :fixed] *= _NEARLY_FLAT
        # With the bounded columns last, the factor's corner describes them alone.
        order = np.concatenate(
            [self._free, np.arange(fixed, columns.shape[1]), self._bounded]
        )
        matrix = self._matrix(process, columns[:, order], precision[:, order])
        factor, misfit, moments = self._factored(process, columns[:, order], matrix)
        # The determinant lemma: det K, times det(matrix), over the prior precisions.
        # A flat prior adds the same constant to every model, which is left out.
        others = len(order) - len(self._bounded)
        logdet = 2 * np.log(np.einsum("mii->mi", factor)[:, :others]).sum(axis=1)
        logdet += self.library.logdet[process]
        logdet -= np.log(precision[:, fixed:]).sum(axis=1)
        deviance = self.rows * logdet + self.dof * np.log(misfit)
        if len(self._bounded):
            # The bounds do not scale with s. If they did, a process that lowers s would
            # win by narrowing them, and be found even in white noise.
            corner = factor[:, others:, others:]
            scatter = corner.mT @ self._bounds @ corner
            np.einsum("mii->mi", scatter)[:] += misfit[:, None] / self.dof
            deviance += self.rows * np.linalg.slogdet(scatter)[1]
            excess = np.einsum("mii->m", np.linalg.solve(scatter, moments))
            dof = self.dof + self.rows * len(self._bounded)
            deviance += dof * np.log1p(excess / self.dof)
        log_prior = self._prior[models + self._starts].sum(axis=1)
        return log_prior - self.tempering * deviance / 2

    def variance(self, model: Ints) -> float:
        """Give the variance that one model, (choice,), leaves to white noise."""
        process, columns, matrix, _ = self.system(model[None])
        misfit = self.misfit(process, columns, matrix)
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
        process, (columns, precision) = models[:, 0], self._columns_of(models)
        return process, columns, self._matrix(process, columns, precision), precision

    def _columns_of(self, models: Ints) -> tuple[Ints, Floats]:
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
        return columns, precision

    def _matrix(self, process: Ints, columns: Ints, precision: Floats) -> Floats:
        matrix = _submatrices(self.library.gram, process, columns)
        diagonal = np.einsum("mii->mi", matrix)  # a view
        diagonal += precision + _ROUNDING * diagonal  # bases may be collinear
        return matrix

    def misfit(self, process: Ints, columns: Ints, matrix: Floats) -> Floats:
        """Give the least weighted sum of squares in equation (5) of the model.

        Parameters
        ----------
        process, columns, matrix : ndarray
            As `system` gives them.

        Returns
        -------
        ndarray, (model,)
            Summed over the series, with the penalty of the amplitudes' priors.
        """
        return self._factored(process, columns, matrix)[1]

    def _factored(
        self, process: Ints, columns: Ints, matrix: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Solve the normal equations by Cholesky's method.

        Returns
        -------
        factor : ndarray, (model, column, column)
            The lower factors L.
        misfit : ndarray, (model,)
        moments : ndarray, (model, bounded, bounded)
            The last columns' products of L^-1 X K^-1 y, summed over the series.
        """
        power, (count, size) = self._power[process], columns.shape
        last = slice(size - len(self._bounded), size)
        factor: Floats
        if self.cross.shape[2] == 1:
            # numpy has no batched triangular solve. But the factor of a matrix with a
            # border has the solution as its border, if its corner is large enough.
            bordered = np.empty((count, size + 1, size + 1))
            bordered[:, :size, :size] = matrix
            bordered[:, size, :size] = self.cross[process[:, None], columns, 0]
            bordered[:, size, size] = 2 * power + 1
            factor = np.linalg.cholesky(bordered)  # it reads the lower triangle alone
            solved, factor = factor[:, size, :size], factor[:, :size, :size]
            explained = np.vecdot(solved, solved)
            moments = solved[:, last, None] * solved[:, None, last]
        else:
            # The same sum as a trace, whose cost does not grow with the series.
            factor = np.linalg.cholesky(matrix)
            inverse = np.linalg.inv(factor)
            half = inverse @ _submatrices(self.library.outer, process, columns)
            explained = np.einsum("mij,mij->m", half, inverse)
            moments = half[:, last] @ inverse[:, last].mT
        floor = _ROUNDING * power + _LEAST_VARIANCE * self.dof
        return factor, np.maximum(power - explained, floor), moments


def _submatrices(matrices: Floats, which: Ints, columns: Ints) -> Floats:
    """Give ``matrices[which[m]][np.ix_(columns[m], columns[m])]`` for every m."""
    size = matrices.shape[1]
    # Flat indices are faster, and so is clipping them instead of checking them.
    row_starts = (which[:, None] * size + columns) * size
    return matrices.take(row_starts[:, :, None] + columns[:, None, :], mode="clip")
