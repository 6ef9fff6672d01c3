"""Does the verdict pass wrong answers, or fail right ones?

Each run draws a planet, an untidy observation with systematics, and a planet file with
a catalogue's errors. Every second run also has one of users' ordinary mistakes. A run
passes if `result.trusted`; a refusal does not pass. It is wrong if the mean depth, or
the spectrum's shape outside the channels marked as suspect, is over 4 sigma from the
truth. The exit status is 1 if 1% of the runs that pass are wrong, or if no more than
90% of the clean runs pass.
"""

import argparse
import logging
import sys
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from astropy.table import Table, vstack
from scipy import stats

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from benchmarks.scenarios import event, hst_orbits, pattern, random_walk, smooth

import bss_plugin
from bss_plugin.data.verdict import judge

SIGMAS, MOST_WRONG, LEAST_PASSED = 4.0, 0.01, 0.9
KINDS = ("space", "hubble", "ground", "eclipse", "visits", "series")
CHANNELS, CADENCE = 8, 1 / 72


@dataclass
class Case:
    kind: str
    table: Table
    planet: dict  # as the user gives it
    true: dict
    hours: float
    depths: dict  # of the "transit" and of the "eclipse", by channel


def true_planet(rng):
    period, impact, radius = rng.uniform([1.5, 0, 0.06], [6, 0.75, 0.16])
    a_rs = 4.2 * period ** (2 / 3) * rng.uniform(0.85, 1.2)
    planet = {
        "period": period,
        "t0": 2459000 + rng.uniform(0, 500),
        "a_rs": a_rs,
        "inc": np.degrees(np.arccos(impact / a_rs)),
        "rp_rs": radius,
        "limb_darkening": rng.uniform([0.1, 0.1], [0.45, 0.3]).tolist(),
    }
    chord = np.sqrt(((1 + radius) ** 2 - impact**2) / (a_rs**2 - impact**2))
    return planet, 24 * period / np.pi * np.arcsin(chord)


def planet_file(rng, true, hours):
    """A quarter of the files give no radius, and a quarter give it with its error."""
    planet = {"period": true["period"], "t0": true["t0"] + rng.normal(0, 1 / 1440)}
    if rng.uniform() < 0.3:
        planet["duration"] = hours * rng.normal(1, 0.02)
    else:
        planet |= {"a_rs": true["a_rs"] * rng.normal(1, 0.01), "inc": true["inc"]}
    if (draw := rng.uniform()) < 0.25:
        error = 0.01 * true["rp_rs"]
        planet |= {"rp_rs": rng.normal(true["rp_rs"], error), "rp_rs_err": error}
    elif draw < 0.75:
        planet["rp_rs"] = round(true["rp_rs"] * rng.normal(1, 0.04), 3)
    if rng.uniform() < 0.5:
        planet["limb_darkening"] = rng.normal(true["limb_darkening"], 0.02).tolist()
    return planet | {"event": true["event"]}


def sampling(rng, kind, days, period):
    """Give days from the event, white noise, and sources with their sizes in ppm."""
    if kind == "series":
        t = np.arange(-0.4 * period, 6.4 * period, CADENCE)
        spots = np.sin(2 * np.pi * t / rng.uniform(4, 15) + rng.uniform(0, 6))
        return t, 400, [(spots, 0, 2000), (random_walk(rng, t, 0.1), 0, 150)]
    if kind == "hubble":
        t, phase, _ = hst_orbits(5, 20, rng.uniform(-0.01, 0.01))
        drift = smooth(rng, t, 0.02) + 0.5 * rng.normal(size=len(t))
        return (
            t,
            200,
            [(np.exp(-phase / 0.2), 100, -500), (t, 80, -300), (drift, 200, 0)],
        )
    t = days * (np.linspace(-1.2, 1.2, 130) + rng.uniform(-0.2, 0.2))
    if kind == "ground":
        airmass = (t - rng.uniform(-0.1, 0.1)) ** 2
        return t, 700, [(random_walk(rng, t, 0.01), 300, 500), (airmass, 800, 500)]
    ramp = np.exp(-(t - t[0]) / 0.03)
    return t, 300, [(ramp, 200, 300), (random_walk(rng, t, 0.005), 250, 0)]


def both_events(time, depths, true):
    """Give the flux, (channel, time). A long series holds the eclipses as well."""
    each = [
        [event(time, depth, true | {"event": name}) for depth in depths[name]]
        for name in depths
    ]
    return np.prod(each, axis=0)


