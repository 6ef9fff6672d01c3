"""What a notebook needs: display, a user's own axes, and completion."""

import inspect
import rlcompleter
import subprocess
import sys
from dataclasses import replace

import guides
import numpy as np
import pytest
from matplotlib.figure import Figure
from saved_results import AWKWARD, example

import bss_plugin
from bss_plugin import InputError, Result, report
from bss_plugin.data.resultfile import write_result
from bss_plugin.report.gallery import FIGURES

DRAWN = ["spectrum", "white_light", "correlation", "maps", "lightcurves", "components"]
DRAWN += ["isr", "acf", "binned_rms", "photon_noise"]


def test_a_result_shows_its_verdict_numbers_and_spectrum_and_text_stays_text():
    html = replace(example(), meta={"target": "<script>"})._repr_html_()
    assert "Do not rely on this spectrum yet." in html
    assert "20400 ± 60" in html
    assert html.count('src="data:image/png;base64,iVBOR') == 1
    assert "plot_spectrum" in html
    assert "&lt;script&gt;" in html
    assert "<script>" not in html
    assert AWKWARD not in html


def test_a_result_with_nothing_to_draw_still_shows_itself():
    html = Result({})._repr_html_()
    assert "There is no spectrum to judge." in html
    assert "<img" not in html


def test_a_figure_displays_without_pyplot():
    code = (
        "import sys; from bss_plugin.report.canvas import panels; "
        "assert panels([1])[0]._repr_png_()[1:4] == b'PNG'; "
        "assert 'matplotlib.pyplot' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_plot_chooses_the_main_figure_or_the_named_one(folded):
    result = example()
    assert result.plot().axes[0].get_ylabel().startswith("Transit depth")
    assert result.plot("maps").axes[3].get_title("left") == "Residuals"
    unfitted = Result({"lightcurves": result.lightcurves})
    assert unfitted.plot().axes[0].get_title("left") == "Raw"
    assert folded.plot().axes[1].get_xlabel() == "Hours from mid-transit"
    with pytest.raises(InputError, match="Choose from spectrum, white_light"):
        result.plot("spectra")


def test_every_figure_takes_axes():
    for plot, _ in FIGURES.values():
        assert "ax" in inspect.signature(plot).parameters


@pytest.mark.parametrize("name", DRAWN)
def test_a_figure_stays_in_the_axes_that_it_is_given(diagnosed, name):
    figure = Figure()
    figure.suptitle("Mine")
    other, given = figure.subplots(1, 2)
    assert diagnosed.plot(name, ax=given) is figure
    assert figure.axes == [other, given]
    assert figure.get_suptitle() == "Mine"
    assert not other.has_data()
    panels = given.child_axes or [given]
    assert len(panels) == len(diagnosed.plot(name).axes)
    for panel in panels:
        assert panel.has_data()
        assert given.bbox.padded(1).contains(*panel.bbox.min)
        assert given.bbox.padded(1).contains(*panel.bbox.max)


def test_each_panel_may_have_its_own_axes_and_a_wrong_number_is_refused():
    figure = Figure()
    axes = figure.subfigures(2)[0].subplots(3)
    assert report.plot_white_light(example(), ax=axes) is figure
    assert axes[2].get_ylabel() == "ppm"
    with pytest.raises(InputError, match="Give a single one, or 3"):
        report.plot_white_light(example(), ax=axes[:2])
    with pytest.raises(InputError, match="it is a Figure"):
        report.plot_spectrum(example(), ax=figure)


def test_a_users_logarithmic_axis_is_kept():
    axes = Figure().subplots(subplot_kw={"xscale": "log"})
    example().plot(ax=axes)
    assert axes.get_xscale() == "log"
    drawn = axes.containers[0][0].get_ydata()
    np.testing.assert_allclose(drawn, 1e6 * example().spectrum["depth"])


@pytest.mark.parametrize("name", ["", ".report", ".steps", ".separation"])
def test_every_public_name_completes(name):
    complete = rlcompleter.Completer({"bss_plugin": bss_plugin}).attr_matches
    assert any(m.startswith(f"bss_plugin{name}") for m in complete("bss_plugin."))
    module = getattr(bss_plugin, name[1:], bss_plugin)
    assert set(module.__all__) <= set(dir(module))


def test_the_notebook_guide_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out").mkdir()
    write_result(example(), tmp_path / "out/result.fits")
    names = {}
    for block in guides.blocks("python.md", "python")[:-1]:
        exec(block, names)
    assert names["left"].has_data()
    assert (tmp_path / "transit.pdf").read_bytes()[:4] == b"%PDF"
