"""Light curves kept as a FITS image beside their time and wavelength axes.

ExoIris names the extensions of each data set TIME_name, WAVE_name, DATA_name and
MASK_name. DATA is (flux or error, wavelength, time), and MASK is true where it is good.
"""

from dataclasses import dataclass
from typing import Any

import astropy.units as u
import numpy as np
from astropy.io import fits
from astropy.table import Column, Table

from bss_plugin._types import Floats
from bss_plugin.errors import InputError
from bss_plugin.readers.fitsfile import native
from bss_plugin.readers.table.names import heading
from bss_plugin.readers.table.units import unit_from


@dataclass(frozen=True)
class Images:
    """The extensions of one set of light curves; ExoIris's flux holds its errors."""

    name: str
    time: Any
    wavelength: Any
    flux: Any
    error: Any = None
    good: Any = None

    @property
    def hdus(self) -> list[Any]:
        """All the extensions that are read."""
        parts = (self.time, self.wavelength, self.flux, self.error, self.good)
        return [hdu for hdu in parts if hdu is not None]

    def table(self) -> Table:
        """Give one row a wavelength and time, in the file's own units."""
        time, waves = native(self.time.data), native(self.wavelength.data)
        if len(self.flux.shape) == 3:
            flux, error = native(self.flux.data)
        else:
            flux = self._by_wavelength(self.flux)
            error = None if self.error is None else self._by_wavelength(self.error)
        if self.good is not None:
            flux[self.good.data == 0] = np.nan
        time_name = self.time.name if heading(self.time.name).role else "time"
        columns = [
            Column(np.tile(time, len(waves)), time_name, unit=_unit(self.time)),
            Column(waves.repeat(len(time)), "wavelength", unit=_unit(self.wavelength)),
            Column(flux.ravel(), "flux", unit=_unit(self.flux)),
        ]
        if error is not None:
            unit = _unit(self.flux if self.error is None else self.error)
            columns.append(Column(error.ravel(), "flux_err", unit=unit))
        return Table(columns, copy=False)

    def _by_wavelength(self, hdu: Any) -> Floats:
        if self.time.shape == self.wavelength.shape:
            raise InputError(
                f"Extension {hdu.name} has as many times as wavelengths, so its axes "
                "cannot be told apart. Save it as a table of time, wavelength and flux."
            )
        values = native(hdu.data)
        return values if len(values) == self.wavelength.shape[0] else values.T


def find_images(hdus: fits.HDUList) -> list[Images]:
    """Find each set of light curves from the headers alone."""
    images = {hdu.name: hdu for hdu in hdus if hdu.is_image and hdu.shape}
    return _exoiris(images) or _plain(images)


def _exoiris(images: dict[str, Any]) -> list[Images]:
    found = []
    for key, data in images.items():
        name = key.removeprefix("DATA_")
        time, wave = images.get(f"TIME_{name}"), images.get(f"WAVE_{name}")
        if time is None or wave is None or data.shape != (2, *wave.shape, *time.shape):
            continue
        found.append(Images(name, time, wave, data, good=images.get(f"MASK_{name}")))
    return found


def _plain(images: dict[str, Any]) -> list[Images]:
    def named(role: str, axes: int) -> list[Any]:
        return [
            hdu
            for name, hdu in images.items()
            if heading(name).role == role and len(hdu.shape) == axes
        ]

    times, waves = named("time", 1), named("wavelength", 1)
    fluxes = named("flux", 2)
    if not fluxes and len(getattr(images.get("PRIMARY"), "shape", ())) == 2:
        fluxes = [images["PRIMARY"]]
    if not (times and waves and fluxes):
        return []
    flux = images["FLUX"] if images.get("FLUX") in fluxes else fluxes[0]
    if sorted(flux.shape) != sorted(times[0].shape + waves[0].shape):
        return []
    errors = [
        hdu
        for hdu in named("flux_err", 2)
        if hdu.shape == flux.shape
        and (
            len(fluxes) == 1 or heading(hdu.name).subject <= heading(flux.name).subject
        )
    ]
    return [Images(flux.name, times[0], waves[0], flux, errors[0] if errors else None)]


def _unit(hdu: Any) -> u.UnitBase | None:
    text = hdu.header.get("BUNIT")
    return unit_from(text) if text else None
