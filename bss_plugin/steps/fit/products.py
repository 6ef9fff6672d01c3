"""From a solution of the core to the tables that the ``fit`` step gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.table import Table

from bss_plugin._types import Bools, Floats
from bss_plugin.data.columns import Difference
from bss_plugin.data.deferred import Deferred
from bss_plugin.data.depths import depth_table
from bss_plugin.data.witnesses import without_witnesses
from bss_plugin.fitting.solve.solution import Solution
from bss_plugin.steps.fit.phases import add_phase_curve
from bss_plugin.steps.problem import Problem


@dataclass(frozen=True)
class Outcome:
    """A fit, however it was made.

    ``corrected`` is (channel, time). ``meta`` and ``columns`` go into the spectrum,
    and ``curves`` into the light curves. A joint fit has each visit's times in
    ``visits``.
    """

    method: str
    solution: Solution
    covariance: Floats
    corrected: Floats
    meta: Mapping[str, Any] = field(default_factory=dict)
    columns: Mapping[str, Floats | Bools] = field(default_factory=dict)
    curves: Mapping[str, Floats] = field(default_factory=dict)
    visits: Sequence[Floats] | None = None


def spectrum_table(problem: Problem, outcome: Outcome) -> Table:
    """Tabulate the depths, a row a channel."""
    grid, planet = problem.grid, problem.planet
    solution, event = outcome.solution, outcome.solution.event
    width = grid.columns.get("bin_width")
    table = depth_table(
        grid.wavelength,
        None if width is None else width[:, 0],
        event.depth,
        outcome.covariance,
    )
    table["dip"] = event.dip
    table["dip_err"] = (
        solution.dip_errors * table["depth_err"] / solution.errors["depth"]
    )
    limb = event.law.coefficients if event.model.limb_darkened else ()
    errors, others = solution.errors, solution.parameters.depths[1:]
    for name in limb:
        table[name] = event.values[name]
    for name in (*limb, *event.model.priors, *others):
        table[name] = event.values[name]
        if name in errors:
            table[f"{name}_err"] = errors[name]
    for name, values in outcome.columns.items():
        table[name] = values
    if "noise" in outcome.columns:
        table["depth_err_white"] = white_errors(
            np.asarray(outcome.columns["noise"], float),
            event.template(grid.time, problem.curves.exposure),
            np.isfinite(outcome.corrected),
        )
    table.meta |= {
        "event": planet.event,
        "method": outcome.method,
        "geometry": solution.geometry,
        **outcome.meta,
    }
    add_phase_curve(table, solution, outcome.visits)
    return table


def white_errors(noise: Floats, template: Floats, used: Bools) -> Floats:
    """Give the depths' errors if white noise were all that limited them.

    Only the depth and the baseline's level are free: the event's shape is known.

    Parameters
    ----------
    noise : ndarray, (channel,)
        The white noise of one sample, in relative flux.
    template : ndarray, (time,)
        The light lost per unit of depth.
    used : ndarray of bool, (channel, time)
        The samples that were fitted.

    Returns
    -------
    ndarray, (channel,)
        NaN for a channel whose samples cannot tell the depth from the level.
    """
    samples = (template[own] for own in used)
    leverage = np.array([x.std() * np.sqrt(len(x)) if len(x) else 0.0 for x in samples])
    return noise / np.where(leverage > 0, leverage, np.nan)


def fitted_curves(problem: Problem, outcome: Outcome) -> Deferred:
    """Add the model and the residuals, with every channel's baseline set to one."""
    grid = problem.grid
    model = outcome.solution.event.flux(grid.time, problem.curves.exposure)
    level = np.nanmean(outcome.corrected / model, axis=1, keepdims=True)
    flux, corrected = grid.flux / level, outcome.corrected / level
    scaled = replace(
        grid,
        flux=flux,
        error=None if grid.error is None else grid.error / level,
        meta=without_witnesses(grid.meta),
    )
    fitted = scaled.with_columns(
        corrected=corrected,
        systematics=Difference(flux, corrected),
        model=model,
        residual=Difference(corrected, model),
        **outcome.curves,
    )
    return Deferred(fitted)
