"""The fast algebra of the source models, against dense matrices."""

import itertools

import numpy as np
import pytest
from scipy.special import softmax

from bss_plugin.fitting.noise import search
from bss_plugin.fitting.noise.average import Average
from bss_plugin.fitting.noise.bases import make_basis
from bss_plugin.fitting.noise.evidence import Library, Models
from bss_plugin.fitting.noise.priors import MAX_SAMPLING_ERROR
from bss_plugin.fitting.noise.processes import kernels, process_grid
from bss_plugin.fitting.sources.directions import find_directions
from bss_plugin.fitting.sources.subspace import measure
from bss_plugin.fitting.sources.variance import variance_in_time

TIME = np.linspace(0, 1, 60)
SHAPES = np.array([np.ones(60), np.abs(TIME - 0.5) < 0.2])


@pytest.fixture(params=[1, 3])
def models(request):
    rng = np.random.default_rng(0)
    series = rng.normal(size=(request.param, 60)) + 6 * (TIME - 0.4) ** 2
    forms = [
        make_basis("line", TIME, 0.5),
        make_basis("bend", np.array([TIME**2, TIME**3]), 0.4, np.eye(2)),
    ]
    grid = process_grid(TIME, np.ones(60), 0.4, 3.0, [0.2])
    library = Library(series, SHAPES, np.zeros(2), forms, grid, True)
    return (
        Models(library, np.ones(1)) if request.param == 1 else Models(library, rows=3)
    )


def dense(models, model):
    """Give the restricted log likelihood, and the generalised least-squares filter."""
    library = models.library
    process, columns, _, precision = (part[0] for part in models.system(model[None]))
    basis = library.design[columns[2:]]
    covariance = (
        np.linalg.inv(library.processes[process].solve(np.eye(60)))
        + basis.T / precision[2:] @ basis
    )
    inverse = np.linalg.inv(covariance)
    normal = SHAPES @ inverse @ SHAPES.T
    filters = np.linalg.solve(normal, SHAPES @ inverse)
    rest = library.series - library.series @ filters.T @ SHAPES
    logdet = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(normal)[1]
    return -len(rest) * (
        logdet + 58 * np.log(np.sum(rest @ inverse * rest))
    ) / 2, filters


def test_evidence_and_filters_equal_the_dense_ones(models):
    rng = np.random.default_rng(1)
    chosen = np.column_stack([rng.integers(len(p), size=8) for p in models.priors])
    priors = sum(
        prior[option] for prior, option in zip(models.priors, chosen.T, strict=True)
    )
    evidence, filters = zip(*(dense(models, model) for model in chosen), strict=True)
    np.testing.assert_allclose(
        (models.log_posterior(chosen) - priors) / models.tempering, evidence, atol=1e-6
    )
    np.testing.assert_allclose(
        Average(models, chosen, np.full(8, 1 / 8)).filters(),
        np.mean(filters, axis=0),
        atol=1e-8,
    )


def test_the_sample_of_models_matches_their_full_enumeration(models):
    every = np.array(list(itertools.product(*(range(len(p)) for p in models.priors))))
    exact = Average(models, every, softmax(models.log_posterior(every)))
    drawn = Average(
        models, *search.sample(models, search.peaks(models), np.random.default_rng(0))
    )
    error = np.sqrt(exact.covariance[1, 1])
    assert np.sqrt(drawn.covariance[1, 1]) == pytest.approx(error, rel=0.12)
    gap = (drawn.filters() - exact.filters())[1] @ models.library.series.T
    assert np.abs(gap).max() < 0.2 * error
    assert 0 < drawn.sampling_error < MAX_SAMPLING_ERROR
    assert exact.sampling_error == 0


def test_the_sampling_error_is_the_scatter_between_seeds(models):
    found, series = search.peaks(models), models.library.series
    averages = [
        Average(models, *search.sample(models, found, np.random.default_rng(seed)))
        for seed in range(20)
    ]
    amplitudes = np.array([average.filters() @ series.T for average in averages])
    variance = np.mean([np.diag(average.covariance) for average in averages], axis=0)
    scatter = np.sqrt(amplitudes.var(axis=0, ddof=1).mean(axis=1) / variance).max()
    claimed = np.mean([average.sampling_error for average in averages])
    assert claimed == pytest.approx(scatter, rel=0.4)


