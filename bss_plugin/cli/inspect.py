"""``bss inspect``: what each file is, and what they hold together."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bss_plugin.cli import arguments, readiness
from bss_plugin.data.frames import Frames
from bss_plugin.data.result import SERIES, Result
from bss_plugin.data.sampling import cadence
from bss_plugin.data.spectra import as_grid, parts_of
from bss_plugin.errors import InputError
from bss_plugin.pipeline import files, sources, stepfile
from bss_plugin.pipeline.chain import Chain
from bss_plugin.pipeline.choosing import read_input
from bss_plugin.pipeline.registry import Registry
from bss_plugin.pipeline.stepfile import parse_assignments
from bss_plugin.readers import fitsfile


@fitsfile.remembering()
def run(
    inputs: Sequence[str],
    settings: Sequence[str],
    planet: Path | None = None,
    step_file: str | None = None,
) -> bool:
    """Print an account of the files, and say whether all is well.

    With a planet or a step file, that means that a fit could start. With neither, it
    means that each file was recognised.
    """
    overrides = parse_assignments(settings)
    if planet is None and step_file is None:
        read = {key.removeprefix("read."): v for key, v in overrides.items()}
        recognised = _print_files(inputs, read)
        try:
            print("", *_together(read_input(list(inputs), read)), sep="\n")
        except InputError as error:
            print(f"\nNot ready to reduce: {error}")
        return recognised
    # A reader's setting may be given by its bare name, as it may be without a planet.
    overrides = {k if "." in k else f"read.{k}": v for k, v in overrides.items()}
    try:
        _check_ready(inputs, overrides, planet, step_file)
    except InputError as error:
        print(f"\nNot ready to reduce: {error}")
        return False
    print("Ready to reduce.")
    return True


def _check_ready(
    inputs: Sequence[str],
    overrides: Mapping[str, Any],
    planet: Path | None,
    step_file: str | None,
) -> None:
    read = arguments.read_settings(overrides)
    if step_file is not None:
        read = {**stepfile.load(step_file).settings.get("read", {}), **read}
    _print_files(inputs, read)
    given = read_input(list(inputs), read)
    print("", *_together(given), "", sep="\n")
    step_file = step_file or arguments.chosen_for(given)
    readiness.check(Chain(step_file, planet=planet, overrides=overrides), given)


def _print_files(inputs: Sequence[str], read: Mapping[str, Any]) -> bool:
    """Print a line for each file; say whether each of them was recognised."""
    registry, recognised = sources.knowing(Registry(), read), True
    for path in files.paths_in(list(inputs)):
        try:
            reader = files.reader_for(path, registry)
            account = reader.describe(path) if reader.describe else reader.summary
            print(f"{path}: {reader.name}: {account}")
        except InputError as error:
            print(error)
            recognised = False
    return recognised


def _together(result: Result) -> list[str]:
    lines = [f"Target: {result.meta.get('target') or 'not stated'}"]
    lines.append(f"Time system: {result.meta.get('time_system')}")
    if result.history:
        lines.append(
            f"Steps done: {', '.join(step['name'] for step in result.history)}"
        )
    for kind in SERIES:
        lines += [
            f"{kind.capitalize()}: {_series(p)}"
            for p in parts_of(result.products.get(kind, []))
        ]
    return lines


def _series(part: Any) -> str:
    if isinstance(part, Frames):
        time, wavelength, size = (
            part.time,
            part.wavelength,
            "{} x {} pixels".format(*part.shape),
        )
    else:
        grid = as_grid(part)
        time, wavelength, size = (
            grid.time,
            grid.wavelength,
            f"{len(grid.wavelength)} channels",
        )
    text = (
        f"{len(time)} times from {time[0]:.5f} to {time[-1]:.5f}, every "
        f"{86400 * cadence(time):.4g} s; {size}"
    )
    if wavelength is None or not np.isfinite(wavelength).any():
        return text
    return f"{text}; {np.nanmin(wavelength):.4g} to {np.nanmax(wavelength):.4g} um"
