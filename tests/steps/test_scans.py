"""Finding the direction of Hubble's scans, and what the fit gains by it."""

import numpy as np
import pytest
from truth import PLANET, observe

import bss_plugin
from bss_plugin.data.spectra import as_grid
from bss_plugin.steps.scans import scan_direction

ORBIT, PHASE = np.divmod(np.arange(75), 15)
TIME = PLANET["t0"] + (ORBIT - 2.2 + PHASE / 30) * 95.6 / 1440
RAMP = -2 * np.exp(-PHASE / 3)
# With an odd number of exposures in an orbit, these two differ.
DIRECTIONS = {"restarts": (-1.0) ** PHASE, "runs on": (-1.0) ** np.arange(75)}


def visit(seed, *sources, lost=()):
    kept = ~np.isin(np.arange(len(TIME)), lost)
    series = [each[kept] for each in (RAMP, *sources)]
    return observe(seed, time=TIME[kept], sources=lambda _: series)[0], kept


def likeness(found, direction):
    return abs(np.corrcoef(found["scan"], direction)[0, 1])


@pytest.mark.parametrize(
    ("kind", "lost"), [("restarts", ()), ("restarts", (20, 33, 34)), ("runs on", ())]
)
def test_the_direction_is_read_from_untidy_fluxes(kind, lost):
    table, kept = visit(0, DIRECTIONS[kind], lost=lost)
    table["flux"][[5, 90, 200]] = np.nan
    table["flux"][[40, 300]] += 0.05
    found = scan_direction(as_grid(table))
    assert likeness(found, DIRECTIONS[kind][kept]) == pytest.approx(1)


def test_none_is_found_where_there_is_none():
    for seed in range(30):
        jitter = np.random.default_rng(seed).normal(size=len(TIME))
        assert not scan_direction(as_grid(visit(seed, jitter)[0]))


def test_a_column_gives_a_direction_that_no_parity_has():
    direction = (PHASE + ORBIT // 2) % 2
    table, _ = visit(0)
    table["scan"] = np.tile(direction, len(table) // len(TIME))
    assert likeness(scan_direction(as_grid(table)), direction) == pytest.approx(1)


def test_a_column_that_could_pass_for_the_event_is_not_used():
    table, _ = visit(0)
    table["scan"] = np.tile(1 * (ORBIT == 2), len(table) // len(TIME))
    assert not scan_direction(as_grid(table))


def test_scanning_both_ways_costs_no_source_and_no_precision():
    one_way, both_ways = (
        bss_plugin.run("spectroscopy", visit(1, scans)[0], planet=PLANET)
        for scans in (0 * PHASE, DIRECTIONS["restarts"])
    )
    assert len(both_ways.spectrum.meta["sources"]) == 1
    ratio = both_ways.spectrum["depth_err"] / one_way.spectrum["depth_err"]
    assert np.median(ratio) == pytest.approx(1, abs=0.15)
