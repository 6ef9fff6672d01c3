from dataclasses import replace

import numpy as np
import pytest
from saved_results import example
from truth import PLANET, curve

from bss_plugin import report
from bss_plugin.data.grid import Grid
from bss_plugin.data.result import Result
from bss_plugin.errors import InputError
from bss_plugin.report.gallery import FIGURES
from bss_plugin.steps.diagnose import diagnose


def line(axes, label):
    (found,) = [each for each in axes.lines if each.get_label() == label]
    return found.get_xydata().T


def curves(grid):
    return Result({"lightcurves": grid.to_table()})


def with_components(**changes):
    return Result({"components": replace(example(3, 24, 3).components, **changes)})


@pytest.mark.parametrize("name", FIGURES)
def test_every_figure_is_public_and_says_what_it_lacks(name):
    assert f"plot_{name}" in report.__all__
    with pytest.raises(InputError, match=r"This result has no \w+\. (Run|Give) "):
        getattr(report, f"plot_{name}")(Result({}))


def test_visits_are_not_drawn_as_one_series():
    result = Result({**example().products, "visits": (example(), example())})
    for plot in (report.plot_maps, report.plot_lightcurves, report.plot_acf):
        with pytest.raises(InputError, match=r"result\.visits"):
            plot(result)


@pytest.mark.parametrize(("relative", "bar"), [(9e-5, 200), (2e-5, 40)])
def test_the_spectrum_is_in_ppm_and_shows_any_common_error(relative, bar):
    result = example()
    result.spectrum.meta["event"] = "eclipse"
    result.spectrum["depth_err_relative"] = relative
    axes = report.plot_spectrum(result).axes[0]
    points, _, (_, bars) = axes.containers[0]
    np.testing.assert_allclose(points.get_ydata(), 1e6 * result.spectrum["depth"])
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1], bar)
    lengths = [np.ptp(c.get_segments(), axis=1)[:, 1].max() for c in axes.collections]
    assert max(lengths) == pytest.approx(200)
    assert axes.get_ylabel().startswith("Eclipse")


def test_many_channels_are_averaged_and_thinned_with_their_covariance():
    result = example(1200, 4, 0)
    result.covariance[:] = 1e-8 * (0.25 + 0.75 * np.eye(1200))
    axes = report.plot_spectrum(result).axes[0]
    assert len(line(axes, "Channels")[0]) == 1200
    error = np.ptp(axes.containers[0][2][0].get_segments(), axis=1)[:, 1] / 2
    np.testing.assert_allclose(error, 100 * np.sqrt(0.25 + 0.75 / 20))
    figure = report.plot_correlation(result)
    cells = figure.axes[0].images[0].get_array()
    np.testing.assert_allclose(cells, 0.25 + 0.75 * np.eye(400))
    assert figure.get_suptitle() == "One channel in 3"


def test_the_relative_depths_are_correlated_as_random_draws_are():
    result, rng = example(5), np.random.default_rng(0)
    mixing = np.column_stack([np.full(5, 30), np.arange(5), np.diag([1, 2, 1, 3, 1])])
    result.covariance[:] = 1e-10 * mixing @ mixing.T
    result.covariance[4] = result.covariance[:, 4] = np.nan
    depths = mixing[:4] @ rng.normal(size=(7, 40_000))
    relative = depths - np.average(depths, 0, 1 / depths.var(axis=1))
    whole, shape = (
        a.images[0].get_array() for a in report.plot_correlation(result).axes
    )
    assert whole.min() > 0.98
    np.testing.assert_allclose(shape[:4, :4], np.corrcoef(relative), atol=0.02)
    assert shape.mask[4].all()


