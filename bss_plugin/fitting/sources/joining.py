"""Witnesses as further channels, whose depth is known to be zero.

A noisy witness makes a poor regressor: its coefficient is diluted, and a source's model
in time cannot know that what is left is small. As a channel it shares the sources, and
its own amplitude of the event's shape measures their leaks.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, null_space

from bss_plugin._types import Floats
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.wiener import denoised
from bss_plugin.fitting.sources.directions import noise_edge
from bss_plugin.fitting.sources.models import Source
from bss_plugin.fitting.sources.principal import principal_axes

_SINGULAR = 1e-6  # a start this close to singular is replaced by principal components


def joined(
    free: Floats, axes: Floats, demixing: Floats, faults: int
) -> tuple[Floats, Floats]:
    """Extend the sources' directions to the witnesses, and add those that they reveal.

    Parameters
    ----------
    free : ndarray, (channel + witness, time)
        Residuals with unit white noise, less the Jacobian and any regressors.
    axes : ndarray, (channel, rank)
        The sources' orthonormal directions among the channels alone.
    demixing : ndarray, (rank, rank)
        Their separation.
    faults : int
        How many of the first directions are single channels. These stay as they are.

    Returns
    -------
    axes : ndarray, (channel + witness, new rank)
    demixing : ndarray, (new rank, new rank)
    """
    count, rank = len(free) - len(axes), axes.shape[1]
    padded = block_diag(axes, np.eye(count))
    alone, room = padded[:, :faults], padded[:, faults:]
    # In so small a space, principal components have next to no noise to follow.
    variances, turn = principal_axes(room.T @ free)
    edge = noise_edge(room.shape[1], free.shape[1]) / free.shape[1]
    most = len(free) - faults - 1
    shared = min(max(rank - faults, int(np.sum(variances > edge))), most)
    if shared == 0:
        return padded[:, :rank], demixing
    series = (room @ turn[:, :shared]).T @ free
    # A source that only the witnesses show clearly may still reach the channels.
    guides = denoised(series)
    beyond = free - padded @ (padded.T @ free)
    weak = np.linalg.lstsq((series @ guides.T).T, (beyond @ guides.T).T)[0].T
    in_witnesses = np.sum(turn[rank - faults :, :shared] ** 2, axis=0)
    extended = np.linalg.qr(room @ turn[:, :shared] + weak * in_witnesses)[0]
    known = demixing[faults:, faults:] @ padded[:, faults:rank].T @ extended
    start = np.vstack([known, null_space(known).T]) if len(known) else np.eye(shared)
    if start.shape != (shared, shared) or 1 / np.linalg.cond(start) < _SINGULAR:
        start = np.eye(shared)
    return np.hstack([alone, extended]), block_diag(np.eye(faults), start)


def with_measured_leaks(
    sources: Sequence[Source], weighted: Floats, count: int, jacobian: Floats
) -> list[Source]:
    """Put into each source's course the likeness to the event that witnesses show.

    The remainder is fitted with these courses, to allow for errors in the loadings.
    That can hold only if a course has the source's true likeness, and not a guess.
    This is equation (17) of the model.

    Parameters
    ----------
    sources : sequence of Source
    weighted : ndarray, (channel + witness, time)
        Residuals in units of the white noise.
    count : int
        The number of witnesses.
    jacobian : ndarray, (1 + term, time)
    """
    if not count or not sources:
        return list(sources)
    rows, samples = jacobian[1:], jacobian.shape[1]
    loadings = np.transpose([source.loading[-count:] for source in sources])
    left = weighted[-count:] - loadings @ [source.signal for source in sources]
    design = np.kron(loadings, np.eye(len(rows)))

    def gain(prior: Floats) -> Floats:
        scatter = design @ prior @ design.T + np.eye(len(design)) / samples
        return np.linalg.solve(scatter, design @ prior).T

    blind = block_diag(*(source.covariance - source.known for source in sources))
    amplitudes = (left @ rows.T / samples).ravel()
    leaks = gain(priors.WITNESS_PRECEDENCE * blind) @ amplitudes
    known = gain(blind) @ design @ blind
    places = np.arange(len(blind)).reshape(len(sources), -1)
    return [
        replace(
            source,
            signal=source.signal + leaks[own] @ rows,
            known=source.known + known[np.ix_(own, own)],
        )
        for source, own in zip(sources, places, strict=True)
    ]
