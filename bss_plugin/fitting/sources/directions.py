"""The directions among the channels that hold sources: equation (3) of the model."""

import numpy as np
from scipy.fft import dct
from scipy.special import chdtrc, kolmogorov

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.fitting.noise import priors
from bss_plugin.fitting.sources.principal import principal_axes

_FAULT_ROUNDS = 4  # at most; removing one faulty channel can reveal another
_SPECTRUM_ROUNDS = 5  # at most, of finding directions and the red spectrum in turn
_ROUNDING = 1e-10  # an eigenvalue below this share of the largest is zero
_TINY = 1e-300  # keeps ratios and logarithms finite for data without noise
_TRACY_WIDOM_EXPONENT = 1 / 3


def find_directions(y: Floats, rank: int | None = None, least: float = 0.0) -> Floats:
    """Find the directions that stand above the noise.

    Parameters
    ----------
    y : ndarray, (channel, time)
        Centred residuals, with about equal white noise in all channels.
    rank : int, optional
        If given, this many principal axes are taken without any test.
    least : float, optional
        The lowest plausible variance of the white noise.

    Returns
    -------
    ndarray, (channel, rank)
        Orthonormal directions: first the shared ones, then single faulty channels.
    """
    if rank is not None:
        return principal_axes(y, rank)[1]
    # Cosine modes keep white noise white and sort the rest by speed. The first is the
    # mean, which is zero.
    modes = dct(y, norm="ortho", axis=1)[:, 1:]
    most = _largest_rank(*modes.shape)
    most_faults = min(most, priors.FAULT_LARGEST_SHARE * len(y))
    faulty = np.zeros(len(y), bool)
    axes, red = _shared_directions(modes, least)
    for _ in range(_FAULT_ROUNDS):
        # A fault of one channel has a direction that is known exactly. Estimating it
        # instead would let its leak escape, so it is singled out where that fits.
        leverage = np.sum(axes**2, axis=1)
        trial = faulty.copy()
        trial[~faulty] = red | (leverage > priors.FAULT_SUSPECT_LEVERAGE)
        if trial.sum() == faulty.sum() or trial.sum() > most_faults:
            break
        trial_axes, trial_red = _shared_directions(modes[~trial], least)
        if not red.any() and trial_axes.shape[1] >= axes.shape[1]:
            break  # the direction outlives its strongest channel, so it is shared
        sources = trial_axes.T @ modes[~trial]
        if not red.any() and _all_white(modes[trial & ~faulty], sources):
            break  # a weight that was too high, and no fault
        faulty, axes, red = trial, trial_axes, trial_red
    shared = axes.shape[1]
    found = np.zeros((len(y), shared + faulty.sum()))
    found[~faulty, :shared] = axes
    found[faulty, shared:] = np.eye(faulty.sum())
    return found[:, :most]


def count_above_edge(
    variances: Floats, channels: int, samples: int, least: float
) -> tuple[int, float]:
    """Count the principal variances above the edge, equation (3) of the model.

    The k-th is tested against the noise level of those after it. The count is the last
    k that passes, since sources of like strength can hide each other at a smaller k.

    Parameters
    ----------
    variances : ndarray, (axis,)
        The principal variances, largest first.
    channels, samples : int
        The size of the matrix that they come from.
    least : float
        The lowest plausible variance of the white noise.

    Returns
    -------
    count : int
        The number of sources.
    level : float
        The variance of the white noise, from the other directions.
    """
    eigenvalues = samples * variances[variances > _ROUNDING * variances[0]]
    if not len(eigenvalues):
        return 0, 0.0
    if _last_is_robbed(eigenvalues, samples):
        eigenvalues = eigenvalues[:-1]
    independent = channels
    if channels < samples:
        # Each lost eigenvalue is then a combination of channels that has no noise.
        independent -= len(variances) - len(eigenvalues)

    # Element k of each array describes what is left once k sources are removed.
    most = min(_largest_rank(channels, samples), len(eigenvalues) - 1)
    removed = np.arange(most + 1)
    rows, columns = independent - removed, samples - removed
    sum_of_squares = np.cumsum(eigenvalues[::-1])[::-1][removed]
    level = np.maximum(sum_of_squares / (rows * columns), least)
    # The level is itself measured, so the test allows for its being too low.
    upper_level = level * (1 + 1 / np.sqrt(rows * columns)) ** 2
    edge = noise_edge(rows, columns)
    for count in range(most, 0, -1):
        if eigenvalues[count - 1] > upper_level[count] * edge[count - 1]:
            return count, float(level[count])
    return 0, float(level[0])


def _last_is_robbed(eigenvalues: Floats, samples: int) -> bool:
    """Say whether the least eigenvalue is too small to tell of the others' noise."""
    if len(eigenvalues) < priors.ROBBED_FEWEST_EIGENVALUES:
        return False
    if samples <= priors.ROBBED_SAMPLES_PER_EIGENVALUE * len(eigenvalues):
        return False
    return bool(eigenvalues[-1] < priors.ROBBED_EIGENVALUE_RATIO * eigenvalues[-2])


