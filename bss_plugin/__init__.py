"""Blind source separation of exoplanet light curves, as pipeline steps."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bss_plugin._version import __version__
from bss_plugin.errors import InputError

if TYPE_CHECKING:
    from bss_plugin import hosts as hosts
    from bss_plugin import report as report
    from bss_plugin import separation as separation
    from bss_plugin import steps as steps
    from bss_plugin.batches import batch
    from bss_plugin.data.flags import flag
    from bss_plugin.data.frames import Frames
    from bss_plugin.data.planet import Planet
    from bss_plugin.data.result import Result
    from bss_plugin.data.resultfile import read_result
    from bss_plugin.fitting.event.model import EventModel
    from bss_plugin.injection import inject
    from bss_plugin.outputs import write_outputs
    from bss_plugin.pipeline.chain import Chain, run
    from bss_plugin.pipeline.hooks import hookimpl
    from bss_plugin.pipeline.registry import Registry
    from bss_plugin.readers.declaration import Reader
    from bss_plugin.steps.declaration import step

__all__ = [
    "Chain",
    "EventModel",
    "Frames",
    "InputError",
    "Planet",
    "Reader",
    "Registry",
    "Result",
    "__version__",
    "batch",
    "flag",
    "hookimpl",
    "inject",
    "read_result",
    "run",
    "step",
    "write_outputs",
]

# Imported on first use, since astropy and scipy take a second to load.
_HOMES = {
    "Chain": "pipeline.chain",
    "EventModel": "fitting.event.model",
    "Frames": "data.frames",
    "Planet": "data.planet",
    "Reader": "readers.declaration",
    "Registry": "pipeline.registry",
    "Result": "data.result",
    "batch": "batches",
    "flag": "data.flags",
    "hookimpl": "pipeline.hooks",
    "inject": "injection",
    "read_result": "data.resultfile",
    "run": "pipeline.chain",
    "step": "steps.declaration",
    "write_outputs": "outputs",
}
_SUBPACKAGES = ("hosts", "report", "separation", "steps")


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    if name in _SUBPACKAGES:
        return import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, *_SUBPACKAGES]
