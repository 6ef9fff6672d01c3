"""The noise of all channels: a model for each source, and one for all that remains.

Every channel is reduced to the amplitudes of the event's Jacobian. A source adds
to those its own likeness to the event, its *leak*, times its loading. The source's
model in time says what the leak is, and how well that is known.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.fitting.sources.jacobian import along
from bss_plugin.fitting.sources.models import Remainder, Source, positive_root
from bss_plugin.fitting.sources.subspace import Subspace

HARMLESS = 4.0  # an unmodelled change with a chi-square under this shifts no depth
_TINY = 1e-300  # avoids 0/0 where binning took nothing out


@dataclass(frozen=True)
class Decomposition:
    """The whole noise model of the binned curves: equation (1) of the model.

    Attributes
    ----------
    subspace : Subspace
        Each channel's white noise, and the sources' directions.
    jacobian : ndarray, (1 + term, time)
        A constant and the event's Jacobian, for which the filters were made.
    sources : sequence of Source
        The model of each source.
    remainder : Remainder
        The model of all other directions.
    peaks : mapping of str to int
        The sample at which each basis that was located in the data is highest.
    witnesses : ndarray, (witness, time)
        The witnesses that joined the channels. In all that has a row for each channel,
        theirs come last.
    """

    subspace: Subspace
    jacobian: Floats
    sources: Sequence[Source]
    remainder: Remainder
    peaks: Mapping[str, int] = field(default_factory=dict)
    witnesses: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    @property
    def sigma(self) -> Floats:
        """The white noise of the channels alone, (channel,)."""
        return self.subspace.sigma[: len(self.subspace.sigma) - len(self.witnesses)]

    def weighted(self, residual: Floats) -> Floats:
        """Divide (channel, time) by its noise, and put the witnesses after it."""
        return np.vstack([residual / self.sigma[:, None], *self.witnesses])

    def unmodelled(self, change: Floats) -> float:
        """Give the chi-square, per channel, of what the Jacobian misses of a change.

        ``change`` is (channel, time), in relative flux.
        """
        beyond = (change - along(change, self.jacobian)) / self.sigma[:, None]
        return float(np.sum(beyond**2)) / len(beyond)

    def systematics(self, residual: Floats) -> Floats:
        """Give the expected systematics, once the event has been fitted.

        Parameters
        ----------
        residual : ndarray, (channel, time)
            The final relative residuals of the binned curves.

        Returns
        -------
        ndarray, (channel, time)
            The part of them that is not white noise, in relative flux.
        """
        axes = self.subspace.axes
        signal = self.remainder.signal + sum(
            np.outer(s.loading, s.signal) for s in self.sources
        )
        # The solve has settled the leaks that each source alone left open.
        settled = along(axes.T @ (self.weighted(residual) - signal), self.jacobian)
        return (signal + axes @ settled)[: len(residual)] * self.sigma[:, None]

    def within_bins(self, fast: Floats) -> Floats:
        """Give the sources' part in what binning took out, taking them as white.

        Each source keeps its own noise, as it does in the bins. Were the two treated
        differently, the residuals would be correlated over the length of a bin.

        Parameters
        ----------
        fast : ndarray, (channel, time)
            Unbinned relative residuals, less their binned course.

        Returns
        -------
        ndarray, (channel, time)
            In relative flux.
        """
        if not 0 < len(self.sources) < len(fast):
            return np.zeros(fast.shape)
        noise = self.sigma[:, None]
        loadings = np.transpose([s.loading[: len(fast)] for s in self.sources])
        demixing = np.linalg.pinv(loadings)
        series = demixing / self.sigma @ fast
        rest = np.vecdot(fast, fast) @ self.sigma**-2.0
        rest -= np.sum(loadings.T @ loadings @ series * series)
        level = max(rest, 0.0) / (len(fast) - len(self.sources))
        level = level * np.vecdot(demixing, demixing)
        # Wiener's gain is the share of a source's power that exceeds the white level.
        gain = 1 - level / np.maximum(np.vecdot(series, series), level + _TINY)
        return noise * loadings * gain @ series


class SourceWhitener:
    """The whitener of the default fit, as the Gauss-Newton solver takes it.

    It gives the terms of the likelihood, equation (12) of the model. The remainder's
    covariance is independent between channels, and is whitened. What a source adds to
    it is shared by all channels, and becomes nuisance parameters with unit priors.

    Parameters
    ----------
    noise : Decomposition
        The noise model.
    completeness : ndarray, (channel, term, term)
        Takes amplitudes to those that would have the same noise if no value were
        missing. It is the identity for a complete channel.
    borrowed : ndarray, (channel + witness, nuisance, time), optional
        What further nuisances of unit variance add to the noise-weighted residuals.
    """

    def __init__(
        self, noise: Decomposition, completeness: Floats, borrowed: Floats | None = None
    ) -> None:
        self._noise, channels = noise, len(completeness)
        covariance = noise.remainder.covariance
        inverse_root = np.linalg.inv(np.linalg.cholesky(covariance))
        self._whitener = inverse_root @ completeness

        # How each nuisance parameter moves the amplitudes: (channel, nuisance, term).
        leaks = [np.zeros((len(noise.subspace.sigma), 0, len(covariance)))]
        for source in noise.sources:
            excess = positive_root(source.covariance - covariance)
            leaks.append(source.loading[:, None, None] * excess.T)
        if borrowed is not None:
            leaks.append(borrowed @ noise.remainder.filters[1:].T)
        self._leaks, of_witnesses = np.split(np.concatenate(leaks, 1), [channels])

        # A witness has no parameters, so its amplitudes measure the nuisances alone.
        # Those are then counted from that measurement, in units of its error.
        shape = len(of_witnesses) * len(covariance), self._leaks.shape[1]
        design = np.reshape(inverse_root @ of_witnesses.mT, shape)
        precision = np.eye(design.shape[1]) + design.T @ design
        self._root = np.linalg.inv(np.linalg.cholesky(precision)).T
        self._estimator = self._root @ self._root.T @ design.T
        self._inverse_root = inverse_root

    def describes(self, change: Floats) -> bool:
        """Say whether the amplitudes still hold after this change of the event."""
        return self._noise.unmodelled(change) < HARMLESS

    def unmeasured(self, index: int) -> Floats:
        """Give the covariance, (term, term), left of a source's leak by witnesses."""
        source, covariance = (
            self._noise.sources[index],
            self._noise.remainder.covariance,
        )
        rows = self._root[index * len(covariance) :][: len(covariance)]
        root = positive_root(source.covariance - covariance) @ rows
        return root @ root.T

    def reduce(self, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Whiten the amplitudes, less the sources' leaks: equation (11) of the model.

        Parameters
        ----------
        residual : ndarray, (channel, time)
            Relative residuals from the present event.
        jacobian : ndarray, (channel, parameter, time)
            Each channel's Jacobian.

        Returns
        -------
        residual : ndarray, (channel, term)
            The whitened amplitudes.
        jacobian : ndarray, (channel, parameter + nuisance, term)
            Their derivatives by the event's parameters, and then by the leaks.
        """
        noise = self._noise
        common = noise.remainder.filters[1:]  # the first filter measures the level
        weighted = noise.weighted(residual)
        amplitudes = weighted @ common.T
        for source in noise.sources:
            # The leak is what the common filters see, but the source's own reject.
            leak = source.demixing @ weighted @ (common - source.filters[1:]).T
            amplitudes -= np.outer(source.loading, leak)
        amplitudes, of_witnesses = np.split(amplitudes, [len(residual)])
        measured = self._estimator @ (of_witnesses @ self._inverse_root.T).ravel()
        amplitudes = amplitudes - measured @ self._leaks
        derivatives = jacobian / noise.sigma[:, None, None] @ common.T
        rows = [amplitudes[:, None], derivatives, self._root.T @ self._leaks]
        white = np.concatenate(rows, axis=1) @ self._whitener.mT
        return white[:, 0], white[:, 1:]
