from dataclasses import replace

import numpy as np
import pytest

from bss_plugin.data import flag_catalogue, verdict
from bss_plugin.data.flags import Flag
from bss_plugin.data.result import Result
from bss_plugin.report.verdict import judge


def flagged(result, *codes):
    return replace(result, flags=tuple(Flag(code, f"About {code}.") for code in codes))


@pytest.mark.parametrize(
    ("codes", "level", "words"),
    [
        ((), "good", "passed the checks."),
        (("grey-systematics",), "good", "with the remarks"),
        (("too-few-events", "no-repeating-signal"), "good", "with the remarks"),
        (("dropped-channels",), "good", "with the remarks"),
        (("zero-point-disagrees",), "caution", "wavelengths or times may be off"),
        (("setting-ignored",), "caution", "as you asked"),
        (("no-event",), "bad", "No event was detected"),
        *(
            (("grey-systematics", code), "bad", "Do not rely")
            for code in (
                "leak",
                "corrected-unused",
                "outliers",
                "split-event",
                "red-residuals",
                "fit-unconverged",
                "crowding-large",
                "event-like-systematics",
                "a-third-partys",
            )
        ),
    ],
)
def test_warnings_count_by_what_they_mean(diagnosed, codes, level, words):
    found = judge(flagged(diagnosed, *codes))
    assert found.level == level
    assert words in found.headline
    assert sorted(f.code for g in found.groups.values() for f in g) == sorted(codes)


def test_a_note_is_no_doubt(diagnosed):
    noted = replace(diagnosed, flags=(Flag("crowding", "A little.", "note"),))
    assert judge(noted).level == "good"


def test_doubts_come_first_with_what_to_try(diagnosed, words_of):
    text = words_of(flagged(diagnosed, "grey-systematics", "leak"))
    order = (
        "Do not rely",
        "About leak. Take the depths from",
        "Already in",
        "20400 ± 60",
    )
    places = [text.index(words) for words in order]
    assert places == sorted(places)


def test_no_more_is_claimed_than_was_tested(diagnosed):
    untested = {n: p for n, p in diagnosed.products.items() if n != "diagnostics"}
    refitted = [{"name": name, "parameters": {}} for name in ("diagnose", "fit")]
    for change in ({"products": untested}, {"history": refitted}):
        found = judge(replace(diagnosed, **change))
        assert found.headline == "This spectrum has not been checked."
        assert "Run the diagnose step" in found.basis
    assert "passed" in judge(diagnosed).basis
    assert "passed" not in judge(flagged(diagnosed, "red-residuals")).basis


def test_with_no_spectrum_no_warning_is_played_down():
    found = judge(flagged(Result({}), "no-repeating-signal"))
    assert found.headline == "There is no spectrum to judge."
    assert list(found.groups) == ["Warnings"]


@pytest.mark.parametrize(("name", "value"), [("depth", np.nan), ("depth_err", 0)])
def test_an_invalid_depth_is_a_doubt_though_no_step_said_so(diagnosed, name, value):
    diagnosed.spectrum[name][1] = value
    (flag,) = judge(diagnosed).groups["Reasons for doubt"]
    assert flag.message.startswith("1 of 3 channels")


def test_every_gravity_of_a_warning_has_a_heading():
    assert {*verdict._HEADINGS, "note"} == set(flag_catalogue.GRAVITIES)


@pytest.mark.parametrize(
    ("code", "gravity", "level"),
    [
        ("theirs", "left-out", "good"),
        ("theirs", "caution", "caution"),
        ("theirs", "of-a-later-version", "bad"),
        ("leak", "left-out", "bad"),
    ],
)
def test_a_recorded_gravity_counts_for_a_plugins_code(diagnosed, code, gravity, level):
    entry = {"gravity": gravity, "meaning": "It is so.", "remedy": "Mend it."}
    result = replace(flagged(diagnosed, code), meta={"plugin_flags": {code: entry}})
    assert judge(result).level == level
