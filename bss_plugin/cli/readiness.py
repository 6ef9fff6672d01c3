"""``bss inspect --planet``: could a fit start, and what would it leave unused."""

from collections.abc import Mapping
from textwrap import fill
from typing import Any

import numpy as np
from astropy.table import Table

from bss_plugin._types import Floats
from bss_plugin.cli import coverage
from bss_plugin.data.flags import codes, collecting
from bss_plugin.data.frames import Frames
from bss_plugin.data.grid import Grid, days
from bss_plugin.data.names import COLUMNS
from bss_plugin.data.planet import Planet
from bss_plugin.data.result import SERIES, Result
from bss_plugin.data.spectra import columns_of, parts_of, times_of
from bss_plugin.errors import InputError
from bss_plugin.pipeline.chain import Chain
from bss_plugin.pipeline.registry import Registry
from bss_plugin.steps.comparison import comparison_names
from bss_plugin.steps.exposure import check_exposure
from bss_plugin.steps.observation import relative, usable_times
from bss_plugin.steps.problem import FitSettings, Problem
from bss_plugin.steps.regressors import STATE_VECTORS

# The steps that are tried. The first of any other name ends the trial.
_PREPARING = ("select", "extract", "keep", "photometry", "bin", "clean")
_QUALITY = ("quality", "dq", "QUALITY", "DQ")

Settings = Mapping[str, Mapping[str, Any]]  # by step, in the chain's order


def check(chain: Chain, source: Any) -> None:
    """Prepare the light curves and describe them; raise `InputError` if unfit."""
    settings = {record["name"]: record["parameters"] for record in chain.records}
    stages = chain.stages(source)
    _, given = next(stages)
    if (planet := given.planet) is None:
        raise InputError("No planet was given. Name its file with --planet.")
    result, waiting = given, _to_try(given, settings)
    try:
        while waiting:
            name, result = next(stages, ("", result))
            waiting = waiting[waiting.index(name) + 1 :] if name in waiting else []
    finally:  # where the event falls is often the reason for a failure
        for time in _times(result):
            print(*coverage.describe(time, planet), sep="\n")
    if "fit" not in settings:
        raise InputError("The step file has no step fit, so it gives no depths.")
    grids = [relative(part.lightcurves) for part in result.visits or [result]]
    _print_unused(given, grids, settings)
    with collecting(known=result.flags) as raised:
        for grid in grids:
            _pose(grid, planet, settings)
    warnings = [*result.warnings, *(f for f in raised if f.severity == "warning")]
    print(f"Warnings so far: {', '.join(codes(warnings)) or 'none'}")


def _to_try(given: Result, settings: Settings) -> list[str]:
    """List the steps that prepare the light curves, and have yet to run."""
    done, names = {record["name"] for record in given.history}, []
    for name in settings:
        if name not in _PREPARING:
            break
        if name not in done:
            names.append(name)
    return names


def _pose(grid: Grid, planet: Planet, settings: Settings) -> None:
    """Make the checks with which the separation and the fit begin."""
    fit = FitSettings.among(settings["fit"])
    usable_times(grid)
    check_exposure(grid, fit.exposure)
    problem = Problem.pose(grid, planet, fit, Registry())
    separates = "separate" in settings and "segment" not in settings
    whole_orbit = problem.parameters.start.model.whole_orbit
    if separates and len(grid.wavelength) == 1 and not whole_orbit:
        raise InputError(
            "There is only one channel, and separation needs several. Make more bins, "
            "or use the step file light-curve."
        )


def _series(result: Result) -> list[Any]:
    kind = [name for name in SERIES if name in result.products][-1]
    return parts_of(result.products[kind])


def _times(result: Result) -> list[Floats]:
    """Give the distinct times, in one array for each visit."""
    if result.visits:
        return [time for visit in result.visits for time in _times(visit)]
    times = []
    for part in _series(result):
        if isinstance(part, Frames):
            times.append(part.time)
        else:
            is_table = isinstance(part, Table)
            times.append(days(part["time"]) if is_table else times_of(part))
    time = np.unique(np.concatenate(times))
    time = time[np.isfinite(time)]
    return [time] if len(time) else []


def _print_unused(given: Result, grids: list[Grid], settings: Settings) -> None:
    """Name the input's columns that no built-in step will use with these settings."""
    fit = FitSettings.among(settings["fit"])
    used = {*COLUMNS} - {"orbit", "scan", *STATE_VECTORS} | {*fit.regressors}
    used |= {name for grid in grids for name in comparison_names(grid)}
    select = settings.get("select", {})
    if select.get("orbits") or select.get("drop_orbits"):
        used.add("orbit")
    if select.get("quality"):
        used.update(_QUALITY)
    if "frames" in given.products:  # extract tells the directions of a scan apart
        used.add("scan")
    if fit.witnesses and len(grids[0].wavelength) > 1:
        used.update(["scan", *STATE_VECTORS])
    unused = [name for name in _columns(given) if name not in used]
    print(fill(f"Unused columns: {', '.join(unused) or 'none'}", 88))
    if unused:
        print(
            "  To fit the flux against a column of numbers, add "
            "--set 'fit.regressors=[NAME]'."
        )
    if {*unused} & {*_QUALITY}:
        print("  To leave out flagged samples, add --set select.quality=BITS.")


def _columns(given: Result) -> list[str]:
    if "lightcurves" in given.products:
        return list(given.lightcurves.colnames)
    names = [
        name
        for part in _series(given)
        for name in (part.columns if isinstance(part, Frames) else columns_of(part))
    ]
    return list(dict.fromkeys(names))
