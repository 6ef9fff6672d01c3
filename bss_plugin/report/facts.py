"""The report's figures in words: rows of a name and a value."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from astropy.table import Table

from bss_plugin._io.numbers import with_error
from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.report.curves import grid_of
from bss_plugin.report.instrument import extractions, part_name
from bss_plugin.report.limits import median_ratio
from bss_plugin.report.photon_noise import median_ratios

Rows = Iterator[tuple[str, str]]

_GEOMETRY = {"t0": "Fitted t0 (d)", "a_rs": "Fitted a/Rs", "inc": "Fitted inc (°)"}
_AGREEMENT = {
    "as_is": "Agreement of visits",
    "offsets_freed": "Agreement of their shapes",
    "offsets": "Agreement of their levels",
}


def facts(result: Result) -> Rows:
    """List the headline figures."""
    if "spectrum" in result.products:
        if not lacks_transit(result.spectrum):
            yield from _depths(result.spectrum)
            yield from _against_limit(result)
        yield from _phase_curve(result.spectrum)
        yield from _fit(result.spectrum.meta)
    if result.visits:
        yield "Visits", str(len(result.visits))
    elif "lightcurves" in result.products:
        yield from _data(result)
    for name, ratio in median_ratios(result).items():
        yield f"{name} over photon noise", f"{ratio:.2f}{_typical(result)}"
    if "components" in result.products:
        classes, count = result.components.classes, len(result.components.sources)
        labels = Counter([] if classes is None else classes["label"].tolist())
        kinds = ", ".join(f"{n} {label}" for label, n in labels.items())
        yield "Components", kinds or str(count)
    for record in extractions(result):
        yield f"Extraction {part_name(record)}".strip(), _extraction(record)


def sources(result: Result) -> list[list[str]]:
    """Tabulate what the default fit says of each source, and of the remainder."""
    meta = result.spectrum.meta if "spectrum" in result.products else {}
    rows = [
        [
            str(number),
            f"{1e6 * source['amplitude']:.0f}",
            ""
            if lacks_transit(result.spectrum)
            else f"{1e6 * source['depth_err']:.0f}",
            *(f"{source[key]:.2f}" for key in ("greyness", "event_likeness")),
            _forms(source["forms"]),
        ]
        for number, source in enumerate(meta.get("sources", ()))
    ]
    if "remainder_forms" in meta:
        rows.append(["The rest", "", "", "", "", _forms(meta["remainder_forms"])])
    return rows


def measured(value: float, error: float, scale: float = 1.0) -> str:
    """Spell a value and its error, times ``scale``; a fixed value has no error."""
    value, error = (
        math.nan if np.ma.is_masked(number) else scale * number
        for number in (value, error)
    )
    return with_error(value, error, "±") if error else f"{value:.12g}"


def _forms(likely: Mapping[str, float]) -> str:
    """Spell the forms of a noise model, with their probabilities."""
    return ", ".join(f"{name} ({p:.0%})" for name, p in likely.items()) or "none"


def _depths(table: Table) -> Rows:
    if len(table) == 1:
        for name, meaning in (("dip", "Dip at mid-event"), ("depth", "Depth")):
            if f"{name}_err" in table.colnames:
                value = measured(table[name][0], table[f"{name}_err"][0], 1e6)
                yield meaning, f"{value} ppm"
        return
    if {"white_depth", "white_depth_err"} <= {*table.meta}:
        value = measured(table.meta["white_depth"], table.meta["white_depth_err"], 1e6)
        yield "White-light depth", f"{value} ppm"
    ends = table["wavelength"][[0, -1]]
    yield "Channels", f"{len(table)}, from {ends[0]:.4g} to {ends[1]:.4g} µm"
    error = _median_ppm(table, "depth_err")
    if "depth_err_relative" in table.colnames:
        error += f"; {_median_ppm(table, 'depth_err_relative')} relative to white light"
    yield "Median error", error


def _typical(result: Result) -> str:
    single = "spectrum" in result.products and len(result.spectrum) == 1
    return "" if single else " in the median channel"


def _against_limit(result: Result) -> Rows:
    if (whole := median_ratio(result)) is None:
        return
    text = f"{whole:.2f}{_typical(result)}"
    if relative := median_ratio(result, "depth_err_relative"):
        text += f"; {relative:.2f} relative to white light"
    yield "Error over photon limit", text


def _phase_curve(table: Table) -> Rows:
    for name in ("dayside", "nightside"):
        if f"{name}_covariance" not in table.colnames:
            continue
        value = floats(table[name], name).mean()
        error = np.sqrt(np.ma.filled(table[f"{name}_covariance"].data, np.nan).mean())
        text = f"{measured(value, error, 1e6)} ppm" if error > 0 else "not covered"
        yield f"Mean {name}" if len(table) > 1 else name.capitalize(), text
    if len(table) == 1 and "dayside" in table.colnames and table["offset_err"][0] > 0:
        offset = measured(table["offset"][0], table["offset_err"][0])
        yield "Offset of the peak", f"{offset}° east"


def _parameter(name: str) -> str:
    """Spell a parameter of the orbit, such as t0, visit2_t0 or companion1_inc."""
    if match := re.fullmatch(r"(visit|companion)(.+?)_(t0|a_rs|inc)", name):
        kind, which, own = match.groups()
        return f"{_GEOMETRY[own]}, {kind} {which}"
    return _GEOMETRY.get(name, name)


def _fit(meta: Mapping[str, Any]) -> Rows:
    for name, (value, error) in meta.get("geometry", {}).items():
        yield _parameter(name), measured(value, error)
    if events := meta.get("events"):
        test = _test({**events, "dof": events["count"] - 1})
        several = f"; for equal depths, {test}" if events["count"] > 1 else ""
        yield "Events", f"{events['count']}{several}"
    if "noise_forms" in meta:
        yield "Noise about the events", _forms(meta["noise_forms"])
    for key, name in _AGREEMENT.items():
        if meta.get("consistency", {}).get(key, {}).get("dof"):
            yield name, _test(meta["consistency"][key])


def _data(result: Result) -> Rows:
    grid = grid_of(result)
    days = float(np.ptp(grid.time))
    length = f"{24 * days:.3g} hours" if days < 2 else f"{days:.4g} days"
    yield "Samples", f"{len(grid.time)} over {length}"
    if folding := grid.meta.get("folding"):
        yield "Folded on", f"{folding['period']:.10g} days"
    if "components" in result.products and result.components.channels == "pixels":
        yield "Aperture", f"{len(result.components.wavelength)} pixels"
    table = result.products.get("diagnostics")
    if table is not None and "rms" in table.colnames:
        typical = ", in the median channel" if len(table) > 1 else ""
        yield "Residual rms", f"{_median_ppm(table, 'rms')} a sample{typical}"


def _extraction(record: Mapping[str, Any]) -> str:
    return (
        f"{record['method']}, {record['aperture']} rows on each side; pixels rejected: "
        f"{np.sum(record['rejected'])}; always bad: {record['defects']}"
    )


def _median_ppm(table: Table, name: str) -> str:
    values = floats(table[name], name)
    known = values[np.isfinite(values)]
    return f"{1e6 * np.median(known):.0f} ppm" if len(known) else "unknown"


def _test(test: Mapping[str, Any]) -> str:
    degrees = "degree" if test["dof"] == 1 else "degrees"
    return (
        f"χ² = {test['chi2']:.1f} for {test['dof']} {degrees} of freedom, "
        f"p = {test['p_value']:.2g}"
    )
