"""The table of transits, against batman called for each channel."""

import numpy as np
import pytest

from bss_plugin.fitting.event import tabulated
from bss_plugin.fitting.event.laws import laws
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.orbit import Orbit
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import free_limb

CHANNELS = 200


def event_of(law, radius, inc, scatter):
    rng, law = np.random.default_rng(0), laws()[law]
    orbit = Orbit(period=3.0, t0=0.0, a_rs=9.0, inc=inc, rp_rs=radius)
    depth = (radius + 4e-4 * rng.normal(size=CHANNELS)) ** 2
    limb = law.typical + scatter * rng.normal(size=(CHANNELS, len(law.typical)))
    return Event.of(orbit, depth, limb, law)


@pytest.mark.parametrize("law", ["linear", "quadratic", "nonlinear"])
@pytest.mark.parametrize(
    ("radius", "inc", "scatter"),
    [(0.02, 90, 0.1), (0.155, 87, 0.1), (0.17, 83.9, 0.0), (0.4, 88, 0.1)],
)
def test_the_table_is_within_a_tenth_of_a_ppm(law, radius, inc, scatter, monkeypatch):
    event, time = event_of(law, radius, inc, scatter), np.linspace(0, 0.08, 400)
    quick = event.flux(time)
    monkeypatch.setattr(tabulated, "_FEWEST_CHANNELS", np.inf)
    assert 0 < np.abs(quick - event.flux(time)).max() < 1e-7


def test_a_law_that_is_not_linear_is_left_to_batman(monkeypatch):
    event, time = event_of("power-2", 0.1, 87, 0.05), np.linspace(0, 0.07, 40)
    quick = event.flux(time)
    monkeypatch.setattr(tabulated, "_FEWEST_CHANNELS", np.inf)
    assert np.array_equal(quick, event.flux(time))


def test_the_table_gives_the_derivatives_too(monkeypatch):
    event, time = event_of("quadratic", 0.12, 87, 0.05), np.linspace(-0.07, 0.07, 200)
    limb = free_limb(np.linspace(1, 2, CHANNELS), event.law)
    parameters = Parameters(event, ("t0", "a_rs", "inc"), limb)
    quick = parameters.jacobian(event, time, 0.0)
    monkeypatch.setattr(tabulated, "_FEWEST_CHANNELS", np.inf)
    exact = parameters.jacobian(event, time, 0.0)
    error = np.linalg.norm(quick - exact, axis=2) / np.linalg.norm(exact, axis=2)
    assert error.max() < 3e-3
