"""The default fit against a dense implementation of the manual's equations."""

from dataclasses import replace
from functools import cache
from itertools import product
from types import SimpleNamespace

import numpy as np
import pytest
from dense_fit import Transit, Witnessed, dense_fit
from scipy.linalg import eigvalsh
from scipy.special import softmax

from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.orbit import Orbit
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import free_limb
from bss_plugin.fitting.noise import features, priors, regressors, search
from bss_plugin.fitting.noise.bases import make_basis
from bss_plugin.fitting.solve.curves import Curves
from bss_plugin.fitting.sources.fit import Sampling, Separated, Witnesses, fit_sources
from bss_plugin.fitting.sources.jacobian import fixed_shape_errors

pytestmark = pytest.mark.slow

CHANNELS, SAMPLES = 6, 50
ORBIT = Orbit(period=3.0, t0=0.0, a_rs=9.0, inc=87.0, rp_rs=0.11)
# The dense fit has no trust region. This case's source pulls the orbit to its edge, so
# its fit starts nearer to where it ends. The others start from the true orbit.
STARTS = {"free geometry": replace(ORBIT, a_rs=8.7, inc=86.6)}
# The number of sources, whether limb darkening is free, and whether the geometry is.
CASES = {
    "free limb": (1, True, False),
    "free geometry": (1, False, True),
    "two sources": (2, True, True),
    "witnesses": (1, True, True),
}
# The dense fit takes whole steps, so these are data for which none needs shortening.
SEEDS = {"free limb": 0, "free geometry": 1, "two sources": 4, "witnesses": 3}
each_case = pytest.mark.parametrize("case", CASES)


@pytest.fixture(autouse=True)
def few_models(monkeypatch):
    """Keep the models few enough to list."""
    for name in ("EXPONENTIAL_SCALES", "MATERN_SCALES"):
        monkeypatch.setattr(priors, name, 2)
    monkeypatch.setattr(priors, "GAUSSIAN_SCALES", 1)
    monkeypatch.setattr(features, "locate", lambda *_: ([], []))


@cache
def problem(case):
    """Simulate uneven times, uneven noise and red sources, and fit them densely."""
    rank, limb_is_free, geometry_is_free = CASES[case]
    rng = np.random.default_rng(SEEDS[case])
    time = np.linspace(-0.11, 0.12, SAMPLES) + rng.uniform(-1e-3, 1e-3, SAMPLES)
    wavelength = np.linspace(1.1, 1.7, CHANNELS)
    depth = ORBIT.rp_rs**2 + 1e-4 * rng.normal(size=CHANNELS)
    limb = [0.35, 0.2] + 0.02 * rng.normal(size=(CHANNELS, 2))
    start = STARTS.get(case, ORBIT)
    event = Event.of(start, depth, limb)
    prior = free_limb(wavelength, event.law) if limb_is_free else None
    free = ("t0", "a_rs", "inc") if geometry_is_free else ()
    parameters = Parameters(event, free, prior)
    limb_prior = prior and (event.law.typical, prior.trend[0, 0, 0], prior.width[0, 0])

    def rows_for(orbit):
        geometry = np.tile([orbit.t0, orbit.duration, orbit.impact**2], (CHANNELS, 1))
        return np.column_stack([depth, limb, geometry])

    transit = Transit(
        time,
        wavelength,
        ORBIT.period,
        ORBIT.rp_rs,
        rows_for(start),
        limb_prior,
        parameters.geometry.widths if geometry_is_free else None,
    )

    sigma = rng.uniform(1e-4, 2e-4, CHANNELS)
    variance = np.where(np.arange(SAMPLES) < 15, 2.0, 0.6)
    walk = np.cumsum(rng.normal(size=SAMPLES))
    step = 1.0 * (time > 0.02)
    # Two sources that follow one model could be de-mixed in many equally likely ways.
    sources = np.array([walk / walk.std(), 20 * time - 4 * step])[:rank]
    if case == "witnesses":  # a regressor explains most of the source, but not all
        strong = np.sin(70 * time)[None] + 0.3 * rng.normal(size=SAMPLES)
        sources = 4 * strong + 0.7 * sources
    loadings = np.column_stack([np.ones(CHANNELS), np.linspace(-1, 1.3, CHANNELS)])
    mixing = 3e-4 * loadings[:, :rank]
    white = sigma[:, None] * np.sqrt(variance) * rng.normal(size=(CHANNELS, SAMPLES))
    flux = np.array([transit.flux(row) for row in rows_for(ORBIT)])
    flux *= (1 + mixing @ sources + white) * rng.uniform(0.99, 1.01, (CHANNELS, 1))
    # The first separation is imperfect, as a real one is.
    mixing = mixing * rng.normal(1, 0.03, mixing.shape) @ (np.eye(rank) + 0.05)

    curves = Curves(time, flux)
    trend = [make_basis("trend", [5 * time, step], 0.3, [[1, 0], [1, 1]])]
    labels = np.zeros(SAMPLES, int)
    sampling = Sampling(labels, labels, variance, [], np.zeros((0, 2, SAMPLES)))
    separated = Separated(mixing, sigma, sigma)

    def event_at(rows):
        shared = rows[0, 3 : 3 + len(free)]
        return parameters.event(rows[:, : len(parameters.names)], shared)

    witnessed, offered = None, []
    if case == "witnesses":
        noise = np.sqrt(variance) * rng.normal(size=(2, SAMPLES))
        witnessed = Witnessed(
            strong,
            np.array([[0.2]]),
            np.array([[1.5], [-0.8]]) @ sources + noise,
            np.array([[0.3, 0.1], [0.1, 0.2]]),
            lambda rows: event_at(rows).template(time, curves.exposure),
        )
        sampling = replace(
            sampling,
            names=["witness"],
            regressors=np.stack([strong, strong], axis=1),
            chances={"witness": priors.P_WITNESS},
            leak=witnessed.strong_leak,
            witnesses=Witnesses(
                witnessed.weak, witnessed.weak_leak, np.arange(SAMPLES)
            ),
        )
        offered = regressors.offered(["witness"], sampling.regressors, sampling.chances)
        trend = [replace(make_basis("curve", [time, 10 * time**2], 0.3), vague=True)]

    def bases_at(rows):
        shape_errors = fixed_shape_errors(parameters, event_at(rows), curves)
        return [*trend, *offered, *shape_errors]

    def fast(seed=0, **changes):
        known = replace(sampling, **changes)
        makers, rng = [lambda *_: trend], np.random.default_rng(seed)
        return fit_sources(curves, known, parameters, event, separated, makers, rng)

    dense = dense_fit(transit, flux, variance, mixing, sigma, bases_at, witnessed)
    return SimpleNamespace(fast=fast, dense=dense, sampling=sampling)