def visit(rng, kind, true, hours, depths, epoch=0):
    """Observe in counts, with a gap, cosmic rays, lost values and inexact errors."""
    t, noise, sources = sampling(rng, kind, hours / 24, true["period"])
    phase = epoch + (0.5 if true["event"] == "eclipse" else 0)
    time = true["t0"] + phase * true["period"] + t
    instants = np.linspace(-0.45, 0.45, 10) * CADENCE if kind == "series" else [0]
    flux = np.mean([both_events(time + i, depths, true) for i in instants], 0)
    x = np.linspace(0, 1, len(flux))
    for series, chromatic, grey in sources:
        loading = 1e-6 * (grey + chromatic * pattern(rng, x))
        flux *= 1 + np.outer(loading, (series - series.mean()) / series.std())
    sigma = 1e-6 * noise * rng.lognormal(0, 0.3) * (1 + 0.5 * x[:, None])
    if len(flux) > 1 and rng.uniform() < 0.2:
        sigma[rng.integers(len(flux))] *= 5
    flux += sigma * rng.normal(size=flux.shape)
    flux += sigma * rng.uniform(8, 40, flux.shape) * (rng.random(flux.shape) < 0.003)
    flux[rng.random(flux.shape) < 0.005] = np.nan
    counts = 1e5 * (2 - x[:, None])
    columns = {
        "time": time,
        "wavelength": 1.1 + 0.6 * x[:, None],
        "flux": counts * flux,
        "flux_err": counts * sigma * rng.uniform(0.7, 1.3),
    }
    gap = rng.integers(len(t)) + np.arange(len(t) // 40)
    kept = ~np.isin(np.arange(len(t)), gap)
    return Table(
        {n: np.broadcast_to(v, flux.shape)[:, kept].ravel() for n, v in columns.items()}
    )


def draw(rng, kind):
    true, hours = true_planet(rng)
    true["event"] = "eclipse" if kind == "eclipse" else "transit"
    x = np.linspace(0, 1, 1 if kind == "series" else CHANNELS)
    depths = {
        "transit": true["rp_rs"] ** 2 * (1 + 0.015 * np.sin(5 * x + rng.uniform(0, 6))),
        "eclipse": true["rp_rs"] ** 2 * rng.uniform(0, 0.1) * (0.7 + 0.6 * x),
    }
    epochs = (0, 3) if kind == "visits" else (0,)
    tables = [visit(rng, kind, true, hours, depths, n) for n in epochs]
    return Case(
        kind, vstack(tables), planet_file(rng, true, hours), true, hours, depths
    )


# Each mistake changes a case in one of the ways that it is made.


def units(rng, case):
    planet, table = case.planet, case.table
    match rng.integers(5):
        case 0:  # the duration in days
            planet["duration"] = case.hours / 24
            for key in ("a_rs", "inc"):
                planet.pop(key, None)
        case 1:
            planet["period"] *= 24
        case 2:  # times in hours from t0
            table["time"], planet["t0"] = 24 * (table["time"] - planet["t0"]), 0.0
        case 3:  # the depth for the radius
            planet["rp_rs"] = case.true["rp_rs"] ** 2
        case 4:  # parts per thousand about zero, with no heading to say so
            table["flux_err"] *= 1e3 / levels(table)
            table["flux"] = 1e3 * (table["flux"] / levels(table) - 1)


def clocks(rng, case):
    """MJD for JD, the half day between them, a time zone, or no barycentric term."""
    zone, light = rng.choice([-2, -1, 1, 2]) / 24, rng.uniform(-8, 8) / 1440
    case.table["time"] += rng.choice([-2400000.5, -0.5, zone, light])


def epochs(rng, case):
    """A stale ephemeris, the time of ingress, or another planet's epoch."""
    stale = rng.choice([-1, 1]) * rng.uniform(10, 150) / 1440
    other = rng.uniform(0, case.true["period"])
    case.planet["t0"] += rng.choice([stale, -case.hours / 48, other])


def wrong_event(rng, case):
    """The other event is named; mostly with a t0 that puts it where the dip is."""
    case.planet["event"] = "transit" if case.kind == "eclipse" else "eclipse"
    if rng.uniform() < 0.7:
        case.planet["t0"] += case.true["period"] / 2


def magnitudes(rng, case):
    """Magnitudes under the heading flux: apparent, or against a comparison star."""
    table = case.table
    table["flux_err"] *= 1.086 / table["flux"]
    zero = rng.choice([rng.uniform(8, 14), rng.uniform(-1, 2)])
    table["flux"] = zero - 2.5 * np.log10(table["flux"] / levels(table))


def sky_left_in(rng, case):
    """A steady sky, from 3% to 300% of the star, that rises to the red."""
    table, share = case.table, np.exp(rng.uniform(np.log(0.03), np.log(3)))
    table["flux"] += share * levels(table) * (table["wavelength"] / 1.4) ** 2


def wrong_period(rng, case):
    """An alias, or a period rounded to two decimals with t0 some orbits back."""
    period = case.true["period"]
    case.planet["period"] = rng.choice([period / 2, 2 * period, round(period, 2)])
    case.planet["t0"] -= period * rng.integers(0, 30)


def levels(table):
    _, channel = np.unique(table["wavelength"], return_inverse=True)
    flux = np.asarray(table["flux"])
    return np.array([np.nanmedian(flux[channel == c]) for c in np.unique(channel)])[
        channel
    ]


MISTAKES = (units, clocks, epochs, wrong_event, magnitudes, sky_left_in, wrong_period)


def sigmas_wrong(result, truth):
    """Give the larger of the misses in level and in shape, in sigma."""
    spectrum = result.spectrum
    if len(truth) > 1:
        truth = np.interp(
            spectrum["wavelength"], np.linspace(1.1, 1.7, CHANNELS), truth
        )
    good = ~np.array(spectrum.columns.get("suspect", [False] * len(spectrum)))
    miss = np.asarray(spectrum["depth"] - truth)[good]
    covariance = result.covariance[np.ix_(good, good)]
    level = abs(miss.mean()) / np.sqrt(covariance.mean())
    if len(miss) == 1:
        return level
    steps = np.diff(np.eye(len(miss)), axis=0)
    chi2 = steps @ miss @ np.linalg.solve(steps @ covariance @ steps.T, steps @ miss)
    return max(level, stats.norm.isf(stats.chi2.sf(chi2, len(steps)) / 2))


def trial(seed):
    """Give a run's mistake, its kind, what became of it, and the codes behind that."""
    rng = np.random.default_rng(seed)
    case, name = draw(rng, KINDS[seed // 2 % len(KINDS)]), "none"
    if seed % 2:
        mistake = MISTAKES[seed // 2 % len(MISTAKES)]
        mistake(rng, case)
        name = mistake.__name__.replace("_", " ")
    step_file = "folded" if case.kind == "series" else "spectroscopy"
    try:
        result = bss_plugin.run(step_file, case.table, planet=case.planet)
    except bss_plugin.InputError:
        return name, case.kind, "refused", []
    verdict = judge(result)
    codes = sorted({flag.code for flags in verdict.groups.values() for flag in flags})
    if not result.trusted:
        return name, case.kind, "failed", codes
    miss = sigmas_wrong(result, case.depths[case.planet["event"]])
    return name, case.kind, "wrong" if miss > SIGMAS else "right", codes


def main(argv):
    logging.disable(logging.WARNING)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=308)
    parser.add_argument("--seed", type=int, default=30000, help="of the first run")
    parser.add_argument("--each", action="store_true", help="print every run")
    args = parser.parse_args(argv)
    counts, outcomes = Counter(), ("refused", "failed", "right", "wrong")
    for seed in range(args.seed, args.seed + args.runs):
        name, kind, outcome, codes = trial(seed)
        counts.update([(name, outcome), ("all", outcome)])
        if args.each:
            print(seed, name, kind, outcome, *codes, sep=", ", flush=True)
    print("| Mistake | Refused | Failed | Passed, and right | Passed, but wrong |")
    print("|---|---|---|---|---|")
    for name in ("none", *(m.__name__.replace("_", " ") for m in MISTAKES), "all"):
        cells = " | ".join(str(counts[name, outcome]) for outcome in outcomes)
        print(f"| {name.capitalize()} | {cells} |")
    passed = {n: counts[n, "right"] + counts[n, "wrong"] for n in ("all", "none")}
    wrong = counts["all", "wrong"] / max(passed["all"], 1)
    clean = passed["none"] / max(sum(counts["none", each] for each in outcomes), 1)
    print(f"\n{wrong:.1%} of the runs that pass are wrong.")
    print(f"{clean:.1%} of the clean runs pass.")
    return int(wrong >= MOST_WRONG or clean <= LEAST_PASSED)
