"""The ``photometry`` step: images of one star to a light curve for each pixel."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from astropy.table import Table, vstack
from pydantic import Field

from bss_plugin._types import Bools, Floats
from bss_plugin.data import sampling
from bss_plugin.data.flags import flag
from bss_plugin.data.frames import Frames
from bss_plugin.data.grid import Grid
from bss_plugin.data.spectra import parts_of
from bss_plugin.errors import InputError
from bss_plugin.extraction import aperture
from bss_plugin.steps.declaration import step
from bss_plugin.steps.level import about_zero

_RADIUS = 2.5  # pixels
_DAY = 86400.0
_BLENDED = 0.03  # a neighbour's share of the light above which the dilution is flagged
_SAME_EXPOSURE = 0.01  # the fraction to which exposures that count as equal agree
_KEPT = ("target", "instrument", "time_system", "time_offset", "exposure", "band")


@step(gives="lightcurves")
def photometry(
    frames: Frames | list[Frames],
    *,
    radius: Annotated[float, Field(ge=1, le=15)] | None = None,
    star: tuple[float, float] | None = None,
    background: bool | None = None,
    average: Annotated[float, Field(ge=0)] = 5.0,
) -> Table:
    """Measure a star in a fixed aperture, with each of its pixels as a channel.

    Parameters
    ----------
    frames : Frames, or a list of them
        Images of the star. Each of a list, such as a quarter, becomes a visit.
    radius : float, optional
        Of a circular aperture, in pixels. By default the mission's own aperture is
        used, and failing that 2.5.
    star : [float, float], optional
        Its row and column, from 0. By default where the file says, or the brightest.
        The aperture is centred within one pixel of a place that is given or stated.
    background : bool, optional
        Whether to subtract each image's sky. By default, unless the archive has.
    average : float
        Exposures are averaged over about this many seconds, since noisy pixels follow
        the pointing poorly.

    Returns
    -------
    Table
        A row for each time and pixel, numbered in ``wavelength``. ``flux`` is the
        pixel's light inside the aperture, and ``aperture_flux`` the sum of those.
        ``x`` and ``y`` are the centroid, and ``background`` the sky in a pixel.
        If the exposures differ, ``exposure`` gives each one's in seconds.
    """
    grids = []
    for part in (parts := parts_of(frames)):
        if part.wavelength is not None:
            raise InputError("These frames hold a spectrum. Use extract on them.")
        weights, sky = _layout(part, radius, star)
        subtracted = part.meta.get("background_subtracted", False)
        wanted = not subtracted if background is None else background
        grid = _measured(part, weights, sky if wanted else None)
        grid = _undiluted(_averaged(_sound(grid), average), part, radius or star)
        grids.append(_described(grid, weights))
    tables = [grid.to_table() for grid in _with_exposures(grids)]
    if len(parts) > 1:
        for number, (part, table) in enumerate(zip(parts, tables, strict=True), 1):
            table["visit"] = part.meta.get("part", number)
    stacked = vstack(tables, metadata_conflicts="silent")
    stacked.meta = tables[0].meta  # stacking joins the lists in it
    return stacked


def _with_exposures(grids: list[Grid]) -> list[Grid]:
    """Give all parts a column of exposures if any differ, and the median in meta."""
    each = [
        grid.columns.get("exposure", grid.meta.get("exposure", np.nan))
        * np.ones((1, len(grid.time)))
        for grid in grids
    ]
    seconds = np.hstack(each)
    seconds = seconds[seconds > 0]
    if not len(seconds):
        return grids
    differ = seconds.max() > seconds.min() * (1 + _SAME_EXPOSURE)
    if not differ and not any("exposure" in grid.columns for grid in grids):
        return grids
    typical = float(np.quantile(seconds, 0.5, method="lower"))
    return [
        replace(
            grid.with_columns(exposure=exposure),
            units={**grid.units, "exposure": "s"},
            meta={**grid.meta, "exposure": typical},
        )
        for grid, exposure in zip(grids, each, strict=True)
    ]


def _layout(
    frames: Frames, radius: float | None, star: tuple[float, float] | None
) -> tuple[Floats, Bools]:
    """Give the aperture's weights, and the pixels of sky."""
    sample = np.unique(np.linspace(0, len(frames.time) - 1, 41).astype(int))
    images = np.ma.masked_invalid(frames.load(sample)[0])
    live = np.ma.count(images, axis=0) > len(sample) / 2
    image = np.where(live, np.ma.median(images, axis=0).filled(np.nan), np.nan)
    if star and not all(
        0 <= at <= n - 1 for at, n in zip(star, live.shape, strict=True)
    ):
        raise InputError(f"star = {list(star)} is outside images of {live.shape}.")
    weights: Floats = np.zeros(frames.shape)
    if frames.meta.get("aperture") and not (radius or star):
        weights[tuple(np.transpose(frames.meta["aperture"]))] = 1
    elif live.any():
        centre = aperture.find_star(image, star or frames.meta.get("star"))
        weights = aperture.circle(frames.shape, centre, radius or _RADIUS)
        _flag_neighbours(aperture.neighbours_share(image, centre, weights), centre)
    weights *= live & (weights > 0.05)
    if np.count_nonzero(weights) < 2:
        raise InputError(
            "The aperture holds fewer than two pixels with data. Set photometry.radius "
            "or photometry.star."
        )
    rows, columns = np.indices(frames.shape)
    middle = [np.average(axis, weights=weights) for axis in (rows, columns)]
    distance = np.where(weights > 0, 0, np.hypot(rows - middle[0], columns - middle[1]))
    outer = live & (distance > 0) & (distance >= np.median(distance[live]))
    return weights, aperture.without_stars(image, outer)


