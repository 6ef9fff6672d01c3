"""The options of which a model is made: their priors, and their columns.

A model makes several choices: first a process, then an option of each basis. Option 0
is absence. Option ``1 + a * members + m`` of a basis is member m at amplitude a.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.noise.bases import Basis

IMPOSSIBLE = 1e-200  # a probability of zero, with a finite logarithm


def excess_rms(variance: float, samples: int) -> float:
    """Give a series' rms beyond its unit white noise, or the least detectable one."""
    undetectable = priors.UNDETECTABLE_VARIANCE / np.sqrt(samples)
    return float(np.sqrt(max(variance - 1, undetectable)))


def log_prior(present: float, amplitudes: Floats, half_cauchy: bool = False) -> Floats:
    """Give the log prior of one choice: equation (6) of the model.

    It falls off above the source's rms, because a few orbits cannot bound an
    amplitude, and the end of the grid must not set the errors.

    Parameters
    ----------
    present : float
        The probability of any option but absence.
    amplitudes : ndarray, (option - 1,)
        Over the source's rms, from a grid that is even in their logarithm.
    half_cauchy : bool
        Whether small amplitudes are even in the amplitude (Gelman 2006), and not in
        its logarithm.

    Returns
    -------
    ndarray, (option,)
        The log probability of absence, then of each amplitude.
    """
    if half_cauchy:
        weight = amplitudes / (1 + amplitudes**2)
    else:
        weight = 1 / (1 + amplitudes**2)
    return np.log([1 - present, *(present * weight / weight.sum())])


def vague_prior(
    present: float,
    amplitudes: ArrayLike,
    scales: Floats,
    shares: ArrayLike,
    half_cauchy: bool = False,
) -> Floats:
    """Give `log_prior` for a process or a vague basis, whose scale is uncertain.

    Parameters
    ----------
    present, half_cauchy
        As for `log_prior`.
    amplitudes : array_like, (option - 1,)
        In units of the white noise.
    scales, shares : array_like, (scale,)
        The scales that they may have, in the same units, and the probability of each.
    """
    amplitudes = np.asarray(amplitudes)
    each = np.full((len(scales), 1 + len(amplitudes)), IMPOSSIBLE)
    for prior, scale in zip(each, scales, strict=True):
        inside = amplitudes <= largest_amplitude(scale)
        logarithm = log_prior(present, amplitudes[inside] / scale, half_cauchy)
        prior[np.append(True, inside)] = np.exp(logarithm)
    return np.log(np.dot(shares, each))


def largest_amplitude(scale: float) -> float:
    """Give the end of the grid of amplitudes, for a series of this rms."""
    return priors.LARGEST * max(scale, priors.SMALLEST_RMS_FOR_GRID)


def process_prior(amplitudes: Floats) -> Floats:
    """Give `log_prior` for the process of one long light curve.

    Its noise is taken to be random, the case in which it leaks most, until the data say
    otherwise. So small amplitudes are not favoured.
    """
    return log_prior(1 - priors.P_NO_PROCESS, amplitudes, half_cauchy=True)


def favouring(prior: Floats, seen: Sequence[int], members: int) -> Floats:
    """Move a basis's prior towards the members that other sources have.

    Parameters
    ----------
    prior : ndarray, (option,)
        Log probabilities.
    seen : sequence of int
        The other sources' options. Their amplitudes do not matter.
    members : int
        How many members the basis has.

    Returns
    -------
    ndarray, (option,)
        The new log probabilities.
    """
    if not seen:
        return prior
    probability = np.exp(prior)
    member = (np.arange(len(prior)) - 1) % members
    is_seen = np.isin(member, (np.array(seen) - 1) % members)
    is_seen[0] = False  # absence is no member
    theirs = np.where(is_seen, probability, 0.0)
    share = priors.P_IN_OTHER_SOURCE
    return np.log((1 - share) * probability + share * theirs / theirs.sum())


def option_table(
    fixed_precision: Floats,
    bases: Sequence[Basis],
    amplitudes: Sequence[float],
    processes: int,
) -> tuple[Ints, Floats]:
    """List the columns that each option of each choice adds to a model.

    Parameters
    ----------
    fixed_precision : ndarray, (term,)
        The prior precisions of the columns that every model has. They are listed with
        the processes, since each model has exactly one of those.
    bases : sequence of Basis
    amplitudes : sequence of float
        The grid for the bases.
    processes : int
        How many options the first choice has.

    Returns
    -------
    columns : ndarray, (option, column)
        Places in `Library.design`, padded at the end with that of its empty column.
    precision : ndarray, (option, column)
        The prior precision of each coefficient; 1 for the padding.
    """
    fixed = len(fixed_precision)
    empty = fixed + sum(len(basis.basis) for basis in bases)
    options = processes + sum(1 + len(amplitudes) * len(b.members) for b in bases)
    widest = max([fixed, *(len(basis.basis) for basis in bases)])
    columns = np.full((options, widest), empty)
    precision = np.ones((options, widest))
    columns[:processes, :fixed] = np.arange(fixed)
    precision[:processes, :fixed] = fixed_precision

    absent, first_column = processes, fixed
    for basis in bases:
        members = len(basis.members)
        for member, widths in enumerate(basis.members):
            used = np.flatnonzero(widths)
            rows = absent + 1 + member + members * np.arange(len(amplitudes))
            columns[rows, : len(used)] = first_column + used
            precision[rows, : len(used)] = np.outer(amplitudes, widths[used]) ** -2.0
        absent += 1 + members * len(amplitudes)
        first_column += len(basis.basis)
    return columns, precision