def test_white_light_favours_quiet_channels_and_a_missing_value_leaves_no_step():
    time = PLANET["t0"] + np.linspace(-0.1, 0.1, 200)
    model = np.array([curve(time, 0.01), curve(time, 0.02)])
    residual = np.outer([1e-4, 2e-4], (-1.0) ** np.arange(200))
    residual[1, 100] = np.nan
    ramp, corrected = np.linspace(0, 1e-3, 200), model + residual
    columns = {"model": model, "corrected": corrected}
    grid = Grid(time, np.array([1.0, 2.0]), corrected + ramp, None, columns)
    panels = report.plot_white_light(curves(grid)).axes
    raw, clean, left = (axes.lines[0].get_ydata() for axes in panels)
    white = 0.8 * model[0] + 0.2 * model[1]
    expected = 120 * (-1.0) ** np.arange(200)
    expected[100] = 100
    np.testing.assert_allclose(line(panels[1], "Model of the event")[1], white)
    np.testing.assert_allclose(left, expected)
    np.testing.assert_allclose(clean, white + 1e-6 * expected)
    np.testing.assert_allclose(raw, clean + ramp)
    assert "120 ppm" in panels[2].get_title("left")


def test_residuals_are_compared_with_each_visits_stated_noise(words_of):
    noise = np.random.default_rng(0).normal(size=(2, 2000)) * [[1e-4], [6e-4]]
    visit = residuals(noise)
    with pytest.raises(InputError, match="flux_err"):
        report.plot_photon_noise(visit)
    assert "over photon noise" not in words_of(visit)
    table = visit.lightcurves
    table["flux_err"] = np.where(table["wavelength"] == 1, 1e-4, 2e-4)
    axes = report.plot_photon_noise(
        Result({"visits": (residuals(noise), visit, visit)})
    ).axes[0]
    np.testing.assert_allclose(
        line(axes, "Residual rms"), [[1, 2] * 2, [1, 3] * 2], rtol=0.05
    )
    median = np.mean(noise.std(axis=1) / [1e-4, 2e-4])
    assert f"over photon noise{median:.2f} in" in words_of(visit)
    spectrum = example(2).spectrum
    spectrum["noise"] = [1.1e-4, 2.6e-4]
    fitted = Result({**visit.products, "spectrum": spectrum})
    assert "Fitted white noise over photon noise1.20 in" in words_of(fitted)


def test_suspect_channels_are_ringed():
    result = example()
    result.spectrum["suspect"] = [False, True, False]
    wavelength, depth = result.spectrum["wavelength", "depth"][1]
    ringed = line(report.plot_spectrum(result).axes[0], "Suspect")
    np.testing.assert_allclose(ringed, [[wavelength], [1e6 * depth]])


def test_the_maps_show_gaps_in_time_and_wavelength_as_gaps():
    whole = Grid.from_table(example(10).lightcurves)
    grid = whole.cut(np.r_[0:3, 7:10], np.r_[2:8, 16:24])
    raw, _, before, after = report.plot_maps(curves(grid)).axes[:4]
    cells = after.images[0].get_array()
    assert cells.mask[3].all()
    assert cells.mask[:, 6].all()
    np.testing.assert_allclose(
        cells.compressed(), 1e6 * grid.columns["residual"].ravel(), atol=1e-6
    )
    for axes in (before, after):
        largest = np.abs(axes.images[0].get_array()).max()
        assert axes.images[0].get_clim() == pytest.approx((-largest, largest), rel=0.2)
    assert before.images[0].get_clim() != after.images[0].get_clim()
    assert raw.get_xlim() == pytest.approx((-0.125, 5.375))
    assert raw.get_ylim() == pytest.approx((0.95, 1.95))


def test_the_curves_are_raw_corrected_and_residual_and_the_model_skips_gaps():
    grid = Grid.from_table(example(1).lightcurves).cut(times=np.r_[2:8, 16:24])
    raw, corrected, residual = report.plot_lightcurves(curves(grid)).axes
    assert (raw.lines[0].get_ydata() == grid.flux[0]).all()
    assert (corrected.lines[0].get_ydata() == grid.columns["corrected"][0]).all()
    assert (residual.lines[0].get_ydata() == 1e6 * grid.columns["residual"][0]).all()
    model = np.insert(grid.columns["model"][0], 6, np.nan)
    np.testing.assert_array_equal(line(corrected, "Model")[1], model)


