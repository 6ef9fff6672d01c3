"""Interference against the level of white noise, entering in either of two ways."""

import numpy as np
from common import Part, canvas
from five_sources import FWHM, MIXING, sources
from matplotlib.figure import Figure
from scipy.optimize import linear_sum_assignment

from bss_plugin.separation import Separation, efica, multicombi, wasobi

LEVELS = [1e-4, 3e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3]  # FWHM, in relative flux
TABULATED = [1e-4, 1e-3, 0.01, 0.3]
SEPARATORS = {"EFICA": efica, "WASOBI": wasobi, "MULTI-COMBI": multicombi}
COLOURS = ["#D55E00", "#0072B2", "k"]
KINDS = ["As a source", "In each channel"]
TRIALS_A_DRAW = 3


def part(draws: int) -> Part:
    """Give the median ISR in dB, estimated and true, at each level."""
    seeds = range(TRIALS_A_DRAW * draws)
    isr = np.median(
        [[[_trial(k, level, s) for level in LEVELS] for k in KINDS] for s in seeds],
        axis=0,
    ).transpose(0, 2, 3, 1)  # (kind, separator, estimated or true, level)
    shown = [LEVELS.index(level) for level in TABULATED]
    rows = {
        f"{kind}: {name}, {which}": [f"{value:.1f}" for value in values[shown]]
        for kind, of_kind in zip(KINDS, isr, strict=True)
        for name, (own, true) in zip(SEPARATORS, of_kind, strict=True)
        for which, values in [("true", true), ("estimated", own)]
    }
    columns = [f"FWHM {level:g}" for level in TABULATED]
    return Part("ISR (dB)", columns, rows, {"noise": _figure(isr)})


def _trial(kind: str, level: float, seed: int) -> list[np.ndarray]:
    rng = np.random.default_rng(seed)
    if kind == "As a source":
        truth, noise = sources(rng, level), 0.0
    else:
        truth = sources(rng)
        noise = level / FWHM * rng.normal(size=truth.shape)
    x, mixing = MIXING @ truth + noise, MIXING * truth.std(axis=1)
    return [interference(separate(x), mixing) for separate in SEPARATORS.values()]


def interference(found: Separation, mixing: np.ndarray) -> np.ndarray:
    """Give the other sources' power in a component over its own, as a mean in dB.

    The first figure is the separator's estimate. The second is the truth, from the
    mixing of unit sources; it leaves out the channels' own noise.
    """
    power = (found.demixing @ mixing) ** 2
    share = power / power.sum(axis=1, keepdims=True)
    true = 1 / share[linear_sum_assignment(-share)] - 1
    return 10 * np.log10([found.isr.sum(axis=1).mean(), true.mean()])


def _figure(isr: np.ndarray) -> Figure:
    figure = canvas("The five-source simulation: interference against white noise", 3.2)
    panels = figure.subplots(1, 2, sharey=True)
    for axes, kind, of_kind in zip(panels, KINDS, isr, strict=True):
        for name, colour, (own, true) in zip(SEPARATORS, COLOURS, of_kind, strict=True):
            axes.plot(LEVELS, true, "o-", color=colour, label=f"{name}, true")
            axes.plot(LEVELS, own, "--", color=colour, label=f"{name}, estimated")
        axes.set(xscale="log", xlabel="FWHM of the noise (relative flux)")
        axes.set_title(f"Noise {kind.lower()}")
    panels[0].set_ylabel("ISR (dB); lower is better")
    panels[0].legend(loc="upper left")
    return figure
