"""Each exposure's own profile, as a linear model with few terms."""

from abc import ABC, abstractmethod

import numpy as np
from scipy.ndimage import gaussian_filter1d, maximum_filter, median_filter

from bss_plugin._types import Bools, Floats
from bss_plugin.extraction.noise import Noise
from bss_plugin.extraction.robust import bridged, median

_HALO = 10.0  # columns, the reach of the point-spread function's wings
_FAINTEST = 1e-3  # of the peak; keeps ratios finite in columns of blank sky


class Profile(ABC):
    """A robust fit of the light in an aperture, (row, column), for a known spectrum.

    Its weights are fixed, so each round of the fit is one matrix product.
    """

    def __init__(self, image: Floats, flux: Floats, noise: Noise) -> None:
        nearby = maximum_filter(image, (5, 3))
        self.flux = flux.astype(np.float32)
        self._image = image.astype(np.float32)
        self._variance = noise.variance(nearby) + (0.02 * nearby) ** 2
        self._limit = (5 * np.sqrt(self._variance)).astype(np.float32)

    @abstractmethod
    def _project(self, cube: Floats) -> Floats:
        """Give the least-squares model of the cube, over the spectrum."""

    def fit(self, data: Floats, good: Bools) -> Floats:
        """Give the model over the usual spectrum, (time, row, column)."""
        bad = ~good
        misfit = data.astype(np.result_type(data, self._image))
        np.copyto(misfit, self._image, where=bad)
        shape = self._project(misfit)
        for last in (False, True):
            np.subtract(data, np.multiply(shape, self.flux, out=misfit), out=misfit)
            np.copyto(misfit, 0, where=bad)
            if last:
                np.copyto(misfit, 0, where=np.abs(misfit) >= self._limit)
            else:
                np.minimum(misfit, self._limit, out=misfit)
                np.maximum(misfit, -self._limit, out=misfit)
            shape += self._project(misfit)
        return shape


class Staring(Profile):
    """The template, convolved along the rows with a free kernel, and tilted.

    ``copies`` are the template, (row, column), moved by -n to n whole rows. They
    cannot make a narrow profile at a fraction of a row, so ``between`` adds the mean
    profile at such shifts.
    """

    def __init__(
        self,
        copies: list[Floats],
        between: list[Floats],
        flux: Floats,
        noise: Noise,
        used: Bools,
    ) -> None:
        middle = len(copies) // 2
        super().__init__(copies[middle] * flux, flux, noise)
        x = np.linspace(-1, 1, len(flux))
        basis = np.concatenate(
            [copies, between, x * np.array(copies[middle - 1 : middle + 2])]
        )
        root = (used / np.sqrt(self._variance)).ravel()
        design = (basis * flux).reshape(len(basis), -1) * root
        power, axes = np.linalg.eigh(design @ design.T)
        kept = power > 1e-9 * power[-1]
        # Orthonormal terms do not cancel, so single precision is enough.
        turn = (axes[:, kept] / np.sqrt(power[kept])).T
        self._basis = (turn @ basis.reshape(len(basis), -1)).astype(np.float32)
        self._solver = (turn @ design * root).astype(np.float32)

    def _project(self, cube: Floats) -> Floats:
        terms = self._solver @ cube.reshape(len(cube), -1).T
        return (terms.T @ self._basis).reshape(cube.shape)


class Scanned(Profile):
    """A free parabola along each row, times the pixels' usual response.

    ``defects``, (row, column), marks the dead and hot pixels in the ``image``.
    """

    def __init__(self, image: Floats, noise: Noise, frames: int) -> None:
        clean = median_filter(bridged(image), (5, 1), mode="nearest")
        super().__init__(clean, clean.sum(axis=0), noise)
        known = np.isfinite(image)
        self._prepare(np.ones(image.shape), known)
        model = self.fit(np.nan_to_num(image)[None], known[None])[0] * self.flux
        sure = model > 20 * np.sqrt(noise.variance(model) / frames)
        sure &= model > 0.4 * model.max(axis=0)
        ratio = np.where(sure & known, image, 1) / np.where(sure & known, model, 1)
        usual = median_filter(ratio, (7, 1), mode="nearest")
        self.defects = np.abs(ratio - usual) > 0.25
        response = np.where(self.defects | (frames < 5), usual, ratio)
        self._prepare(response / np.maximum(median(response), 0.5), ~self.defects)

    def _prepare(self, response: Floats, used: Bools) -> None:
        """Let each row's spectrum bend, and be shifted and blurred.

        The band's ends lie slanted across a scan, and the rows beyond it hold only the
        star's halo. A parabola follows neither, and good pixels would be rejected.
        """
        flux = gaussian_filter1d(self.flux.astype(float), 1.0, mode="nearest")
        flux = np.maximum(flux, _FAINTEST * abs(flux).max())
        x = np.linspace(-1, 1, len(flux))
        shift = np.gradient(flux) / flux
        halo = gaussian_filter1d(flux, _HALO, mode="nearest") / flux - 1
        basis = response[:, None] * np.array([np.ones_like(x), x, x**2, shift, halo])
        root = (used / np.sqrt(self._variance))[:, None]
        solver = np.linalg.pinv(basis * self.flux * root) * root.transpose(0, 2, 1)
        self._basis, self._solver = basis.astype(np.float32), solver.astype(np.float32)

    def _project(self, cube: Floats) -> Floats:
        model = cube.transpose(1, 0, 2) @ self._solver @ self._basis
        return np.ascontiguousarray(model.transpose(1, 0, 2))