def noise_edge(rows: int | Ints, columns: int | Ints) -> Floats:
    """Give the Marchenko-Pastur edge of unit noise's squared singular values.

    A margin is added for its fluctuation (Johnstone 2001). Taking a half from each
    dimension makes the Tracy-Widom law accurate for small matrices (Ma 2012).
    """
    a = np.sqrt(np.maximum(rows - 0.5, 0.5))
    b = np.sqrt(np.maximum(columns - 0.5, 0.5))
    scale = (a + b) * (1 / a + 1 / b) ** _TRACY_WIDOM_EXPONENT
    return (a + b) ** 2 + priors.EDGE_TRACY_WIDOM_MARGIN * scale


def _largest_rank(channels: int, samples: int) -> int:
    """Give the most sources allowed; one direction is always left for the noise."""
    by_samples = samples // priors.RANK_SAMPLES_PER_SOURCE
    return min(priors.RANK_LIMIT, channels - 1, by_samples)


def _shared_directions(modes: Floats, least: float) -> tuple[Floats, Bools]:
    """Give the directions of (channel, mode), and mark channels red beyond them.

    Noise that is red but independent between channels also lifts eigenvalues, yet
    its effect on the depths is not confined to their directions. So the search is
    repeated against the spectrum of whatever is left.
    """
    spectrum: Floats = np.ones(modes.shape[1])
    for _ in range(_SPECTRUM_ROUNDS):
        allowed = 1 + priors.RED_SPECTRUM_ALLOWANCE * (spectrum - 1)
        least_whitened = least * float(np.mean(spectrum / allowed))
        axes = _above_noise(modes / np.sqrt(allowed), least_whitened)
        before = spectrum
        spectrum = _remainder_spectrum(modes, axes, before)
        if np.allclose(spectrum, before, rtol=priors.RED_SPECTRUM_TOLERANCE):
            break
    remainder = axes @ (axes.T @ modes)
    remainder -= modes
    remainder **= 2
    remainder /= spectrum
    return axes, _red_channels(remainder)


def _red_channels(power: Floats) -> Bools:
    """Mark channels whose whitened ``power`` (channel, mode) is high in slow modes."""
    channels, modes = power.shape
    level = power.mean(axis=1) + _TINY
    red = np.zeros(channels, bool)
    for band in priors.FAULT_BANDS:
        if priors.FAULT_MODES_PER_BAND * band < modes:
            chi_square = power[:, :band].sum(axis=1) / level
            red |= chdtrc(band, chi_square) < priors.FAULT_FALSE_ALARM / channels
    return red


def _all_white(channels: Floats, sources: Floats) -> bool:
    """Say whether the sources leave only white noise of the channels; both (row, mode).

    This is Bartlett's test: the cumulative power of white noise rises evenly.
    """
    span = np.linalg.qr(sources.T)[0]
    power = np.cumsum((channels - channels @ span @ span.T) ** 2, axis=1)
    even = np.arange(1, power.shape[1] + 1) / power.shape[1]
    distance = np.abs(power / (power[:, -1:] + _TINY) - even).max()
    # Two cosine modes hold the power of one Fourier frequency.
    return bool(
        kolmogorov(distance * np.sqrt(len(even) / 2)) > priors.FAULT_FALSE_ALARM
    )


def _above_noise(modes: Floats, least: float) -> Floats:
    """Search all cosine modes, then ever slower ones, where weak trends stand out."""
    channels, samples = modes.shape
    most = _largest_rank(channels, samples)
    variances, axes = principal_axes(modes, most)
    count, level = count_above_edge(variances, channels, samples, least)
    axes = axes[:, :count]
    band = samples // priors.SLOW_BAND_RATIO
    while band >= 2 and axes.shape[1] < most:
        slow = modes[:, :band] - axes @ (axes.T @ modes[:, :band])
        variances, more = principal_axes(slow, most)
        edge = level * noise_edge(channels - axes.shape[1], band)
        count = int(np.count_nonzero(band * variances > edge))
        axes = np.hstack([axes, more[:, :count]])[:, :most]
        band //= priors.SLOW_BAND_RATIO
    return axes


def _remainder_spectrum(modes: Floats, axes: Floats, spectrum: Floats) -> Floats:
    """Fit white noise plus a Lorentzian to what lies outside the directions.

    ``spectrum`` (mode,) is the last estimate. Like the result, it is 1 if white.
    """
    sources = axes.T @ modes
    rest = axes @ sources
    rest -= modes
    power = np.einsum("cm,cm->m", rest, rest)
    # Fitting the directions has absorbed a share of each mode's noise, its leverage.
    whitened = np.linalg.qr((sources / np.sqrt(spectrum)).T)[0]
    dof = 1 - np.sum(whitened**2, axis=1)
    rows, frequency = len(modes) - axes.shape[1], np.arange(1, len(power) + 1)

    heights = np.concatenate([[0], np.geomspace(*priors.RED_SPECTRUM_HEIGHTS)])
    penalty = np.where(heights > 0, priors.RED_SPECTRUM_PENALTY, 0.0)
    highest = priors.RED_SPECTRUM_HIGHEST_CORNER * len(power)
    best, chosen = -np.inf, np.ones(len(power))
    for corner in np.geomspace(1, highest, priors.RED_SPECTRUM_CORNERS):
        spectra = 1 + heights[:, None] / (1 + (frequency / corner) ** 2)
        # This is Whittle's likelihood, with the white level at its best value.
        misfit = dof.sum() * np.log(np.sum(power / spectra, axis=1) + _TINY)
        score = -rows / 2 * (misfit + np.log(spectra) @ dof) - penalty
        if score.max() > best:
            best, chosen = score.max(), spectra[score.argmax()]
    return chosen
