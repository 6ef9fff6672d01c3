"""Limb darkening from model atmospheres on disk, by ExoTiC-LD (Grant & Wakeford 2024).

ExoTiC-LD downloads any file that it lacks. Here it only chooses and interpolates the
atmospheres, which we read, and is given its throughput as arrays, so it never does.
"""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeWarning, curve_fit

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.starlight import Starlight
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.laws import LimbLaw

_USUAL_MODEL = "mps1"  # ExoTiC-LD's own default
_ANGSTROMS = 1e4  # in a micron
_LEAST_MU = 0.1  # as in ExoTiC-LD: nearer the limb, models and laws are both poor
# Offsets in [M/H], kelvin and log g that each move a coefficient by a few hundredths.
_NEAR = np.array([0.3, 200.0, 0.4])
_METHODS = {
    "linear": "compute_linear_ld_coeffs",
    "quadratic": "compute_quadratic_ld_coeffs",
    "nonlinear": "compute_4_parameter_non_linear_ld_coeffs",
}


def modelled_limb(
    star: Starlight, law: LimbLaw, centres: Floats, widths: Floats
) -> Floats:
    """Compute the coefficients in each channel, with a flat throughput across it.

    Parameters
    ----------
    star : Starlight
        With ``teff``, ``logg``, ``metallicity`` and ``limb_grids``.
    law : LimbLaw
    centres, widths : ndarray, (channel,)
        In micron.

    Returns
    -------
    ndarray, (channel, coefficient)
    """
    if not np.all(widths > 0):
        raise InputError(
            "limb_grids needs the range of wavelength that each channel covers. Give "
            "the data a bin_width column, or give limb_darkening in its place."
        )
    library = _library()
    wavelength, mu, intensity = _atmosphere(library, star)
    bands = _ANGSTROMS * np.column_stack([centres - widths / 2, centres + widths / 2])
    if bands.min() < wavelength[0] or bands.max() > wavelength[-1]:
        raise InputError(
            f"The atmospheres in {star.limb_grids} run from "
            f"{wavelength[0] / _ANGSTROMS:g} to {wavelength[-1] / _ANGSTROMS:g} um, "
            "and do not cover the channels. Choose another limb_model."
        )
    model = library.StellarLimbDarkening(
        ld_model="custom",
        custom_wavelengths=wavelength,
        custom_mus=mu,
        custom_stellar_model=intensity,
        verbose=0,
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", OptimizeWarning)  # of errors, which go unused
        return np.array([_coefficients(model, law, band) for band in bands])


def _library() -> Any:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # it imports the deprecated pkg_resources
            import exotic_ld.ld_grids
    except ImportError as error:
        raise InputError(
            f"limb_grids needs ExoTiC-LD, which cannot be imported: {error}. Run: pip "
            'install "bss-plugin[limb]" "setuptools<81"'
        ) from None
    return exotic_ld


def _atmosphere(library: Any, star: Starlight) -> tuple[Floats, Floats, Floats]:
    """Give wavelengths in angstroms, mu, and the intensity, (wavelength, mu)."""
    folder, name = Path(str(star.limb_grids)), star.limb_model or _USUAL_MODEL
    used = []

    class LocalGrids(library.ld_grids.StellarGrids):
        def _read_in_stellar_model(self, *node: float) -> tuple[Floats, Floats, Floats]:
            used.append(node)
            return _read(_file_of(folder, name, *node))

    wanted = np.array([star.metallicity, star.teff, star.logg], float)
    # The server's address is empty, so that even its own reader could fetch nothing.
    grids = LocalGrids(*wanted, name, str(folder), "", "", "trilinear", 0)
    wavelength, mu, intensity = grids.get_stellar_data()
    nearest = np.clip(wanted, np.min(used, axis=0), np.max(used, axis=0))
    if np.any(np.abs(nearest - wanted) > _NEAR):
        flag(
            "star-off-grid",
            f"The {name} atmospheres do not surround this star's values, so the "
            "priors on limb darkening come from the nearest one, with metallicity "
            f"{nearest[0]:.2g}, teff {nearest[1]:.0f} and logg {nearest[2]:.2g}. "
            "Check those keys, or try another limb_model.",
        )
    return wavelength, mu, intensity


def _file_of(
    folder: Path, name: str, metallicity: float, teff: float, logg: float
) -> Path:
    """Say where ExoTiC-LD keeps an atmosphere."""
    metals = round(float(metallicity), 2) + 0.0  # the sum turns -0.0 into 0.0
    star = f"MH{metals}/teff{teff:.0f}/logg{logg:.1f}"
    return folder / name / star / f"{name}_spectra.dat"


def _read(path: Path) -> tuple[Floats, Floats, Floats]:
    if not path.is_file():
        raise InputError(
            f"The model atmosphere {path} is missing, and nothing is downloaded here. "
            "Fetch it with ExoTiC-LD, or check limb_grids and limb_model."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of an empty file, which is refused below
            mu = np.loadtxt(path, skiprows=1, max_rows=1, ndmin=1)
            table = np.loadtxt(path, skiprows=2, ndmin=2)
    except (OSError, ValueError):
        mu, table = np.empty(0), np.empty((0, 0))
    if len(table) < 2 or table.shape[1] != len(mu) + 1 or not np.isfinite(table).all():
        raise InputError(f"The model atmosphere {path} is damaged. Fetch it again.")
    return table[:, 0], mu, table[:, 1:]


def _coefficients(model: Any, law: LimbLaw, band: Floats) -> Floats:
    compute = getattr(model, _METHODS.get(law.name, _METHODS["linear"]))
    found = compute(band, "custom", band, np.ones(2), mu_min=_LEAST_MU)
    if law.name not in _METHODS:  # it has left the band's profile, for us to fit
        inner = model.mus >= _LEAST_MU
        mu, profile = model.mus[inner], model.I_mu[inner]
        found = curve_fit(law.brightness, mu, profile, law.typical)[0]
    return np.array(found)
