"""How much unexplained slow noise do real visits have? The fit's priors, measured.

Every real data set is fitted once. The sample of models that the fit draws for each
source, and for the remainder, is then weighed again under other priors, which gives the
evidence for those (empirical Bayes, by importance sampling). Three are measured: the
probability that a source has a random process, the same for the remainder, and the
probability that a source's process is only as large as what ramps and slopes leave.

Each planet is also left out in turn. "Gain" is the log evidence that its own data give
to the others' best priors, over those in use. The data are sought in BSS_TEST_DATA.
"""

import argparse
import logging
import os
from collections import defaultdict
from pathlib import Path
from unittest import mock

import numpy as np

import bss_plugin
from bss_plugin.fitting.noise import options, priors, search

ROOT = Path(__file__).resolve().parents[2]
CHANCES = np.array([0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.97])
SHARES = np.array([0.0, 0.25, 0.5, 0.75, 1.0])
# By the end of a folder's name. Phase curves repeat the visits of another folder.
STEP_FILES = {"wfc3": "wfc3", "nicmos": "nicmos", "niriss": "jwst", "prism": "jwst"}
STEP_FILES |= {"fors2": "spectroscopy", "gtc": "spectroscopy"}


def reweighed(models, chosen, weights):
    """Give the log evidence, (chance, share), over that of the prior in use."""
    count = len(models.priors[0])
    sizes = np.array([p.amplitude for p in models.library.processes[1:count]])
    is_source = models.tempering < 1
    evidence = np.empty((len(CHANCES), len(SHARES)))
    for i, j in np.ndindex(evidence.shape):
        share = SHARES[j] if is_source else priors.P_LEFT
        scaled = models.scales, (1 - share, share)
        trial = options.vague_prior(CHANCES[i], sizes, *scaled, is_source)
        evidence[i, j] = np.log(
            weights @ np.exp(trial - models.priors[0])[chosen[:, 0]]
        )
    return is_source, evidence


def measured(folder):
    """Give the summed log evidence of a data set's sources, and of its remainders."""
    drawn, sample = {}, search.sample

    def recording(models, found, rng):
        chosen, weights, *rest = sample(models, found, rng)
        # A later pass of the same visit takes the place of an earlier one.
        visit = round(float(models.library.processes[-1].factors[0][-1]), 1)
        is_source, evidence = reweighed(models, chosen, weights)
        drawn.setdefault("pass", []).append((is_source, evidence))
        if not is_source:
            drawn[models.library.series.shape[1], visit] = drawn.pop("pass")
        return chosen, weights, *rest

    source = next(folder.glob("lightcurves.*"), folder / "frames")
    with mock.patch.object(search, "sample", recording):
        step_file = STEP_FILES[folder.name.rpartition("_")[2]]
        bss_plugin.run(step_file, source, planet=folder / "planet.toml")
    total = np.zeros((2, len(CHANCES), len(SHARES)))
    for is_source, evidence in (each for visit in drawn.values() for each in visit):
        total[0 if is_source else 1] += evidence
    return total


def best(total):
    """Give the places of the best chance and share, and of the remainder's chance."""
    chance, share = np.unravel_index(total[0].argmax(), total[0].shape)
    return chance, share, total[1, :, 0].argmax()


def row(name, total, held_out=None):
    chance, share, remainder = best(total)
    judged = total if held_out is None else held_out
    gain = judged[0, chance, share] + judged[1, remainder, 0]
    cells = f"{CHANCES[chance]} | {SHARES[share]} | {CHANCES[remainder]} | {gain:+.1f}"
    return f"| {name} | {cells} |"


def main(argv):
    logging.disable(logging.WARNING)
    argparse.ArgumentParser(description=__doc__).parse_args(argv)
    data = Path(os.environ.get("BSS_TEST_DATA", ROOT.parent / "shared" / "data"))
    planets = defaultdict(float)
    for folder in sorted(data.glob("*_*")):
        if folder.is_dir() and folder.name.rpartition("_")[2] in STEP_FILES:
            planets[folder.name.partition("_")[0]] += measured(folder)
    if not planets:
        print(f"No real data found in {data}; set BSS_TEST_DATA.")
        return 1
    total = sum(planets.values())
    print("| Left out | Process in a source | It is small | In the remainder | Gain |")
    print("|---|---|---|---|---|")
    print(row("none", total))
    for name, own in planets.items():
        print(row(name, total - own, own))
    print("\nLog evidence for the sources' chance (rows) and share (columns):\n")
    print(np.round(total[0] - total[0].max(), 1))
    print("\nFor the remainder's chance:", np.round(total[1, :, 0] - total[1].max(), 1))
    return 0
