"""Step files: which steps run, in what order, with what settings."""

import tomllib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any

from bss_plugin._io.toml import MOST_LEVELS, is_too_deep, read_toml
from bss_plugin.data.starlight import with_paths_from
from bss_plugin.errors import InputError, unknown

_HERE = Path(__file__).parent
# A wheel carries the step files beside this module; a checkout has them at its top.
FOLDER = (
    _HERE / "step_files"
    if (_HERE / "step_files").is_dir()
    else _HERE.parents[1] / "steps"
)


@dataclass(frozen=True)
class StepFile:
    """A step file as written, before it is checked against the steps."""

    name: str
    description: str
    steps: tuple[str, ...]
    settings: Mapping[str, Mapping[str, Any]]
    planet: Mapping[str, Any] | None


def shipped() -> dict[str, Path]:
    """List the step files that come with the package, by name."""
    return {path.stem: path for path in sorted(FOLDER.glob("*.toml"))}


def load(step_file: str | PathLike[str] | Mapping[str, Any]) -> StepFile:
    """Read a step file given by path, by shipped name, or as the mapping itself."""
    if isinstance(step_file, Mapping):
        return _parse("steps", step_file)
    name, path = str(step_file), Path(step_file)
    if name in shipped() and not path.is_file():
        path = shipped()[name]
    elif not path.is_file():
        raise InputError(
            f"{unknown('step file', name, shipped())} Or give a file's path."
        )
    written = _parse(name, read_toml(path))
    return replace(written, planet=with_paths_from(path.parent, written.planet))


def parse_assignments(assignments: Iterable[str]) -> dict[str, Any]:
    """Turn ``step.parameter=value`` texts into overrides; values are TOML or words."""
    overrides = {}
    for assignment in assignments:
        key, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise InputError(f"--set {assignment}: write it as step.parameter=value.")
        overrides[key] = parse_value(text)
    return overrides


def parse_value(text: str) -> Any:
    """Read a value from a command line: TOML, a word, or words between commas."""
    if is_too_deep(text):
        raise InputError(
            f"The value {text[:40]}... is nested over the limit of {MOST_LEVELS} "
            "levels. Check the brackets."
        )
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except ValueError:
        pass
    if "," in text or text.startswith("["):  # a shell has eaten the quotes
        items = text.removeprefix("[").removesuffix("]").split(",")
        return [parse_value(item.strip()) for item in items if item.strip()]
    return None if text.lower() == "none" else text


def _parse(name: str, content: Mapping[str, Any]) -> StepFile:
    steps = content.get("steps")
    if (
        not isinstance(steps, list | tuple)
        or not steps
        or not all(isinstance(s, str) for s in steps)
    ):
        raise InputError(
            f'{name}: no list of steps. Begin it with steps = ["bin", "clean", ...], '
            "above any [section]."
        )
    sections = {k: v for k, v in content.items() if k not in ("steps", "description")}
    for key, section in sections.items():
        if not isinstance(section, Mapping):
            problem = unknown("key", key, ["steps", "description"])
            raise InputError(
                f"{name}: {problem} A setting goes under its step's [section]."
            )
    planet = sections.pop("planet", None)
    return StepFile(
        name, str(content.get("description", "")), tuple(steps), sections, planet
    )
