from dataclasses import replace

import numpy as np
import pytest
from saved_results import example

from bss_plugin.data.result import Result
from bss_plugin.errors import InputError
from bss_plugin.report import plot_errors
from bss_plugin.steps.fit.products import white_errors

pytestmark = pytest.mark.slow


def source(cost=8e-5, witnessed=False, greyness=0.1, forms=("slope",)):
    return {
        "amplitude": 1e-3,
        "depth_err": cost,
        "witnessed": witnessed,
        "greyness": greyness,
        "event_likeness": 0.1,
        "forms": dict.fromkeys(forms, 0.9),
    }


def fitted(*sources, limit=5e-5, **settings):
    """Three channels with errors of 100 ppm."""
    result = example()
    result.spectrum.meta["sources"] = list(sources)
    result.spectrum["depth_err_white"] = limit
    return replace(result, history=({"name": "fit", "parameters": settings},))


def test_the_limit_is_the_error_of_least_squares_on_the_samples_used():
    rng = np.random.default_rng(0)
    template = np.clip(3 - np.abs(np.linspace(-6, 5, 80)), 0, 1.1)
    used = np.array([rng.random(80) > 0.3, template == 0, np.zeros(80, bool)])
    errors = white_errors(np.full(3, 2e-4), template, used)
    weights = np.full(used[0].sum(), 1 / 2e-4)
    x = template[used[0]]
    covariance = np.polyfit(x, x, 1, w=weights, cov="unscaled")[1]
    assert errors[0] == pytest.approx(np.sqrt(covariance[0, 0]))
    assert np.isnan(errors[1:]).all()


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"witnessed": True}, "differences between the input's pixels"),
        ({"forms": ["witness 2"]}, "differences between the input's pixels"),
        ({"forms": ["comparison source 1"]}, "the comparison stars"),
        ({"forms": ["slope", "trace_width"]}, "the trace's width"),
        ({"forms": ["airmass"]}, "the regressor airmass"),
    ],
)
def test_each_kind_of_witness_is_named_beside_the_cost(words_of, given, expected):
    text = words_of(fitted(source(**given), regressors=["airmass"]))
    assert f"080{expected}" in text
    assert "not witnessed" not in text
    assert "2.00 in the median channel" in text


def test_the_remedies_suit_the_source_and_the_input(words_of):
    result = fitted(source(1e-5), source())
    text = words_of(result)
    assert "Source 1 is costly (80 ppm) and not witnessed" in text
    assert "unbinned spectra" in text
    assert "Another visit" not in text
    finer = {"wavelength": [1, 1.1, 1.3, 1.6], "bin": [1, 1, 1.3, 1.6]}
    result.lightcurves.meta["input_channels"] = finer | {"share": [0.5, 0.5, 1, 1]}
    assert "unbinned spectra" not in words_of(result)
    text = words_of(fitted(source(greyness=0.9), witnesses=False))
    assert "Another visit" in text
    assert "fit.witnesses=true" in text
    assert "would help" not in words_of(fitted(source(1e-5)))


def test_visits_are_each_described_and_their_limits_combined(words_of):
    one = fitted(source(), limit=3e-5)
    two = fitted(source(witnessed=True), limit=4e-5)
    two.spectrum.remove_row(0)
    visits = (replace(one, meta={"visit": 1}), replace(two, meta={"visit": 2}))
    result = Result({"spectrum": example().spectrum, "visits": visits})
    drawn = {line.get_label(): line for line in plot_errors(result).axes[0].lines}
    np.testing.assert_allclose(drawn["Photon limit"].get_ydata(), [30, 24, 24])
    text = words_of(result)
    assert text.count("080not witnessed") == text.count("080differences") == 1
    assert "3.33 times the photon limit" in text


def test_a_phase_curve_with_no_transit_has_no_cost_in_depth(words_of):
    result = fitted(source(cost=2.347e-3))
    assert "2347" in words_of(result)
    result.spectrum["dayside"], result.spectrum["dayside_err"] = 1e-3, 1e-5
    result.spectrum["depth"] = np.ma.masked_all(3)
    assert "2347" not in words_of(result)


def test_an_older_result_claims_nothing_that_it_did_not_record(words_of):
    result = fitted(source())
    del result.spectrum["depth_err_white"]
    del result.spectrum.meta["sources"][0]["witnessed"]
    text = words_of(result)
    assert "080not recorded" in text
    for words in ("photon limit", "not witnessed", "could not be made"):
        assert words not in text
    with pytest.raises(InputError, match="depth_err_white"):
        plot_errors(result)
