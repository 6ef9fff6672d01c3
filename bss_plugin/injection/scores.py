"""Bias and coverage of the trials, with uncertainties that allow for shared noise."""

from collections.abc import Mapping, Sequence

import astropy.units as u
import numpy as np
from astropy.table import Table, vstack
from scipy.special import chdtri, ndtri

from bss_plugin._types import Floats
from bss_plugin.injection.trial import Recovery

_NOMINAL = {1: 0.6827, 2: 0.9545}
_ALPHA = 0.0027  # three sigma
_TOLERANCE = 1.1  # the count of independent trials is too rough to judge finer


def trial_table(found: Sequence[Recovery], depth: float) -> Table:
    """Tabulate every recovered depth, a row a (trial, channel)."""
    tables = []
    for one in found:
        table = Table({"wavelength": one.wavelength * u.um})
        table["depth"], table["depth_err"] = depth + one.miss, one.error
        table["pull"] = one.miss / one.error
        table["seed"], table["centre"], table["chi2"] = one.seed, one.centre, one.chi2
        tables.append(table)
    return vstack(tables)


def channel_table(trials: Table, depth: float, share: float) -> Table:
    """Score each channel; ``share`` of the trials count as independent."""
    rows = []
    for group in trials.group_by("wavelength").groups:
        miss, error = np.array(group["depth"]) - depth, np.array(group["depth_err"])
        count = max(share * len(group), 1.0)
        rows.append(
            {"wavelength": group["wavelength"][0], "trials": len(group)}
            | _bias(miss, error, count)
            | _calibration((miss / error)[:, None], count, 1.0)
        )
    return Table(rows, units={"wavelength": u.um})


def overall(found: Sequence[Recovery], count: float) -> dict[str, float]:
    """Score all channels together; the trials are worth ``count`` independent ones."""
    white = np.array([one.white_miss for one in found])
    error = np.array([one.white_error for one in found])
    shared = float(np.mean([one.independent_channels for one in found]))
    channels = float(np.mean([len(one.miss) for one in found]))
    reduced = np.array([one.chi2 / len(one.miss) for one in found])
    return {
        **_bias(white, error, count),
        **_calibration([one.miss / one.error for one in found], count, shared),
        **_mean("reduced_chi2", reduced, 2 / channels, count),
        **_rms("white_rms_pull", (white / error) ** 2, 2, count),
        "channels": channels,
        "independent_channels": shared,
        "independent_trials": count,
    }


def verdict(scores: Mapping[str, float]) -> tuple[str, str]:
    """Judge the scores against what true errors would give: a code and a sentence."""
    count = scores["independent_trials"]
    tests = [
        ("each channel", scores["rms_pull"], count * scores["independent_channels"]),
        ("the covariance", scores["reduced_chi2"] ** 0.5, count * scores["channels"]),
        ("white light", scores["white_rms_pull"], count),
    ]
    small = [f"{r:.2g} for {n}" for n, r, dof in tests if r > _limits(dof)[1]]
    large = [f"{1 / r:.2g} for {n}" for n, r, dof in tests if 0 < r < _limits(dof)[0]]
    bias = f"{1e6 * scores['bias']:+.0f} +- {1e6 * scores['bias_err']:.0f} ppm"
    if small:
        return (
            "too-small",
            f"The errors are too small, by a factor of {', '.join(small)}.",
        )
    if abs(scores["bias"]) > -ndtri(_ALPHA / 2) * scores["bias_err"]:
        return "biased", f"The depths are biased, by {bias}."
    if large:
        return (
            "too-large",
            f"The errors are too large, by a factor of {', '.join(large)}.",
        )
    each, _, white = (_limits(dof)[1] for _, _, dof in tests)
    return "consistent", (
        "The errors are consistent with the scatter. The test would notice errors "
        f"that are too small only if they were so by at least a factor of {each:.2g} "
        f"for each channel, or {white:.2g} for white light."
    )


def verdict_on_residuals(
    scores: Mapping[str, float], variance_kept: float
) -> tuple[str, str]:
    """Judge trials in data from which the fit of the real event took some noise.

    Small misses are then expected, by an amount that is known only for white noise, so
    they are not held against the errors.
    """
    code, sentence = verdict(scores)
    if code in ("too-small", "biased"):
        return code, (
            f"{sentence} The real event was divided out, so any part of it that the "
            "fit did not match adds to the scatter of the recovered depths."
        )
    dof = scores["independent_trials"] * scores["independent_channels"]
    factor = _limits(dof)[1] / variance_kept**0.5
    return "consistent", (
        "The recovered depths differ from the injected ones by no more than their "
        "errors allow. The test would notice that the errors of each channel are too "
        f"small only if they were so by at least a factor of about {factor:.2g}. Some "
        "noise was divided out with the real event, so the test cannot show that the "
        "errors are too large, or that the error in white light is right."
    )


def _limits(dof: float) -> tuple[float, float]:
    """Give the range of the rms of this many independent unit normal values."""
    low, high = np.sqrt(chdtri(dof, [1 - _ALPHA / 2, _ALPHA / 2]) / dof)
    return min(low, 1 / _TOLERANCE), max(high, _TOLERANCE)


def _mean(name: str, values: Floats, nominal: float, count: float) -> dict[str, float]:
    """Average over trials, with the variance seen or the nominal one if larger."""
    variance = max(nominal / count, float(np.var(values)) / max(count - 1, 1))
    return {name: float(np.mean(values)), f"{name}_err": variance**0.5}


def _rms(name: str, squares: Floats, nominal: float, count: float) -> dict[str, float]:
    power = float(np.mean(squares))
    error = _mean(name, squares, nominal * max(power, 1) ** 2, count)[f"{name}_err"]
    return {name: power**0.5, f"{name}_err": error / (2 * max(power, 1) ** 0.5)}


def _bias(miss: Floats, error: Floats, count: float) -> dict[str, float]:
    return _mean("bias", miss, float(np.mean(error**2)), count)


def _calibration(
    pulls: Sequence[Floats] | Floats, count: float, channels: float
) -> dict[str, float]:
    squares = np.array([np.mean(pull**2) for pull in pulls])
    scores = _rms("rms_pull", squares, 2 / channels, count)
    for sigma, share in _NOMINAL.items():
        held = np.array([np.mean(np.abs(pull) <= sigma) for pull in pulls])
        nominal = share * (1 - share) / channels
        scores |= _mean(f"within_{sigma}_sigma", held, nominal, count)
    return scores