def _flag_neighbours(share: float, centre: Floats) -> None:
    if share > _BLENDED:
        flag(
            "aperture-blended",
            f"About {share:.0%} of the light in the aperture at row {centre[0]:.1f}, "
            f"column {centre[1]:.1f} comes from a star that is centred elsewhere. If "
            "that is a neighbour, the event is too shallow: lower photometry.radius. "
            "If it is the target, give its place in photometry.star.",
        )


def _measured(frames: Frames, weights: Floats, sky: Bools | None) -> Grid:
    inside = weights > 0
    if sky is not None and sky.sum() < 4:
        raise InputError(
            "The aperture leaves no pixels for the sky. Lower photometry.radius, or "
            "set photometry.background to false."
        )
    flux, variance = np.full((2, inside.sum(), len(frames.time)), np.nan)
    level = np.zeros(len(frames.time))
    for index, block in frames.blocks():
        if sky is not None:
            level[index] = aperture.sky_level(block.data, sky)
        flux[:, index] = block.data[:, inside].T - level[index]
        if block.variance is not None:
            variance[:, index] = block.variance[:, inside].T
    stated = np.mean(variance > 0) > 0.9
    columns = {"background": level[None]}
    if "exposure" in frames.columns:
        columns["exposure"] = np.asarray(frames.columns["exposure"], float)[None]
    return Grid(
        frames.time,
        1.0 + np.arange(inside.sum()),
        flux * weights[inside, None],
        np.sqrt(variance.clip(0)) * weights[inside, None] if stated else None,
        columns,
        meta={key: frames.meta[key] for key in _KEPT if key in frames.meta},
    )


def _sound(grid: Grid) -> Grid:
    """Drop exposures that lack a pixel or the star, or that a cosmic ray struck."""
    light = grid.flux.sum(axis=0)
    if about_zero(light[None]).all():
        raise InputError(
            "The flux in the aperture lies about zero. Give images that hold the "
            "star's light, not differences, and check photometry.star."
        )
    kept = light > 0
    if grid.error is not None:
        kept &= np.all(grid.error > 0, axis=0)
    if kept.sum() < max(len(kept) / 2, 3):
        raise InputError(
            f"Only {kept.sum()} of {len(kept)} exposures have light in the aperture "
            "and no bad pixel there. Check photometry.star and photometry.radius."
        )
    kept[kept] = ~aperture.struck(grid.flux[:, kept])
    if not kept.all():
        flag(
            "dropped-exposures",
            f"{np.sum(~kept)} of {len(kept)} exposures have a bad pixel or a cosmic "
            "ray in the aperture, and are left out.",
            severity="note" if kept.mean() > 0.9 else "warning",
        )
    return grid.cut(times=kept)


def _averaged(grid: Grid, seconds: float) -> Grid:
    step = sampling.cadence(grid.time) * _DAY
    if seconds < 1.5 * step:
        return grid
    pause = np.diff(grid.time, prepend=grid.time[0]) * _DAY > 4.5 * step
    run = np.cumsum(pause.astype(int))
    starts = aperture.groups(grid.time, run, seconds / _DAY)
    count = np.diff(starts, append=len(grid.time))

    def mean(values: Floats) -> Floats:
        return np.add.reduceat(values, starts, axis=-1) / count

    error = np.ones_like(grid.flux) if grid.error is None else grid.error
    columns = {name: mean(values) for name, values in grid.columns.items()}
    if "exposure" in columns:  # from the start of a bin's first to the end of its last
        columns["exposure"] += (
            grid.time[starts + count - 1] - grid.time[starts]
        ) * _DAY
    return replace(
        grid,
        time=grid.time[0] + mean(grid.time - grid.time[0]),
        flux=mean(grid.flux),
        error=np.sqrt(mean(error**2) / count),
        columns=columns,
        meta={**grid.meta, "exposure": float(np.median(count) * step)},
    )


def _undiluted(grid: Grid, frames: Frames, own_aperture: Any) -> Grid:
    """Take out other stars' light, which the mission states for its own aperture."""
    share = frames.meta.get("crowding")
    if share is None or own_aperture:
        flag(
            "crowding-unknown",
            "The light of other stars in this aperture is not known, so it was not "
            "removed. Any such light makes the depth too small.",
            severity="note" if share is None or share > 0.99 else "warning",
        )
        return grid
    if share > 0.9995:
        return grid
    flag(
        "crowding",
        f"{1 - share:.1%} of the aperture's light is stated to come from other stars, "
        "and was removed. The errors do not include the uncertainty of that figure.",
        severity="note" if share > 0.8 else "warning",
    )
    others = (1 - share) * np.median(grid.flux, axis=1, keepdims=True)
    meta = {**grid.meta, "crowding_corrected": True}
    return replace(grid, flux=grid.flux - others, meta=meta)


def _described(grid: Grid, weights: Floats) -> Grid:
    rows, columns = np.nonzero(weights)
    total = grid.flux.sum(axis=0, keepdims=True)
    return replace(grid, meta={**grid.meta, "channels": "pixels"}).with_columns(
        aperture_flux=total,
        x=columns @ grid.flux / total,
        y=rows @ grid.flux / total,
        row=rows[:, None],
        column=columns[:, None],
    )