def test_chains_that_cannot_leave_their_peaks_fail_the_check():
    # Two sets of three bases explain the series equally well, but imply different
    # depths. Passing from one to the other takes more changes than a move makes.
    rng = np.random.default_rng(6)
    first = 30 * rng.normal(size=(3, 60))
    offsets = 30 * rng.normal(size=(2, 60))
    second = np.vstack([offsets, first.sum(0) - offsets.sum(0) + 5 * SHAPES[1]])
    bases = [make_basis("b", column, 1e-12) for column in (*first, *second)]
    series = first.sum(axis=0) + rng.normal(size=(1, 60))
    grid = process_grid(TIME, np.ones(60), 0.4, 0.2, [])
    models = Models(Library(series, SHAPES, np.zeros(2), bases, grid, True), np.ones(1))
    starts = np.array([[0, 8, 8, 8, 0, 0, 0], [0, 0, 0, 0, 8, 8, 8]])
    found = [search.climb(models, start) for start in starts]
    average = Average(models, *search.sample(models, found, rng))
    assert average.sampling_error > MAX_SAMPLING_ERROR


@pytest.mark.parametrize("shape", [(5, 100), (30, 300), (200, 60)])
def test_pure_noise_seldom_gives_a_direction(shape):
    rng = np.random.default_rng(2)
    assert sum(find_directions(rng.normal(size=shape)).shape[1] for _ in range(30)) <= 2


def test_a_slow_source_is_found_under_the_marchenko_pastur_edge():
    rng = np.random.default_rng(3)
    direction = rng.choice([-1, 1], 20) / np.sqrt(20)
    source = 0.4 * np.sin(np.linspace(0, 25, 3000))
    y = np.outer(direction, source) / 1.2 + rng.normal(size=(20, 3000))
    assert source.var() / 1.44 < np.sqrt(20 / 3000)
    (found,) = find_directions(y).T
    assert abs(found @ direction) > 0.85


def test_each_channels_own_noise_is_measured_under_shared_white_noise():
    rng = np.random.default_rng(4)
    noise = np.geomspace(1, 4, 12)
    residual = noise[:, None] * rng.normal(size=(12, 2000)) + 15 * rng.normal(size=2000)
    subspace, _ = measure(residual, np.ones((1, 2000)))
    assert subspace.axes.shape[1] == 1
    np.testing.assert_allclose(subspace.sigma, noise, rtol=0.08)


def test_noise_that_grows_in_time_is_followed_and_false_errors_are_not():
    rng = np.random.default_rng(5)
    variance = np.linspace(0.2, 1.8, 400)
    noise = rng.normal(size=(20, 400))
    found = variance_in_time(noise * np.sqrt(variance), np.ones(400))
    assert np.std(np.log(found / variance)) < 0.15
    np.testing.assert_allclose(variance_in_time(noise, variance), 1)


def test_a_form_that_another_source_has_becomes_likely(models):
    # Its second member of the second family, at the third amplitude.
    told = Models(models.library, rows=3, others=[np.array([0, 0, 1 + 2 * 2 + 1])])
    alone = Models(models.library, rows=3)
    np.testing.assert_array_equal(told.priors[1], alone.priors[1])
    odds = np.exp(told.priors[2])
    assert odds.sum() == pytest.approx(1) and odds[2::2].sum() > 0.85


def test_a_fast_oscillation_leaves_room_for_a_slow_drift():
    """A model has one process. The level of half a series shows what it allows."""
    time = np.linspace(0, 0.2, 200)
    half = np.where(time < 0.1, 1.0, -1.0)[:, None]
    waves = [k for k in kernels(time, 0.1, [0.004], 0.2) if "wandering" in k.name]
    known = [np.sum(k.process(np.ones(200), 1.0).whiten(half) ** 2) for k in waves]
    assert max(known) > 100
    assert min(known) < 30


def test_the_variance_error_is_the_scatter_between_seeds(models):
    found = search.peaks(models)
    averages = [
        Average(models, *search.sample(models, found, np.random.default_rng(seed)))
        for seed in range(30)
    ]
    variances = [average.covariance[1, 1] for average in averages]
    claimed = np.sqrt(np.mean([average.variance_error**2 for average in averages]))
    assert claimed == pytest.approx(np.std(variances) / np.mean(variances), rel=0.4)
