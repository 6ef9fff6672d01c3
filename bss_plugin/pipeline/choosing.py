"""Choosing a shipped step file for an input, when the user names none."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bss_plugin.data.flags import collecting
from bss_plugin.data.grid import microns
from bss_plugin.data.result import Result
from bss_plugin.data.spectra import parts_of
from bss_plugin.errors import InputError
from bss_plugin.pipeline import sources, stepfile
from bss_plugin.pipeline.registry import Registry

_HUBBLE = {"WFC3": "wfc3", "STIS": "stis", "NICMOS": "nicmos"}
_JWST = ("NIRSPEC", "NIRISS", "NIRCAM", "MIRI")
# Every step file that can be chosen reserves the columns that these steps write.
_RESERVING = ("correct",)


@dataclass(frozen=True)
class Choice:
    """A shipped step file's name, and the clause that says why it suits the input."""

    name: str
    reason: str


def read_input(source: Any, settings: Mapping[str, Any]) -> Result:
    """Read a source with the ``[read]`` settings, before its step file is known.

    The result holds the reader's flags, and a chain takes it in place of the source.
    """
    with collecting() as raised:
        given = sources.load(source, Registry(), settings, _RESERVING)
    return replace(given, flags=(*given.flags, *raised))


def choose(given: Result) -> Choice:
    """Choose the step file for what `read_input` gave, or raise `InputError`."""
    if given.history:
        return _as_before(given)
    instrument = str(given.meta.get("instrument", "")).upper()
    if "lightcurves" in given.products:
        # These are the user's own reduction, so no orbit is dropped and none rebinned.
        wavelength = microns(given.lightcurves["wavelength"])
        return _for_channels(len(np.unique(wavelength)))
    kind = "frames" if "frames" in given.products else "spectra"
    parts = parts_of(given.products[kind])
    if instrument in _HUBBLE:
        return Choice(_HUBBLE[instrument], f"the input is Hubble {instrument} {kind}")
    if kind == "frames" and all(part.wavelength is None for part in parts):
        return Choice("pixels", "the input is images that have no wavelengths")
    if kind == "spectra" and sum(len(part.spectral_axis) for part in parts) == 1:
        return _for_channels(1)
    if instrument in _JWST:
        return Choice("jwst", f"the input is JWST {instrument} {kind}")
    return Choice(
        "jwst", f"the input is {kind}, and this step file suits those of any telescope"
    )


def _for_channels(count: int) -> Choice:
    if count == 1:
        return Choice("light-curve", "the input is a single light curve")
    return Choice("spectroscopy", f"the input is light curves at {count} wavelengths")


def _as_before(saved: Result) -> Choice:
    name = str(saved.meta.get("step_file", ""))
    if name not in stepfile.shipped():
        raise InputError(
            f"This saved result was made with {name!r}, which is not a shipped step "
            "file. Name the step file with which to go on."
        )
    return Choice(name, "the saved result was made with it")
