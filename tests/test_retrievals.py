"""The likelihood, and the errors for codes that take no covariance."""

import re

import astropy.units as u
import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.stats import multivariate_normal

from bss_plugin import InputError, Result, write_outputs
from bss_plugin.data.depths import depth_table

DEPTH = 0.01 + 1e-4 * np.array([0.0, 1.0, 3.0, -1.0])
NOISE = 1e-4 * np.array([1.0, 1.2, 0.9, 1.1])
SLOPE = 2e-4 * np.linspace(-1, 1, 4)
GREY = np.diag(NOISE**2) + 1e-3**2
TILTED = GREY + np.outer(SLOPE, SLOPE)


def result_with(covariance, depth=DEPTH):
    table = depth_table(np.linspace(1, 2, len(depth)), None, depth, covariance)
    return Result({"spectrum": table, "covariance": covariance})


def relative_errors(covariance, folder):
    write_outputs(result_with(covariance), folder, report=False)
    _, depth, error, _ = np.loadtxt(folder / "spectrum_relative.txt").T
    np.testing.assert_array_equal(depth, DEPTH)
    return error


def test_the_likelihood_is_the_gaussian_density():
    result, density = result_with(TILTED), multivariate_normal(DEPTH, TILTED)
    models = 0.01 + 1e-4 * np.random.default_rng(0).normal(size=(4, 4))
    np.testing.assert_allclose(result.log_likelihood(models), density.logpdf(models))
    flat = pytest.approx(density.logpdf(np.full(4, 0.01)))
    for model in (0.01, [0.01] * 4, np.ones(4) * u.percent):
        assert result.log_likelihood(model) == flat


def test_a_free_offset_is_integrated_over():
    result, model = result_with(TILTED), 0.01 + SLOPE
    offsets = np.linspace(-0.01, 0.01, 2001)
    density = multivariate_normal(DEPTH, TILTED).pdf(model + offsets[:, None])
    found = result.log_likelihood([model, model - 0.5], free_offset=True)
    np.testing.assert_allclose(found, np.log(trapezoid(density, offsets)))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (DEPTH[:3], "has 4 channels"),
        (DEPTH[:1], "has 4 channels"),
        (DEPTH[:, None], "has 4 channels"),
        (1e6 * DEPTH, "looks like ppm"),
        (DEPTH * np.nan, "missing or infinite"),
        (np.ma.masked_greater(DEPTH, 0.01), "missing or infinite"),
        (DEPTH * u.um, "array of depths"),
        (np.sin, "array of depths"),
    ],
)
def test_a_wrong_model_is_refused(model, message):
    with pytest.raises(InputError, match=message):
        result_with(GREY).log_likelihood(model)


@pytest.mark.parametrize(
    ("covariance", "depth", "message"),
    [
        (np.ones((4, 4)), DEPTH, "singular"),
        (GREY, DEPTH * [1, 1, np.nan, 1], "no finite depth"),
        (GREY[:1, :1], DEPTH[:1], "one channel"),
    ],
)
def test_depths_that_have_no_likelihood_are_refused(covariance, depth, message):
    with pytest.raises(InputError, match=message):
        result_with(covariance, depth).log_likelihood(0.01, free_offset=True)


def test_relative_errors_lose_the_shared_error_and_nothing_else(tmp_path):
    np.testing.assert_allclose(relative_errors(np.diag(NOISE**2), tmp_path), NOISE)
    equal_and_grey = 1e-4**2 * np.eye(4) + 1e-3**2
    np.testing.assert_allclose(relative_errors(equal_and_grey, tmp_path), 1e-4)
    assert "free offset" in (tmp_path / "spectrum_relative.txt").read_text()
    assert "use spectrum_relative.txt" in (tmp_path / "spectrum.txt").read_text()


def test_the_header_bounds_how_wrong_a_feature_s_error_can_be(tmp_path):
    error = relative_errors(TILTED, tmp_path)
    header = (tmp_path / "spectrum_relative.txt").read_text()
    stated = re.search(r"is (\S+) to (\S+) times", header).groups()
    features = np.random.default_rng(0).normal(size=(5000, 4))
    features -= features.mean(axis=1, keepdims=True)
    true = np.sum(features @ TILTED * features, axis=1)
    ratio = np.sqrt(true / (features**2 @ error**2))
    assert [*map(float, stated)] == pytest.approx([ratio.min(), ratio.max()], abs=0.01)


def test_one_channel_has_no_relative_errors_and_leaves_no_stale_ones(tmp_path):
    relative_errors(GREY, tmp_path)
    write_outputs(result_with(GREY[:1, :1], DEPTH[:1]), tmp_path, report=False)
    assert not (tmp_path / "spectrum_relative.txt").exists()
    assert "spectrum_relative" not in (tmp_path / "spectrum.txt").read_text()
