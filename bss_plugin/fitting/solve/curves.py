"""What a fit is given: light curves, and a way to make their noise white."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bss_plugin._types import Bools, Floats
from bss_plugin.fitting.event.lightcurve import Event


@dataclass(frozen=True)
class Curves:
    """Simultaneous light curves.

    Attributes
    ----------
    time : ndarray, (time,)
        Mid-exposure times in days.
    flux : ndarray, (channel, time)
        Relative fluxes, NaN where missing.
    exposure : float or ndarray, (time,)
        Exposure times in days.
    """

    time: Floats
    flux: Floats
    exposure: float | Floats = 0.0

    def at(self, times: Bools) -> "Curves":
        """Keep the marked times."""
        exposure = np.broadcast_to(self.exposure, self.time.shape)
        return Curves(self.time[times], self.flux[:, times], exposure[times])

    def residual(self, event: Event) -> Floats:
        """Divide out the event and each channel's level; missing values stay NaN."""
        ratio = self.flux / event.flux(self.time, self.exposure)
        seen = ~np.isnan(ratio)
        ratio /= np.mean(ratio, axis=1, keepdims=True, where=seen)
        ratio -= 1
        return ratio


class Whitener(Protocol):
    """A model of the noise, as a linear map that makes it white, of unit variance."""

    def reduce(self, residual: Floats, jacobian: Floats) -> tuple[Floats, Floats]:
        """Whiten a residual and its Jacobian.

        Parameters
        ----------
        residual : ndarray, (channel, time)
        jacobian : ndarray, (channel, parameter, time)

        Returns
        -------
        residual : ndarray, (channel, row)
        jacobian : ndarray, (channel, parameter + nuisance, row)
            Each nuisance is a Gaussian of unit variance that the channels share.
        """