@pytest.fixture
def listed_weights(monkeypatch):
    """Make the fast fit list all models, and collect the weights that it gives them."""
    collected = []

    def weigh(models):
        every = np.array(list(product(*(range(len(p)) for p in models.priors))))
        return every, softmax(models.log_posterior(every))

    def peaks(models, before=None):
        every, weights = weigh(models)
        return [SimpleNamespace(model=every[weights.argmax()])]

    def sample(models, found, rng):
        every, weights = weigh(models)
        collected.append(weights)
        return every, weights

    def climb(models, start, first):
        every = np.array(list(product(*(range(len(p)) for p in models.priors))))
        every = every[np.all(every[:, :first] == start[:first], axis=1)]
        return SimpleNamespace(model=every[models.log_posterior(every).argmax()])

    monkeypatch.setattr(search, "climb", climb)
    monkeypatch.setattr(search, "peaks", peaks)
    monkeypatch.setattr(search, "sample", sample)
    return collected


def mismatch(covariance, reference):
    """Give the largest relative difference in the error of any combination."""
    return np.abs(np.sqrt(eigvalsh(covariance, reference)) - 1).max()


def differences(fit, dense):
    """Give how far depths differ, in errors along the worst direction, and errors."""
    shift = fit.solution.event.depth - dense.rows[:, 0]
    distance = np.sqrt(shift @ np.linalg.solve(dense.covariance, shift))
    return distance, mismatch(fit.solution.covariance, dense.covariance)


@each_case
def test_every_stage_agrees_when_all_models_are_listed(case, listed_weights):
    dense, fit = problem(case).dense, problem(case).fast()
    np.testing.assert_allclose(fit.noise.sigma, dense.sigma, rtol=1e-6)

    last_pass = listed_weights[-len(dense.weights) :]
    for found, expected in zip(last_pass, dense.weights, strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-12)

    # The two bases of the Jacobian differ by a rotation.
    turn = dense.jacobian.T[1:] @ fit.noise.jacobian[1:].T / SAMPLES
    parts = [*fit.noise.sources, fit.noise.remainder]
    for part, H, V in zip(parts, dense.filters, dense.covariances, strict=True):
        np.testing.assert_allclose(turn @ part.filters[1:], H, atol=1e-7)
        assert mismatch(turn @ part.covariance @ turn.T, V) < 1e-6

    # Finite differences magnify the rounding of the light curves.
    assert max(differences(fit, dense)) < 1e-5


@each_case
def test_the_sample_of_models_gives_nearly_the_exact_average(case, monkeypatch):
    # Near the threshold for another pass, the seed would decide whether it is made.
    module = "bss_plugin.fitting.sources.fit"
    monkeypatch.setattr(f"{module}._PASSES", problem(case).dense.passes)
    monkeypatch.setattr(f"{module}._SETTLED", 0.0)
    for seed in range(4):
        shift, error = differences(problem(case).fast(seed), problem(case).dense)
        assert shift < 0.2
        assert error < 0.1


@pytest.mark.parametrize(
    ("case", "name"),
    [
        ("free limb", "TEMPERING"),
        ("free limb", "REMAINDER_SCALE"),
        ("two sources", "P_LEFT"),
        ("two sources", "P_IN_OTHER_SOURCE"),
        ("witnesses", "LEFT_SCALE"),
        ("witnesses", "WITNESS_PRECEDENCE"),
    ],
)
def test_the_comparison_sees_a_changed_constant(
    case, name, listed_weights, monkeypatch
):
    dense = problem(case).dense
    monkeypatch.setattr(priors, name, getattr(priors, name) / 2)
    assert max(differences(problem(case).fast(), dense)) > 1e-4


def test_the_comparison_sees_the_event_in_either_kind_of_witness(listed_weights):
    case = problem("witnesses")
    clean = replace(case.sampling.witnesses, leak=np.zeros((2, 2)))
    for change in ({"leak": None}, {"witnesses": clean}):
        assert max(differences(case.fast(**change), case.dense)) > 1e-3
