"""Whether a result can be trusted, in plain words."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

import numpy as np

from bss_plugin.data import flag_catalogue, plausibility
from bss_plugin.data.flags import Flag
from bss_plugin.data.grid import floats

if TYPE_CHECKING:
    from bss_plugin.data.result import Result

_LIMIT = "Too faint to detect"
_DOUBTS = "Reasons for doubt"
_CALIBRATION = "Wavelengths or times to check"
_LEVEL = "A level to check"
_CAUTION = "Not done as you asked"
# The heading for each gravity, gravest first. Any other warning is a doubt.
_HEADINGS = {
    "doubt": _DOUBTS,
    "level": _LEVEL,
    "calibration": _CALIBRATION,
    "caution": _CAUTION,
    "limit": _LIMIT,
    "marked": "Channels that are marked as suspect",
    "choice": "Choices that were made for you",
    "in-errors": "Already in the errors",
    "left-out": "Data that were left out",
    "filter": "About the blind filter, not the depth",
}


@dataclass(frozen=True)
class Verdict:
    """A judgement, what it rests on, and the warnings by what they mean."""

    level: Literal["good", "caution", "bad"]
    headline: str
    basis: str
    groups: dict[str, list[Flag]]
    trusted: bool = False


def judge(result: Result) -> Verdict:
    """Judge a result by its depths, its warnings and the tests that it has had."""
    if "spectrum" not in result.products:
        groups = {"Warnings": list(result.warnings)} if result.warnings else {}
        why = "No planet was given" if result.planet is None else "No fit was run"
        basis = f"{why}, so no depth was measured, and no residuals were tested."
        return Verdict("caution", "There is no spectrum to judge.", basis, groups)
    groups = _grouped(result, flag_catalogue.known(result.meta))
    what = "depth" if len(result.spectrum) == 1 else "spectrum"
    basis = _basis(result)
    if any(flag.code == "no-event" for flag in groups.get(_DOUBTS, ())):
        return Verdict("bad", "No event was detected.", basis, groups)
    if _DOUBTS in groups:
        return Verdict("bad", f"Do not rely on this {what} yet.", basis, groups)
    if not _is_tested(result):
        return Verdict("caution", f"This {what} has not been checked.", basis, groups)
    passed = f"This {what} passed the checks"
    is_limit = _LIMIT in groups and not _is_detected(result)
    if is_limit:
        limit = plausibility.upper_limit(
            result.spectrum, result.products.get("covariance")
        )
        passed = (
            f"No eclipse was detected. The upper limit of {1e6 * limit:.0f} ppm, at "
            f"{plausibility.DETECTION:.0f} sigma, passed the checks"
        )
    if _LEVEL in groups:
        headline = f"{passed}, but its level differs from the planet's rp_rs."
    elif _CALIBRATION in groups:
        headline = f"{passed}, but its wavelengths or times may be off."
    elif _CAUTION in groups:
        headline = f"{passed}, but not everything was done as you asked."
    else:
        headline = f"{passed}, with the remarks below." if groups else f"{passed}."
    with_care = is_limit or bool(groups.keys() & {_LEVEL, _CALIBRATION, _CAUTION})
    return Verdict("caution" if with_care else "good", headline, basis, groups, True)


def remedies(result: Result) -> dict[str, str]:
    """Give the remedy for each code that the result may hold, as plain text."""
    entries = flag_catalogue.known(result.meta)
    return {code: entry["remedy"].replace("`", "") for code, entry in entries.items()}


def _is_detected(result: Result) -> bool:
    return plausibility.is_detected(result.spectrum, result.products.get("covariance"))


def _warnings(result: Result) -> list[Flag]:
    """Add to the steps' warnings those that an older or an edited spectrum lacks."""
    raised = {flag.code for flag in result.warnings}
    found = plausibility.implausible(
        result.spectrum, result.products.get("covariance"), result.planet
    )
    new = [f for f in found if f.code not in raised]
    return [*_invalid(result), *new, *result.warnings]


def _grouped(
    result: Result, entries: Mapping[str, flag_catalogue.Entry]
) -> dict[str, list[Flag]]:
    gravities = {code: entry["gravity"] for code, entry in entries.items()}
    # Visits need only show the event together. Older files have this code for eclipses.
    together = result.visits and _is_detected(result)
    if together or plausibility.is_eclipse(result.spectrum):
        gravities["no-event"] = "limit"
    groups: dict[str, list[Flag]] = {name: [] for name in _HEADINGS.values()}
    for flag in _warnings(result):
        groups[_HEADINGS.get(gravities.get(flag.code, "doubt"), _DOUBTS)].append(flag)
    return {name: flags for name, flags in groups.items() if flags}


def _invalid(result: Result) -> list[Flag]:
    name = plausibility.measured_column(result.spectrum)
    depth, error = (floats(result.spectrum[n], n) for n in (name, f"{name}_err"))
    if not (count := np.sum(~(np.isfinite(depth) & np.isfinite(error) & (error > 0)))):
        return []
    message = (
        f"{count} of {len(depth)} channels have no finite depth with a positive "
        "error. Leave them out with select.wavelength."
    )
    return [Flag("invalid-depths", message)]


def _is_tested(result: Result) -> bool:
    """Say whether `diagnose` had residuals to test, and those of the last fit."""
    steps = [s["name"] for s in result.history if s["name"] in ("fit", "diagnose")]
    table = result.products.get("diagnostics")
    if table is None or "rms" not in table.colnames or steps[-1:] == ["fit"]:
        return False
    return bool(np.any(floats(table["rms"], "rms") > 0))


def _basis(result: Result) -> str:
    if not _is_tested(result):
        return (
            "The residuals were not tested, so systematics may remain and the errors "
            "be too small. Run the diagnose step after fit."
        )
    failed = {
        "red-residuals",
        "non-gaussian-residuals",
        "anticorrelated-residuals",
        "below-photon-noise",
    }
    if any(flag.code in failed for flag in result.warnings):
        return "The residuals failed a test."
    return (
        "The residuals passed the tests for red noise and for a Gaussian shape. These "
        "cannot see a systematic that has the event's own shape, such as an unocculted "
        "spot. bss inject tests the errors on these data."
    )
