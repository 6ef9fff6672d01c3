import numpy as np
import pytest
from astropy.table import Table
from scipy.signal import lfilter
from truth import ECLIPSE, PLANET, as_table, observe

import bss_plugin
from bss_plugin import InputError, Planet
from bss_plugin.injection.placement import independent, moved, place

PLAIN = {"steps": ["select", "bin", "clean", "fit"]}
HOURS = 24 * Planet(**PLANET).orbit.duration


def inject(source, steps=PLAIN, planet=PLANET, **options):
    return bss_plugin.inject(steps, source, planet=planet, **{"trials": 4, **options})


def red(time):
    noise = np.random.default_rng(1).normal(size=(2, len(time)))
    return lfilter([0.25], [1, -0.97], noise)


def quiet_star(time, channels=3):
    noise = np.random.default_rng(0).normal(size=(channels, len(time)))
    return as_table(PLANET["t0"] + time, 1 + 2e-4 * noise)


@pytest.mark.slow
def test_true_errors_show_good_coverage():
    time = PLANET["t0"] + np.linspace(-0.9, 0.9, 600)  # room for trials to differ
    test = inject(observe(sources=None, channels=60, time=time)[0], trials=12)
    scores = test.overall
    assert test.verdict == "consistent"
    assert (
        abs(scores["within_1_sigma"] - 0.683) < 3 * scores["within_1_sigma_err"] < 0.2
    )
    assert abs(scores["reduced_chi2"] - 1) < 3 * scores["reduced_chi2_err"] < 0.6
    assert 2 < scores["independent_trials"] < 12
    assert len(test.channels) == 60


@pytest.mark.slow
def test_the_papers_method_shows_poor_coverage_under_red_noise():
    table = observe(sources=red)[0]
    test = inject(
        table, "paper-noise-model", trials=8, overrides={"separate.trials": 0}
    )
    assert test.verdict == "too-small"
    assert test.meta["injected"]["duration_hours"] < HOURS / 2
    assert test.overall["within_1_sigma"] < 0.45


@pytest.mark.slow
def test_the_real_event_never_enters_and_trials_depend_on_their_seed_alone():
    table, _ = observe(sources=None, channels=3)
    first = inject(table).trials
    table["flux"][np.abs(table["time"] - PLANET["t0"]) < HOURS / 48] *= 0.5
    longer = inject(table, trials=6).trials
    assert np.all(longer[: len(first)] == first)
    assert set(inject(table, seed=1).trials["centre"]) != set(first["centre"])


@pytest.mark.slow
@pytest.mark.parametrize(("planet", "depth"), [(PLANET, 0.0144), (ECLIPSE, 1e-3)])
def test_data_with_no_event_get_the_planets_own(planet, depth):
    test = inject(quiet_star(np.linspace(0.3, 1.2, 600)), planet=planet)
    assert test.meta["injected"]["duration_hours"] == pytest.approx(HOURS)
    np.testing.assert_allclose(test.trials["depth"], depth, atol=1.2e-4)


@pytest.mark.slow
def test_a_long_series_gets_an_event_every_period():
    star = quiet_star(np.arange(0, 30, 0.01), channels=1)
    test = inject(star, depth_ppm=0)
    assert test.meta["injected"]["duration_hours"] == pytest.approx(HOURS)
    of_one_event = 2e-4 / np.sqrt(HOURS / 24 / 0.01)
    assert np.all(test.trials["depth_err"] < of_one_event / 2)
    assert np.all(np.abs(test.trials["pull"]) < 3.5)


@pytest.mark.slow
def test_every_visit_gets_an_event():
    time = np.linspace(-0.13, 0.13, 300)
    one, two = (
        inject(visits).trials["depth_err"].mean()
        for visits in (quiet_star(time), [quiet_star(time), quiet_star(time + 6)])
    )
    assert two / one == pytest.approx(0.707, abs=0.06)


def test_events_fit_between_occultations_and_keep_their_impact():
    planet = Planet(**{**PLANET, "companions": [{**PLANET, "t0": PLANET["t0"] + 0.14}]})
    time = PLANET["t0"] + np.arange(-0.2, 0.2, 0.0005)
    time = time[time % (96 / 1440) < 48 / 1440]
    room = place(time, planet)
    assert not planet.companions[0].orbit.during(time[room.kept]).any()
    for centre in room.centres:
        orbit = moved(planet, centre, room.duration).orbit
        assert orbit.impact == pytest.approx(planet.orbit.impact)
        assert orbit.duration == pytest.approx(room.duration)
        inside = orbit.during(time)
        assert inside.sum() >= 8
        assert room.kept[inside].all()
        assert not inside[:2].any()


def test_overlapping_trials_count_for_less():
    assert independent(np.array([0.0, 0.0, 3.0]), 0.1, 3.0) == pytest.approx(1)
    assert independent(np.array([0.0, 0.2, 0.4]), 0.1, 3.0) == pytest.approx(3)


def test_the_chain_is_cut_before_any_step_that_would_miss_the_event():
    def names(steps):
        chain = bss_plugin.Chain({"steps": steps}, planet=PLANET)
        return [record["name"] for record in chain.halves()[0].records]

    assert names(PLAIN["steps"]) == ["select", "bin"]
    assert names(["bin", "separate", "classify", "correct", "fit"]) == ["bin"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"duration": 3}, "3 hours does not fit"),
        ({"duration": 0}, "above 0"),
        ({"depth_ppm": float("nan")}, "in ppm"),
        ({"trials": 1}, "from 2 to"),
        ({"planet": None}, "needs a planet"),
        ({"steps": {"steps": ["clean"]}}, "no step gives a spectrum"),
        ({"overrides": {"select.time": [2458999.94, 2459000.06]}}, "more baseline"),
    ],
)
def test_what_cannot_be_tested_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        inject(observe()[0], **options)


@pytest.mark.slow
def test_the_command_prints_a_verdict_and_saves_the_scores(bss, tmp_path):
    observe(sources=None)[0].write(tmp_path / "curves.ecsv")
    (tmp_path / "p.toml").write_text("\n".join(f"{k} = {v}" for k, v in PLANET.items()))
    options = "--planet p.toml --trials 3 --depth 5000 --duration 0.5 --set bin.count=4"
    status, printed, _ = bss(f"inject spectroscopy curves.ecsv {options} --workers 1")
    assert status == 0
    assert "3 transits of 5000 ppm and 0.50 hours" in printed
    assert "Verdict: " in printed
    saved = Table.read(tmp_path / "out/injection.ecsv")
    trials = Table.read(tmp_path / "out/injection-trials.ecsv")
    assert (len(saved), len(trials)) == (4, 12)
    rms = np.sqrt(np.mean(trials["pull"] ** 2))
    assert saved.meta["overall"]["rms_pull"] == pytest.approx(rms)
    status, _, log = bss(f"inject spectroscopy out/injection.ecsv {options}")
    assert status == 1
    assert "is an input" in log
