import base64
import warnings
from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from saved_results import AWKWARD, example

import bss_plugin
from bss_plugin.data.result import Result
from bss_plugin.report.citations import citations


@pytest.mark.slow
def test_the_page_is_whole_and_users_text_stays_text(diagnosed, page_of, caplog):
    odd = f"{AWKWARD} 星"
    diagnosed.components.classes["label"] = ["星$\\bad{$", odd]
    meta = {**diagnosed.meta, "time_system": odd, "inputs": [odd]}
    with warnings.catch_warnings(), matplotlib.rc_context({"text.usetex": True}):
        warnings.simplefilter("error", UserWarning)
        page = page_of(replace(diagnosed, meta=meta, flags=example().flags))
    assert "could not be made" not in page.text + caplog.text
    sections = "verdict spectrum white-light numbers errors lightcurves residuals"
    sections += " components settings cite"
    assert page.values("section", "id") == sections.split()
    images = [base64.b64decode(s.split(",")[1]) for s in page.values("img", "src")]
    assert [image[1:4] for image in images] == [b"PNG"] * 10
    assert not page.values("script", "src")
    links = [a[k] for _, a in page.tags for k in ("src", "href") if k in a]
    assert all(link.startswith("data:") for link in links)
    assert page.text.index(f"Doubt on {AWKWARD}.") < page.text.index("A choice.")
    for text in ("20400 ± 60", "20000 ± 100", "2460000.125000 ± 0.000020", "0.1.0"):
        assert text in page.text
    assert "--set separate.trials=" in page.text


def test_sections_without_a_product_are_left_out(page_of, words_of):
    assert page_of(Result({})).values("section", "id") == [
        "verdict",
        "numbers",
        "settings",
        "cite",
    ]
    assert "there are no components" in words_of(example(1, 8, 0))


@pytest.mark.slow
def test_a_single_series_has_its_fold_and_its_dip(folded, page_of):
    page = page_of(folded)
    assert "could not be made" not in page.text
    assert page.values("section", "id")[:3] == ["verdict", "fold", "numbers"]
    assert f"Dip at mid-event{1e6 * folded.spectrum['dip'][0]:.0f} ±" in page.text
    assert page.text.startswith("Transit depth")
    assert "µm" not in page.text


def test_a_failed_figure_is_reported_and_loses_nothing_else(tmp_path, caplog):
    products = {"spectrum": example().spectrum, "extraction": {"image": "odd"}}
    bss_plugin.write_outputs(Result(products), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    for text in (page, caplog.text):
        assert "The figure plot_trace could not be made: KeyError" in text
    assert page.count("<img") == 1
    assert (tmp_path / "spectrum.ecsv").exists()


def test_masked_and_missing_errors_are_shown_as_such(page_of):
    table = example().spectrum
    table["depth_err"] = np.ma.array([np.nan, 1e-4, 1e-4], mask=[0, 1, 0])
    assert page_of(Result({"spectrum": table})).text.count("no valid error") == 2


def test_an_unnamed_target_is_titled_by_its_input(words_of):
    result = replace(example(), meta={"inputs": ["data/night.ecsv"]})
    assert words_of(result).startswith("Transit spectrum from night.ecsv")


def test_parameters_are_named_in_words_and_a_repeated_note_stands_once(words_of):
    result = example()
    geometry = {"visit2_t0": (1.0, 0.1), "companion1_a_rs": (9.0, 0.1)}
    result.spectrum.meta["geometry"] = geometry
    text = words_of(replace(result, flags=result.flags * 2))
    assert "Fitted t0 (d), visit 2" in text
    assert "Fitted a/Rs, companion 1" in text
    assert text.count("A choice.") == 1


def test_each_source_is_described(words_of):
    result = example()
    source = {"amplitude": 1.2e-3, "depth_err": 3.4e-5, "greyness": 0.56}
    source |= {"event_likeness": 0.07, "forms": {"slope": 0.8}}
    result.spectrum.meta["sources"] = [source]
    assert "".join(["0", "1200", "34", "0.56", "0.07", "slope (80%)"]) in words_of(
        result
    )
    result.spectrum.meta["sources"] = ["a plugin's own"]
    assert "The table of sources could not be made" in words_of(result)


def test_each_visits_white_light_follows_the_joint_spectrum(page_of, monkeypatch):
    monkeypatch.setattr("bss_plugin.report.page.FIGURES", ("spectrum", "white_light"))
    visits = tuple(replace(example(), meta={"visit": name}) for name in "AB")
    page = page_of(Result({"spectrum": example().spectrum, "visits": visits}))
    assert page.values("section", "id")[:3] == ["verdict", "spectrum", "white-light"]
    assert page.text.count("This is the white-light curve") == 2
    assert page.text.index("curve of visit B") < page.text.index("The main numbers")


def test_many_visits_are_all_listed_and_drawn_in_brief(page_of):
    spectrum = {"spectrum": example().spectrum}
    visits = tuple(Result(spectrum, meta={"visit": f"<{n}>"}) for n in range(9))
    page = page_of(Result({**spectrum, "visits": visits}))
    assert "Visit <8>" in page.text
    assert page.text.count("20400 ± 60") == 10
    assert "only the light curves of the first 8 are drawn" in page.text
    assert len(page.values("img", "src")) == 1


@pytest.mark.parametrize(
    ("method", "cited"),
    [
        ("refined", {"MULTI-COMBI", "EFICA", "WASOBI"}),
        ("fastica-cube", {"FastICA"}),
        ("pca", set()),
    ],
)
def test_only_the_separator_that_ran_is_cited(method, cited):
    result = Result({"components": replace(example().components, method=method)})
    always = {"Blind separation of light curves", "Astropy"}
    assert set(citations(result)) == always | cited


def test_only_the_fit_that_ran_is_cited(folded):
    assert {"batman", "celerite2"} <= set(citations(folded))
    assert not {"emcee", "Optimal extraction"} & set(citations(folded))
    sampled = replace(
        example(), history=({"name": "fit", "parameters": {"sampler": "emcee"}},)
    )
    assert {"emcee", "celerite2"} & set(citations(sampled)) == {"emcee"}
