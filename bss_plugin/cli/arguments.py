"""Telling the step file from the inputs on a command line, or choosing one."""

import glob
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from bss_plugin.data.result import Result
from bss_plugin.pipeline import choosing, stepfile

_HEAD = 100_000  # bytes within which a step file has its list of steps
_LIST_OF_STEPS = re.compile(rb"^[^\w#\n]*steps[^\w\n]*=", re.I | re.M)


def split_step_file(words: Sequence[str]) -> tuple[str | None, list[str]]:
    """Give the step file, if the first word is one, and the inputs."""
    first, *others = words
    if _is_step_file(first, is_alone=not others):
        return first, others
    return None, list(words)


def read_settings(overrides: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the reader's settings from those of a run."""
    return {
        key.removeprefix("read."): value
        for key, value in overrides.items()
        if key.startswith("read.")
    }


def chosen_for(given: Result) -> str:
    """Choose a step file for the input, say which and why, and give its name."""
    choice = choosing.choose(given)
    print(f"Step file: {choice.name}, chosen because {choice.reason}.")
    print(f"  {stepfile.load(stepfile.shipped()[choice.name]).description}", flush=True)
    if Path(choice.name).is_file():  # which the bare name would stand for
        return str(stepfile.shipped()[choice.name])
    return choice.name


def _is_step_file(word: str, is_alone: bool) -> bool:
    path = Path(word).expanduser()
    if path.suffix.lower() == ".toml":
        return True
    if path.is_file():
        with path.open("rb") as stream:
            head = stream.read(_HEAD).replace(b"\0", b"")  # it may be UTF-16
        return _LIST_OF_STEPS.search(head) is not None
    if word in stepfile.shipped():
        return not (is_alone and path.is_dir())
    if path.is_dir() or glob.has_magic(word):
        return False
    # Nothing has this name. A bare word before the inputs is a misspelt step file.
    return not is_alone and not path.suffix and path.name == word