@pytest.mark.parametrize("dead", [0, 1])
def test_raw_counts_are_drawn_relative_and_dead_channels_left_out(dead):
    flux = np.full((3, 9), 5e4)
    flux[:dead] = np.nan
    grid = Grid(np.arange(9.0), np.arange(1.0, 4), flux)
    (axes,) = report.plot_lightcurves(curves(grid)).axes
    levels = [each.get_ydata()[0] for each in axes.lines]
    assert levels == pytest.approx([1, 0.99, 0.98][: 3 - dead])


def test_large_results_show_a_stated_selection_that_includes_the_event():
    result = example(20, 4000, 30)
    result.components.classes["label"] = ["white"] * 29 + ["astrophysical"]
    axes = report.plot_components(result).axes[0]
    assert axes.get_title("left") == "12 of 30 components, means of 2 samples"
    assert axes.get_yticklabels()[-1].get_text() == "29: astrophysical"
    figure = report.plot_lightcurves(result)
    assert figure.get_suptitle() == "8 of 20 channels, means of 5 samples"
    means = np.nanmean(Grid.from_table(result.lightcurves).flux[0].reshape(-1, 5), 1)
    np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), means)
    assert report.plot_maps(result).get_suptitle() == "Means of 14 samples"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["segments", "pixels"])
def test_numbered_channels_are_never_in_micron(kind):
    grid = replace(Grid.from_table(example().lightcurves), meta={"channels": kind})
    figures = report.plot_maps(curves(grid)), report.plot_lightcurves(curves(grid))
    for figure in (*figures, report.plot_components(with_components(channels=kind))):
        words = " ".join(
            text
            for a in figure.axes
            for text in (
                a.get_xlabel(),
                a.get_ylabel(),
                *(t.get_text() for t in a.texts),
            )
        )
        assert "µm" not in words
        assert kind[:-1].capitalize() in words


def test_the_loadings_keep_their_signs_and_state_their_size():
    mixing = np.array([[1, -2, 0.5]]).T * np.ones(3) * 1e-3
    axes = report.plot_components(with_components(mixing=mixing)).axes[1]
    np.testing.assert_allclose(axes.lines[1].get_ydata(), [0.21, -0.42, 0.105])
    assert axes.texts[0].get_text() == "2000 ppm"


def test_hinton_squares_have_the_area_of_the_ratio_on_one_scale():
    efica = np.array([[0, 0.04, 0], [0.01, 0, 0], [np.nan, 0, 0]])
    result = with_components(isr_efica=efica, isr_wasobi=efica / 4)
    for axes, scale in zip(report.plot_isr(result).axes, (1, 0.25), strict=True):
        corners = np.array([p.vertices[:4] for p in axes.collections[0].get_paths()])
        area = np.ptp(corners, axis=1).prod(axis=1) / 0.92**2
        np.testing.assert_allclose(area, scale * np.array([1, 0, 0.25, 0, 0]))
        np.testing.assert_allclose(corners[0].mean(axis=0), [1, 0], atol=1e-12)
        assert axes.lines[0].get_xydata().tolist() == [[0, 2]]
        assert "0.04" in axes.get_title("left")


def test_stability_is_drawn_or_the_way_to_it_given():
    axes = report.plot_stability(with_components(stability=np.r_[1, 0.5, 0.9])).axes[0]
    assert [bar.get_height() for bar in axes.patches] == [1, 0.5, 0.9]
    with pytest.raises(InputError, match=r"separate\.trials"):
        report.plot_stability(example())


def residuals(values):
    time, wavelength = np.arange(values.shape[1]) / 1e3, 1.0 + np.arange(len(values))
    table = Grid(time, wavelength, 1 + values, None, {"residual": values}).to_table()
    return Result({"lightcurves": table, "diagnostics": diagnose(table)})


def test_the_acf_shows_shared_noise_that_no_channel_does():
    shared = 0.2 * np.sin(np.arange(900) / 20)
    values = np.random.default_rng(0).normal(size=(50, 900)) + shared
    axes = report.plot_acf(residuals(values)).axes[0]
    assert axes.patches[0].get_y() == pytest.approx(-0.1)
    assert line(axes, "Median")[1].max() < 0.05
    assert line(axes, "Channels added together")[1][0] == pytest.approx(0.5, abs=0.1)


