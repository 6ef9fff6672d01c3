"""Injection where the baseline is too short to hold another event."""

import numpy as np
import pytest
from astropy.table import Table
from truth import ECLIPSE, PLANET, observe

import bss_plugin
from bss_plugin import InputError, Planet
from bss_plugin.data.grid import Grid
from bss_plugin.injection.design import designed
from bss_plugin.injection.placement import moved
from bss_plugin.injection.trial import trial

pytestmark = pytest.mark.slow

PLAIN = {"steps": ["clean", "fit"]}


def hubble_visit(planet=PLANET, epoch=0, **options):
    """Four half-seen orbits of 96 minutes, with the event in the middle two."""
    minutes = (96 * np.arange(4)[:, None] + np.arange(0, 46, 2.5)).ravel() - 160
    centre = Planet(**planet).orbit.centre + epoch * planet["period"]
    options = {"sources": None, "channels": 4, **options}
    return observe(time=centre + minutes / 1440, planet=planet, **options)[0]


def design_of(table, planet=PLANET, hours=None):
    early, late = bss_plugin.Chain(PLAIN, planet=planet).halves()
    return designed(early.run(table), late, None, hours), late


@pytest.mark.parametrize(("planet", "depth"), [(PLANET, 0.0144), (ECLIPSE, 1e-3)])
def test_the_real_event_is_divided_out_and_the_injected_depth_returns(planet, depth):
    table = hubble_visit(planet, level=1.5 * depth, channels=40, noise=1e-4)
    test = bss_plugin.inject(PLAIN, table, planet=planet, trials=3)
    put = test.meta["injected"]
    assert (put["into"], put["samples"]) == ("residuals", 76)
    assert np.mean(test.trials["depth"]) == pytest.approx(depth, abs=2e-5)
    assert test.overall["rms_pull"] == pytest.approx(put["variance_kept"] ** 0.5, 0.25)
    assert test.overall["independent_trials"] < 2.5
    assert test.verdict == "consistent"


def test_errors_that_ignore_jumps_between_orbits_are_found_too_small():
    table = hubble_visit(channels=30)
    jumps = 4e-4 * np.random.default_rng(3).normal(size=(30, 4))
    table["flux"] *= 1 + np.repeat(jumps, 19, axis=1).ravel()
    test = bss_plugin.inject(PLAIN, table, planet=PLANET, trials=3)
    assert test.verdict == "too-small"
    assert "divided out" in test.summary


def test_every_trial_is_shifted_and_has_baseline_on_both_sides():
    design, _ = design_of(hubble_visit())
    time = design.baseline.time
    for centre in design.centres:
        inside = moved(design.planet, centre, design.duration).orbit.during(time)
        assert not inside[:4].any()
        assert not inside[-4:].any()
        assert abs(centre - PLANET["t0"]) > 0.1 * design.duration


def test_trials_keep_the_times_the_meta_and_the_comparison_star():
    table = hubble_visit()
    table["comparison"] = np.random.default_rng(0).normal(1, 1e-4, len(table))
    table.meta["observer"] = {"times": [1.0, 2.0]}
    design, _ = design_of(table)
    given = []

    class Listener:
        def run(self, result):
            given.append(Grid.from_table(result.lightcurves))
            raise InputError("Heard.")

    trial(Listener(), design, 0)
    before, after = Grid.from_table(table), given[0]
    assert np.array_equal(after.time, before.time)
    assert np.array_equal(after.columns["comparison"], before.columns["comparison"])
    assert after.meta["observer"] == table.meta["observer"]
    assert np.abs(after.flux - before.flux).max() > 0.01


def test_two_untidy_visits_both_lose_their_event():
    visits = [hubble_visit(seed=n, epoch=n) for n in (0, 2)]
    visits[0]["flux"][30] = np.nan
    visits[1]["flux"][:76] = np.nan  # a dead channel
    design, _ = design_of(visits)
    flux = design.baseline.flux
    assert np.isfinite(flux).sum() == 7 * 76 - 1
    assert np.nanstd(flux) == pytest.approx(2e-4, rel=0.15)


def test_a_given_duration_is_kept_or_refused():
    design, _ = design_of(hubble_visit(), hours=2)
    assert (design.into_residuals, design.duration) == (True, 2 / 24)
    with pytest.raises(InputError, match=r"6 hours does not fit.*divided out"):
        design_of(hubble_visit(), hours=6)


def test_a_brief_event_in_the_baseline_serves_if_the_real_fit_fails():
    class Refuser:
        records = ()

        def run(self, result):
            raise InputError("No fit.")

    time = PLANET["t0"] + np.linspace(-0.088, 0.088, 400)
    table = observe(time=time, sources=None, channels=2)[0]
    start = bss_plugin.Result({"lightcurves": table}, Planet(**PLANET))
    assert design_of(table)[0].into_residuals
    design = designed(start, Refuser(), None, None)
    assert not design.into_residuals
    assert not start.planet.orbit.during(design.baseline.time).any()


def test_the_command_and_both_files_say_what_is_not_tested(bss, tmp_path):
    table = hubble_visit(channels=12)  # binned, so that there are witnesses
    table.write(tmp_path / "curves.ecsv")
    (tmp_path / "p.toml").write_text("\n".join(f"{k} = {v}" for k, v in PLANET.items()))
    status, printed, _ = bss(
        "inject spectroscopy curves.ecsv --planet p.toml --trials 2 --workers 1 "
        "--set bin.count=4"
    )
    assert status == 0
    for name in ("injection.ecsv", "injection-trials.ecsv"):
        meta = Table.read(tmp_path / "out" / name).meta
        assert "witnesses" not in meta
        assert "[injected-into-residuals]" in meta["flags"][0]
        assert "real event's shape" in meta["caveats"][0]
        assert all(each in " ".join(printed.split()) for each in meta["caveats"])
