"""What limits the depths, in words: each source's witnesses and cost, and remedies."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bss_plugin.data import lineage
from bss_plugin.data.deferred import pending, stored
from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report.limits import median_ratio

_PIXELS = "differences between the input's pixels"
_STATE_VECTORS = {
    "trace_position": "the trace's position",
    "trace_width": "the trace's width",
    "trace_tilt": "the trace's tilt",
    "drift": "the spectrum's drift",
    "background": "the sky's level",
}
_COSTLY = 0.1  # of the median channel's variance, as in the fit's own flags
_GREY = 0.5  # above this, most of a source's power is common to all channels


@dataclass(frozen=True)
class Budget:
    """One visit's sources as rows of (name, cost in ppm, witnesses), and remarks."""

    title: str
    rows: list[tuple[str, str, str]]
    remarks: list[str]


def budgets(result: Result) -> Iterator[Budget]:
    """Describe each visit in which the default fit has measured depths."""
    for visit in result.visits or [result]:
        if "spectrum" not in visit.products or lacks_transit(visit.spectrum):
            continue
        if "sources" in visit.spectrum.meta:
            title = f"Visit {visit.meta['visit']}" if result.visits else ""
            yield _budget(visit, title)


def _budget(visit: Result, title: str) -> Budget:
    meta, settings = visit.spectrum.meta, _fit_settings(visit)
    regressors = settings.get("regressors") or ()
    regressors = [regressors] if isinstance(regressors, str) else regressors
    variance = np.nanmedian(floats(visit.spectrum["depth_err"], "depth_err")) ** 2
    rows, unseen = [], {}
    for number, source in enumerate(meta["sources"]):
        names = _witnesses(source["forms"], regressors, source.get("witnessed", False))
        known = "witnessed" in source  # older results do not say
        seen_by = "; ".join(names) or ("not witnessed" if known else "not recorded")
        rows.append((str(number), f"{1e6 * source['depth_err']:.0f}", seen_by))
        if known and not names and source["depth_err"] ** 2 > _COSTLY * variance:
            unseen[number] = source
    if names := _witnesses(meta.get("remainder_forms", {}), regressors, False):
        rows.append(("The rest", "not measured", "; ".join(names)))
    remarks = []
    if title and (ratio := median_ratio(visit)) is not None:
        remarks.append(f"Its median error is {ratio:.2f} times the photon limit.")
    if not meta["sources"]:
        remarks.append("The fit needed no separate source.")
    if unseen:
        remarks += _remedies(visit, unseen, settings.get("witnesses", True))
    return Budget(title, rows, remarks)


def _fit_settings(visit: Result) -> Mapping[str, Any]:
    fits = [step["parameters"] for step in visit.history if step["name"] == "fit"]
    return fits[-1] if fits else {}


def _witnesses(
    forms: Collection[str], regressors: Collection[str], by_noisy_ones: bool
) -> list[str]:
    """Name what witnesses a source that follows these forms."""
    names = [_PIXELS] if by_noisy_ones else []
    for form in forms:
        if form in _STATE_VECTORS:
            names.append(_STATE_VECTORS[form])
        elif form in regressors:
            names.append(f"the regressor {form}")
        elif form.startswith("witness "):
            names.append(_PIXELS)
        elif form.startswith("comparison source "):
            names.append("the comparison stars")
    return list(dict.fromkeys(names))


def _remedies(
    visit: Result, unseen: Mapping[int, Mapping[str, Any]], allowed: bool
) -> Iterator[str]:
    """Say what would help with the costly sources that nothing witnessed."""
    cost = 1e6 * np.linalg.norm([source["depth_err"] for source in unseen.values()])
    together = " together" if len(unseen) > 1 else ""
    yield f"{_are(unseen)} costly ({cost:.0f} ppm{together}) and not witnessed."
    if not allowed:
        yield "Witnesses were turned off, so run again with fit.witnesses=true."
    elif _came_binned(visit):
        yield (
            "The input was no finer than the bins. Give the unbinned spectra or the "
            "frames, whose pixels can witness a source that differs among them."
        )
    yield (
        "A comparison star, or state vectors such as the pointing or a temperature "
        "named in fit.regressors, would help if they show the same systematics."
    )
    if grey := [n for n, source in unseen.items() if source["greyness"] > _GREY]:
        yield (
            f"{_are(grey)} much the same in all channels, which blurs the spectrum's "
            "level more than its shape. Another visit would help with that."
        )


def _are(numbers: Collection[int]) -> str:
    *others, last = map(str, numbers)
    if others:
        return f"Sources {', '.join(others)} and {last} are"
    return f"Source {last} is"


def _came_binned(visit: Result) -> bool:
    """Say whether each channel is known to be a single one of the input's."""
    if "lightcurves" not in visit.products:
        return False
    wavelength = floats(visit.spectrum["wavelength"], "wavelength")
    curves = pending(stored(visit.products)["lightcurves"]) or visit.lightcurves
    origin = lineage.Lineage.of(curves.meta, wavelength)
    bins = origin.bin[origin.share > 0]
    return len(np.unique(bins)) == len(bins)
