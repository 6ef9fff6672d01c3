"""What systematics do real visits have? The fit's priors, measured.

Every real data set is fitted once. The sample of models that the fit draws for each
source, and for the remainder, is then weighed again under other priors, which gives the
evidence for those (empirical Bayes, by importance sampling). Each prior is varied with
the others held. Sources do not favour each other's bases here, since that would hide
the priors.

Each planet is also left out in turn, and judges the value that the others prefer.
"Gain" is the log evidence that this gives over the value in use, summed over planets.
It favours the value in use, which was chosen on these same planets. The data are
sought in BSS_TEST_DATA.
"""

import argparse
import logging
import os
from collections import defaultdict
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

import bss_plugin
from bss_plugin.fitting.noise import options, priors, search

ROOT = Path(__file__).resolve().parents[2]
CHANCES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.9)
SCALES = (0.03, 0.06, 0.1, 0.15, 0.22, 0.33, 0.5, 0.7, 1.0)
EFFORT = 3
# By the end of a folder's name. Phase curves repeat the visits of another folder.
STEP_FILES = {"wfc3": "wfc3", "nicmos": "nicmos", "niriss": "jwst", "prism": "jwst"}
STEP_FILES |= {"fors2": "spectroscopy", "gtc": "spectroscopy"}


def names(models):
    return ["process", *(basis.name for basis in models.library.bases)]


def presence(name, models, chance):
    """Give the log priors, by choice, under which ``name`` has this chance."""
    in_orbits = "orbit ramp" in names(models)
    if name != "process" and not in_orbits:
        return {}
    choice = names(models).index(name)
    absent, *present = models.priors[choice]
    scaled = present - np.log1p(-np.exp(absent)) + np.log(chance)
    return {choice: np.append(np.log1p(-chance), scaled)}


def rescaled(models, scales, second):
    """Give those under which the vague choices have these two scales."""
    library, changed = models.library, {}
    samples = library.series.shape[1]
    for choice, prior in enumerate(models.priors):
        count = np.arange(len(prior) - 1)
        if choice == 0:
            sizes = [library.processes[1 + each].amplitude for each in count]
        elif (basis := library.bases[choice - 1]).vague:
            rung = count // len(basis.members)
            sizes = 0.5 / np.sqrt(samples) * priors.BASIS_AMPLITUDE_STEP**rung
        else:
            continue
        half_cauchy = choice == 0 and models.tempering < 1
        changed[choice] = options.vague_prior(
            -np.expm1(prior[0]), sizes, scales, (1 - second, second), half_cauchy
        )
    return changed


def left(models, chance):
    return rescaled(models, models.scales, chance)


def quiet(models, scale):
    return rescaled(models, [models.scales[0], scale], priors.P_QUIET_REMAINDER)


def chance_of(name):
    return CHANCES, partial(presence, name)


# By the constant's name: whether it is for sources, its trial values, and their priors.
MEASURED = {
    "P_SOURCE_PROCESS": (True, *chance_of("process")),
    "P_LEFT": (True, CHANCES, left),
    "P_ORBIT_OFFSETS": (True, *chance_of("orbit offsets")),
    "P_SLOPE_IN_ORBITS": (True, *chance_of("slope")),
    "P_ORBIT_RAMP": (True, *chance_of("orbit ramp")),
    "P_ORBIT_PHASE": (True, *chance_of("orbit phase")),
    "P_ALTERNATION": (True, *chance_of("alternating scans")),
    "P_REMAINDER_PROCESS": (False, *chance_of("process")),
    "P_VAGUE_IN_REMAINDER": (False, *chance_of("orbit offsets")),
    "REMAINDER_SCALE": (False, SCALES, quiet),
}


def reweighed(models, chosen, weights):
    """Give the log evidence, (prior, value), over that of the priors in use."""
    evidence = np.zeros((len(MEASURED), len(CHANCES)))
    for row, (of_sources, values, trial) in zip(
        evidence, MEASURED.values(), strict=True
    ):
        if of_sources != (models.tempering < 1):
            continue
        for index, value in enumerate(values):
            ratio = np.zeros(len(chosen))
            for choice, prior in trial(models, value).items():
                ratio += (prior - models.priors[choice])[chosen[:, choice]]
            row[index] = np.log(weights @ np.exp(ratio))
    return evidence


def measured(folder):
    """Give the log evidence, summed over a data set's sources and remainders."""
    visits, this_pass, sample = {}, {}, search.sample

    def recording(models, found, rng, effort=1):
        chosen, weights, *rest = sample(models, found, rng, EFFORT)
        if effort == 1:  # and not a second sample of the same series
            this_pass[models] = reweighed(models, chosen, weights)
            if models.tempering == 1:  # the remainder comes last
                # A later pass of the same visit takes the place of an earlier one.
                span = round(float(models.library.processes[-1].factors[0][-1]), 1)
                visits[models.library.series.shape[1], span] = sum(this_pass.values())
                this_pass.clear()
        return chosen, weights, *rest

    source = next(folder.glob("lightcurves.*"), folder / "frames")
    with (
        mock.patch.object(search, "sample", recording),
        mock.patch.object(priors, "P_IN_OTHER_SOURCE", 0.0),
    ):
        step_file = STEP_FILES[folder.name.rpartition("_")[2]]
        bss_plugin.run(step_file, source, planet=folder / "planet.toml")
    return sum(visits.values())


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
    print("| Prior | In use | Preferred | Least | Most | Gain |")
    print("|---|---|---|---|---|---|")
    by_prior = np.stack(list(planets.values()), axis=1)  # (prior, planet, value)
    for (name, (_, values, _)), own in zip(MEASURED.items(), by_prior, strict=True):
        total = own.sum(axis=0)
        without = (total - own).argmax(axis=1)
        gain = own[np.arange(len(own)), without].sum()
        found = [values[i] for i in (total.argmax(), without.min(), without.max())]
        cells = [name, getattr(priors, name), *found, f"{gain:+.1f}"]
        print("|", " | ".join(map(str, cells)), "|")
    return 0
