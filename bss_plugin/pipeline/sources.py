"""From what the user passes, paths or objects, to the start of a run."""

from collections.abc import Collection, Mapping
from copy import copy
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from bss_plugin.data.deferred import pending, stored, tabulated
from bss_plugin.data.planet import Planet
from bss_plugin.data.reserved import vetted
from bss_plugin.data.result import SERIES, Result
from bss_plugin.data.spectra import kind_of, parts_of
from bss_plugin.errors import OUT_OF_MEMORY, InputError
from bss_plugin.pipeline import files
from bss_plugin.pipeline.registry import Registry
from bss_plugin.readers import objects
from bss_plugin.readers.table import reader as table


def load(
    source: Any,
    registry: Registry,
    settings: Mapping[str, Any],
    steps: Collection[str] = (),
) -> Result:
    """Read a source with the ``[read]`` settings, as the result of no steps.

    ``steps`` names those that will run, which decides what columns are reserved.
    """
    data, paths = source, files.paths_in(source)
    if paths:
        try:
            data, paths = files.read(source, knowing(registry, settings), settings)
        except MemoryError:
            raise InputError(f"{paths[0]}: {OUT_OF_MEMORY}") from None
    inputs = [str(path.resolve()) for path in paths]
    if isinstance(data, Result):
        earlier = list(data.meta.get("inputs", ()))
        meta = {**data.meta, "inputs": earlier + inputs}
        return Result(**{**vars(data), "meta": meta})  # not a host's subclass
    if not paths:
        data = _from_memory(data, settings)
    kind = kind_of(data)
    try:
        data = vetted(data, steps)
    except InputError as error:
        raise InputError(f"{paths[0]}: {error}" if paths else str(error)) from None
    meta = parts_of(data)[0].meta
    described = {
        "target": str(meta.get("target", "")),
        "time_system": str(meta.get("time_system", "as given")),
        **{key: meta[key] for key in ("instrument", "time_offset") if key in meta},
        **({"read": dict(settings)} if settings else {}),
    }
    return Result({kind: data}, meta={**described, "inputs": inputs})


def knowing(registry: Registry, settings: Mapping[str, Any]) -> Registry:
    """Give a registry whose table reader recognises the columns that are named."""
    informed = copy(registry)
    reader = replace(table.reader_with(settings), describe=partial(_describe, settings))
    informed.readers = {**registry.readers, "table": reader}
    return informed


def _describe(settings: Mapping[str, Any], path: Path) -> str:
    """Describe a table as the settings will have it read."""
    step = files.declared(table.READER)
    own = {k: v for k, v in settings.items() if k in step.parameters.model_fields}
    return table.describe(path, **(step.settings(own) if own else {}))


def _from_memory(source: Any, settings: Mapping[str, Any]) -> Any:
    """Put objects into the form, and through the settings, of their kind of file."""
    if (reader := objects.reader_of(parts := objects.members(source))) is None:
        return objects.spectra_with_level(source)
    step = files.declared(reader)
    if reader is table.READER:  # a step file made for an instrument also takes tables
        known = step.parameters.model_fields
        settings = {key: value for key, value in settings.items() if key in known}
    try:
        checked = step.settings(settings) if settings else {}
    except InputError as error:
        raise InputError(f"{type(source).__name__}: {error}") from None
    return objects.convert(parts, reader, {key: checked[key] for key in settings})


def target_of(result: Result) -> str:
    """Give the input's target, and not the name that an earlier run's planet had."""
    target = str(result.meta.get("target", ""))
    series = [
        stored(result.products)[name] for name in SERIES if name in result.products
    ]
    if series and result.planet is not None and result.planet.name == target:
        last = pending(series[-1]) or tabulated(series[-1])
        return str(parts_of(last)[0].meta.get("target", ""))
    return target


def on_clock(planet: Planet | None, result: Result) -> Planet | None:
    """Move a ``t0`` that is on a table's own clock as the table's times were moved."""
    offset = result.meta.get("time_offset")
    if planet is None or not offset or abs(planet.t0) > abs(planet.t0 - offset):
        return planet
    others = tuple(on_clock(other, result) for other in planet.companions)
    return planet.model_copy(update={"t0": planet.t0 + offset, "companions": others})


def origin(result: Result) -> str:
    """Name a result's input files, to begin a message."""
    inputs = result.meta.get("inputs", ())
    more = f" and {len(inputs) - 1} more" if len(inputs) > 1 else ""
    return f"{inputs[0]}{more}: " if inputs else ""
