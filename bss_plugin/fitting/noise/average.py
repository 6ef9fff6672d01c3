"""What a weighted set of models says, together, about a source."""

import numpy as np

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors, search
from bss_plugin.fitting.noise.evidence import Library, Models

_DEPTH = 1  # the depth's place among the fixed columns, after the level
# A sample is enlarged if the variance of its depth is this uncertain, which is 4% in
# the error bar. It then has twice as many chains, each twice as long.
_ROUGH_VARIANCE, _MORE_EFFORT = 0.08, 2
# That is done only if the series together hold this many times one's white variance.
_COSTLY = 10.0


def averaged(
    models: Models, peaks: list[search.Peak], rng: np.random.Generator
) -> "Average":
    """Average a sample of the models, which is larger where it needs to be.

    A short series allows rare models with very wide errors. They hold much of the
    variance, and a small sample would make the error bar depend on the seed.
    """
    average = Average(models, *search.sample(models, peaks, rng))
    cost = average.covariance[_DEPTH, _DEPTH] * models.library.series.shape[1]
    is_rough = average.variance_error > _ROUGH_VARIANCE and cost * models.rows > _COSTLY
    if is_rough or average.sampling_error > priors.MAX_SAMPLING_ERROR:
        return Average(models, *search.sample(models, peaks, rng, _MORE_EFFORT))
    return average