def test_the_added_channels_acf_reaches_across_pauses_as_each_channels_does():
    time = (np.arange(400) + 6 * (np.arange(400) // 10)) / 1e4
    values = np.tile(np.random.default_rng(0).normal(size=400), (2, 1))
    grid = Grid(time, np.array([1.0, 2.0]), 1 + values, None, {"residual": values})
    table = grid.to_table()
    result = Result({"lightcurves": table, "diagnostics": diagnose(table)})
    axes = report.plot_acf(result).axes[0]
    added = line(axes, "Channels added together")
    np.testing.assert_allclose(added, line(axes, "Median"), atol=1e-9)


def test_binned_white_noise_follows_its_line_as_far_as_bins_are_filled():
    values = np.random.default_rng(0).normal(size=(80, 2048))
    values[:, np.arange(2048) % 128 >= 16] = np.nan
    axes = report.plot_binned_rms(residuals(values)).axes[0]
    size, rms = line(axes, "Median")
    assert size[4] == 16
    assert size[-1] <= 32
    np.testing.assert_allclose(rms[:5], size[:5] ** -0.5, rtol=0.1)
    np.testing.assert_allclose(line(axes, "White noise")[1][:5], size[:5] ** -0.5)


@pytest.mark.slow
def test_the_fold_is_the_true_transit_about_its_fitted_time(folded):
    top = report.plot_fold(folded).axes[0]
    for label in ("Model", "Means in phase"):
        hours, flux = line(top, label)
        true = curve(PLANET["t0"] + hours / 24, 0.0144)
        assert np.nanmax(abs(flux - true)) < 1e-3
    axes = report.plot_event_depths(folded).axes[0]
    days, depth = axes.containers[0][0].get_xydata().T
    np.testing.assert_allclose(days, 3 * np.arange(6), atol=1e-6)
    np.testing.assert_allclose(depth, 14400, atol=500)
    assert report.plot_segments(folded).axes[1].get_title("left") == "Filtered"


def test_a_fold_with_few_phases_and_a_flare_stays_readable():
    time = np.arange(1000) / 10
    wave = 1 + 0.01 * np.sin(2 * np.pi * time)[None]
    flux = wave + (time == 50)
    plan = {"period": 1.0, "epoch": 0.02, "half_width": 0.5, "cycles": [[0, 99]]}
    meta = {"folding": plan}
    grid = Grid(
        time, np.ones(1), flux, None, {"filtered": wave, "segment": wave}, {}, meta
    )
    (axes,) = report.plot_fold(curves(grid)).axes
    hours, filtered = line(axes, "Blind filter")
    np.testing.assert_allclose(
        filtered, 1 + 0.01 * np.sin(2 * np.pi * (hours / 24 + 0.02))
    )
    assert axes.get_ylim()[1] < 1.03
    assert "1 of the samples" in axes.get_title("left")


def test_the_trace_lies_on_its_frame_for_each_detector():
    record = {"image": np.eye(9, 20), "first_row": 30, "first_column": 100}
    record |= {"trace": np.full(20, 34.0), "aperture": 2}
    records = [{**record, "detector": name} for name in ("NRS1", "NRS2")]
    axes = report.plot_trace(Result({"extraction": records})).axes[1]
    assert axes.get_title("left") == "detector NRS2"
    assert list(axes.images[0].get_extent()) == [99.5, 119.5, 29.5, 38.5]
    assert line(axes, "Trace")[:, 0].tolist() == [100, 34]
    assert line(axes, "Aperture")[1, 0] == 31.5


def test_a_stars_centroid_and_sky_are_drawn():
    names = "aperture_flux", "background", "x", "y"
    columns = {name: np.arange(24.0)[None] + k for k, name in enumerate(names)}
    grid = Grid.from_table(example(1).lightcurves).with_columns(**columns)
    panels = report.plot_state_vectors(curves(grid)).axes
    assert [axes.lines[0].get_ydata()[0] for axes in panels] == [0, 1, 2, 3]
    assert panels[2].get_title("left") == "Centroid x (pixels)"
