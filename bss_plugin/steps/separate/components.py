"""Separating channels of any kind into Components."""

from typing import Any

import numpy as np

from bss_plugin.data import sampling
from bss_plugin.data.components import Components
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.separation.stability import perturbed
from bss_plugin.steps.channels import channels_named
from bss_plugin.steps.channels.interface import Request


def separated(
    grid: Grid,
    request: Request,
    method: str,
    trials: int = 0,
    seed: int = 0,
) -> Components:
    """Separate the channels of a grid; the settings are those of ``separate``."""
    kind = channels_named(grid.channels)
    grid = kind.scaled(grid)
    used = kind.usable(grid)
    reduction = kind.reduce(grid, used, request)
    x, axes, noise = reduction.series, reduction.axes, reduction.noise
    weight = np.ones((len(x), 1)) if noise is None else 1 / noise[:, None]
    mean, project = x.mean(axis=1), (axes * weight).T
    reduced = project @ (x - mean[:, None])
    run = request.separator(sampling.runs(grid.time[used]))
    found = run(reduced)
    mixing = axes / weight @ found.mixing
    sign = np.where(mixing.sum(axis=0) < 0, -1.0, 1.0)[:, None]
    sources = np.full((len(sign), len(used)), np.nan)
    sources[:, used] = sign * found.sources
    extra: dict[str, Any] = {}
    if trials and len(sign):
        again = perturbed(
            reduced, found, run, trials=trials, rng=np.random.default_rng(seed)
        )
        extra = {
            "ensemble": sign * again.demixing @ project,
            "stability": again.stability,
        }
        flag(
            "stability-check",
            f"The summed ISR is {found.isr.sum():.3g}. Under {trials} random "
            f"perturbations it was {again.total_isr.min():.3g} to "
            f"{again.total_isr.max():.3g}. The ISR, or interference-to-signal ratio, "
            "measures how mixed the components still are, so smaller is better.",
            severity="note",
        )
    if not found.converged:
        _flag_unconverged(method, depths_rest_on_it=noise is None)
    return Components(
        time=grid.time,
        wavelength=grid.wavelength,
        sources=sources,
        mixing=mixing * sign.T,
        demixing=sign * found.demixing @ project,
        mean=mean,
        isr=found.isr,
        isr_efica=found.isr_efica,
        isr_wasobi=found.isr_wasobi,
        method=method,
        converged=found.converged,
        blocks=found.blocks,
        noise=noise if reduction.event_removed else None,
        first_fit=reduction.first_fit,
        channels=grid.channels,
        **extra,
    )


def _flag_unconverged(method: str, depths_rest_on_it: bool) -> None:
    # The default fit refines the separation, and allows for what is left.
    flag(
        "separation-unconverged",
        f"The separator {method!r} did not converge, so some components are still "
        "mixed. Try a lower separate.rank.",
        severity="warning" if depths_rest_on_it else "note",
    )
