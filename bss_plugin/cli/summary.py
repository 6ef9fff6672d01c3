"""What a run prints last: the depths, the white-light depth, the orbit, the verdict."""

from collections.abc import Mapping, Sequence

import numpy as np
from astropy.table import Table

from bss_plugin._io.numbers import with_error
from bss_plugin._types import Floats
from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.flags import codes
from bss_plugin.data.grid import floats
from bss_plugin.data.result import Result
from bss_plugin.data.verdict import judge

_MOST_ROWS = 40
# The words before the name of each parameter of the orbit, and its unit.
_ORBIT = {
    "t0": ("mid-transit time", " days"),
    "period": ("orbital", " days"),
    "a_rs": ("semi-major axis", " stellar radii"),
    "inc": ("inclination", " degrees"),
}


def print_spectrum(spectrum: Table, truth: Floats | None) -> None:
    """Print a row for each channel, in ppm, unless they would fill the screen."""
    if len(spectrum) > _MOST_ROWS:
        return
    columns = {"depth/ppm": spectrum["depth"], "error/ppm": spectrum["depth_err"]}
    if "event_depth" in spectrum.colnames:
        columns |= {"dip/ppm": spectrum["dip"], "its error": spectrum["dip_err"]}
    for side in ("day", "night") if "dayside" in spectrum.colnames else ():
        columns[f"{side}/ppm"] = spectrum[f"{side}side"]
        columns[f"{side} err"] = spectrum[f"{side}side_err"]
    if truth is not None:
        columns["true/ppm"] = truth
    if _has_relative_errors(spectrum):
        columns["relative error/ppm"] = spectrum["depth_err_relative"]
    widths = [max(10, len(name) + 1) for name in columns]
    print("wavelength/um", *map(str.rjust, columns, widths))
    for wavelength, *row in zip(spectrum["wavelength"], *columns.values(), strict=True):
        cells = ("--" if v is np.ma.masked else f"{1e6 * v:.0f}" for v in row)
        print(f"{wavelength:13.4f}", *map(str.rjust, cells, widths))


def print_findings(result: Result) -> None:
    """Print the white-light depth, the typical errors, the orbit and the verdict."""
    if "spectrum" in result.products:
        _print_depth(result.spectrum)
        _print_orbits(result)
    verdict = judge(result)
    print(f"Verdict: {verdict.headline}")
    if "spectrum" in result.products:
        for heading, flags in verdict.groups.items():
            print(f"  {heading}: {', '.join(codes(flags))}")


def _has_relative_errors(spectrum: Table) -> bool:
    has_several = len(spectrum) > 1 and not lacks_transit(spectrum)
    return has_several and "depth_err_relative" in spectrum.colnames


def _print_depth(spectrum: Table) -> None:
    if {"white_depth", "white_depth_err"} <= spectrum.meta.keys():
        depth, error = spectrum.meta["white_depth"], spectrum.meta["white_depth_err"]
        name = "White-light depth" if len(spectrum) > 1 else "Depth"
        print(f"{name}: {with_error(1e6 * depth, 1e6 * error)} ppm")
    if _has_relative_errors(spectrum):
        whole, relative = (
            1e6 * np.median(floats(spectrum[name], name))
            for name in ("depth_err", "depth_err_relative")
        )
        print(
            f"Median error of a channel: {whole:.0f} ppm in all, and {relative:.0f} "
            "ppm relative to white light"
        )


def _print_orbits(result: Result) -> None:
    geometry = result.spectrum.meta.get("geometry")
    if geometry is not None and (geometry or not result.visits):
        _print_orbit("Fitted orbit", geometry)
        return
    for visit in result.visits:  # they were fitted one by one, and then averaged
        if "spectrum" in visit.products:
            own = visit.spectrum.meta.get("geometry", {})
            _print_orbit(f"Fitted orbit of visit {visit.meta['visit']}", own)


def _print_orbit(title: str, geometry: Mapping[str, Sequence[float]]) -> None:
    print(f"{title}:" if geometry else f"{title}: none, since it was held fixed")
    for key, (value, error) in geometry.items():
        # A visit's or a companion's own parameter has a prefix, as in visit1_t0.
        known = [_ORBIT[name] for name in _ORBIT if f"_{key}".endswith(f"_{name}")]
        meaning, unit = known[0] if known else ("parameter", "")
        print(f"  {meaning} {key} = {with_error(value, error)}{unit}")