class Average:
    """A source's models, averaged: equation (8) of the model.

    Parameters
    ----------
    models : Models
    chosen : ndarray, (model, choice)
        The models to average.
    weights : ndarray, (model,)
        Their probabilities, which sum to 1.
    chain_weights : ndarray, (chain, model), optional
        The probabilities that each of the sampler's chains gives by itself.

    Attributes
    ----------
    covariance : ndarray, (term, term)
        Of the amplitudes of the library's fixed columns: the mean of the models' own,
        plus the spread between the models.
    noise : float
        The posterior mean of the white variance, s^2.
    forms : dict of str to float
        The probability of each basis and kind of process.
    sampling_error : float
        The largest Monte Carlo error among the Jacobian's averaged amplitudes, in
        units of their standard deviations, from the spread between the chains. It is
        given as for the usual number of chains, since more of them do not mix better.
        It is 0 without chains, and suspect above `priors.MAX_SAMPLING_ERROR`. It
        cannot reveal a peak that no chain visited.
    variance_error : float
        The relative Monte Carlo error of the depth's variance; 0 without chains.
    """

    def __init__(
        self,
        models: Models,
        chosen: Ints,
        weights: Floats,
        chain_weights: Floats | None = None,
    ) -> None:
        self._library = library = models.library
        fixed, size = len(library.precision), len(library.design)
        process, columns, matrix, _ = models.system(chosen)
        inverse = np.linalg.inv(matrix)
        misfit = models.misfit(process, columns, matrix)
        noise = misfit / (models.dof - 2)  # the mean of an inverse gamma distribution
        self.noise = float(weights @ noise)

        # Both are (model, term, series).
        amplitudes = inverse[:, :fixed] @ models.cross[process[:, None], columns]
        spread = amplitudes - np.tensordot(weights, amplitudes, 1)
        within = np.tensordot(weights * noise, inverse[:, :fixed, :fixed], 1)
        between = np.einsum("m,mir,mjr->ij", weights, spread, spread) / models.rows
        self.covariance = within + between

        self.sampling_error = self.variance_error = 0.0
        if chain_weights is not None:
            # The chains are independent, so the error of their mean is the usual one.
            by_chain = np.tensordot(chain_weights, spread, 1)
            scatter = by_chain.var(axis=0, ddof=1).sum(axis=1) / models.rows
            relative = scatter / search.CHAINS / np.diag(self.covariance)
            free = library.precision == 0
            self.sampling_error = float(np.sqrt(relative[free].max(initial=0.0)))
            each = noise * inverse[:, _DEPTH, _DEPTH]
            each += np.sum(spread[:, _DEPTH] ** 2, axis=1) / models.rows
            error = np.std(chain_weights @ each, ddof=1) / np.sqrt(len(by_chain))
            self.variance_error = float(error / self.covariance[_DEPTH, _DEPTH])

        # All that follows is linear in the inverse matrices. So those of the models
        # that share a process are summed, and each K is applied only once.
        self._used, group = np.unique(process, return_inverse=True)
        self._share = np.bincount(group, weights)
        self._inverse = np.zeros((len(self._used), size, size))
        cells = (group[:, None, None], columns[:, :, None], columns[:, None, :])
        np.add.at(self._inverse, cells, weights[:, None, None] * inverse)
        self.forms = self._presence(library, chosen, weights)

    def _presence(
        self, library: Library, chosen: Ints, weights: Floats
    ) -> dict[str, float]:
        """Give the probability of each kind of process and of each basis, by name."""
        presence: dict[str, float] = {}
        for index, share in zip(self._used, self._share, strict=True):
            name = library.processes[index].name
            presence[name] = presence.get(name, 0.0) + float(share)
        for basis, option in zip(library.bases, chosen.T[1:], strict=True):
            # Of bases with one name, such as several steps, the likeliest is reported.
            probability = float(weights[option > 0].sum())
            presence[basis.name] = max(presence.get(basis.name, 0.0), probability)
        return presence

    def filters(self) -> Floats:
        """Give the mean of the models' generalised least-squares estimators.

        Returns
        -------
        ndarray, (term, time)
            Times a series, these rows give the amplitudes of the fixed columns.
        """
        library = self._library
        fixed = len(library.precision)
        each = [
            library.processes[index].solve((inverse[:fixed] @ library.design).T).T
            for index, inverse in zip(self._used, self._inverse, strict=True)
        ]
        return np.sum(each, axis=0)

    def coefficients(self, series: Floats) -> dict[str, Floats]:
        """Give for each basis the sum of its expected coefficients, (series,).

        ``series`` is (series, time), in units of the white noise.
        """
        library = self._library
        sizes = [len(library.precision), *(len(each.basis) for each in library.bases)]
        owner = np.repeat(np.arange(len(sizes)), sizes)
        # Summing the columns first leaves a few series to solve for, not thousands.
        sums = np.pad(owner == np.arange(1, len(sizes))[:, None], ((0, 0), (0, 1)))
        filters = sum(
            library.processes[index].solve((sums @ inverse @ library.design).T)
            for index, inverse in zip(self._used, self._inverse, strict=True)
        )
        named = zip(library.bases, (series @ filters).T, strict=True)
        return {basis.name: found for basis, found in named}

    def unexplained(self, series: Floats) -> Floats:
        """Multiply series by the mean of the models' inverse covariances.

        Parameters
        ----------
        series : ndarray, (series, time)

        Returns
        -------
        ndarray, (series, time)
            Any part along the Jacobian gives zero, since its amplitudes are free.
        """
        if len(series) > series.shape[1]:  # it is quicker to find the matrix first
            return series @ self.unexplained(np.eye(series.shape[1]))
        design, total = self._library.design, np.zeros(series.T.shape)
        for index, share, inverse in zip(
            self._used, self._share, self._inverse, strict=True
        ):
            solve = self._library.processes[index].solve
            fitted = design.T @ (inverse @ (design @ solve(series.T)))
            total += solve(share * series.T - fitted)
        return total.T / self.noise

    def information(self) -> Floats:
        """Give the products of the library's series under that inverse covariance.

        Returns
        -------
        ndarray, (series, series)
            The Fisher information on how much of each is mixed into this source,
            for equation (9) of the model.
        """
        cross = self._library.cross[self._used]
        total = np.tensordot(self._share, self._library.power[self._used], 1)
        return (total - np.sum(cross.mT @ self._inverse @ cross, axis=0)) / self.noise
