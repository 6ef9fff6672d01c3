"""How long each sample was exposed, over which the model of the event is averaged."""

import astropy.units as u
import numpy as np
from scipy.ndimage import median_filter

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import Grid
from bss_plugin.data.sampling import cadence

_DAY = 86400.0  # seconds
# Seconds. From five minutes on, averaging changes the shape of ingress noticeably, and
# such cadences come from detectors that expose nearly all the time.
_LONG_CADENCE = 290.0
# An exposure may exceed the spacing by this factor, since both are often rounded.
_OVERLAP = 1.05
_IMPOSSIBLE = 2.0  # past this factor, the spacing is used in place of what data state
# A long cadence that is exposed for less than this share suggests a wrong unit.
_LEAST_DUTY = 0.1
_NEARBY = 15  # samples over which the local cadence is measured
_OTHER_CADENCE = 1.5  # a spacing this many times off the usual one is another cadence


def exposure_days(grid: Grid, seconds: float | None = None) -> Floats:
    """Give each sample's exposure time.

    Parameters
    ----------
    grid : Grid
        The light curves. Their ``exposure`` column is used where it has a value, and
        else the ``exposure`` of their ``meta``. Where neither says, a long cadence
        stands in, and a short one is taken to be instantaneous.
    seconds : float, optional
        The user's setting, which takes the place of whatever the data state.

    Returns
    -------
    ndarray, (time,)
        Exposure times in days.
    """
    spacing = _local_cadence(grid.time) * _DAY
    exposure = _stated(grid) if seconds is None else np.full(len(spacing), seconds)
    assumed = np.isnan(exposure) & (spacing >= _LONG_CADENCE)
    if seconds is None:  # a header's total time on the target, or a wrong unit
        assumed |= exposure > _IMPOSSIBLE * spacing
    return np.where(assumed, spacing, np.nan_to_num(exposure)) / _DAY


def check_exposure(grid: Grid, seconds: float | None = None) -> None:
    """Flag exposure times that are assumed, or that the time stamps contradict."""
    spacing = _local_cadence(grid.time) * _DAY
    exposure = _stated(grid) if seconds is None else np.full(len(spacing), seconds)
    unknown = np.isnan(exposure)
    _check_against(exposure[~unknown], spacing[~unknown])
    assumed = unknown & (spacing >= _LONG_CADENCE)
    if assumed.any():
        flag(
            "exposure-assumed",
            "The data state no exposure time, so the cadence, "
            f"{np.median(spacing[assumed]):.0f} s, is used instead. Set fit.exposure "
            "if the exposures were much shorter.",
            severity="note",
        )


def _stated(grid: Grid) -> Floats:
    """Give the seconds that the data state, (time,), with NaN where they do not."""
    typical = grid.meta.get("exposure")
    seconds = np.full(len(grid.time), np.nan if typical is None else float(typical))
    column = grid.columns.get("exposure")
    if column is None or column.dtype.kind not in "fiu":
        return seconds
    unit = u.Unit(grid.units.get("exposure") or "s", parse_strict="silent")
    factor = unit.to(u.s) if unit.is_equivalent(u.s) else 1.0
    each = factor * np.fmax.reduce(column.astype(float), axis=0)
    return np.where(each > 0, each, seconds)


def _local_cadence(time: Floats) -> Floats:
    """Give the spacing of the samples about each time, (time,), in its own unit."""
    usual = cadence(time)
    if len(time) <= _NEARBY:
        return np.full(len(time), usual)
    local = median_filter(np.diff(time), _NEARBY, mode="mirror")
    local = np.append(local, local[-1])
    other = (local > _OTHER_CADENCE * usual) | (local < usual / _OTHER_CADENCE)
    return np.where(other, local, usual)


def _check_against(exposure: Floats, spacing: Floats) -> None:
    """Flag exposures that most of their samples' spacings contradict; both seconds."""
    # Exposures within a factor of two are judged together, so that a few samples at
    # a change of cadence, or beside a gap, raise no alarm.
    kinds = np.round(np.log2(exposure + 1e-3))
    for kind in np.unique(kinds):
        these = kinds == kind
        seconds, step = np.median(exposure[these]), np.median(spacing[these])
        if these.sum() < _NEARBY // 2 or step == 0:
            continue
        if seconds > _OVERLAP * step:
            flag(
                "exposure-too-long",
                f"The exposure time, {seconds:.4g} s, is longer than the {step:.4g} s "
                "between samples. The model is averaged over each exposure, so too "
                "long a time biases the depths. Set fit.exposure to the length of one "
                "exposure, in seconds.",
            )
        elif step >= _LONG_CADENCE and seconds < _LEAST_DUTY * step:
            flag(
                "exposure-too-short",
                f"The exposure time, {seconds:.4g} s, is far shorter than the "
                f"{step:.4g} s between samples. If each sample is a sum of exposures, "
                "or the time is not in seconds, the depths are biased: set "
                "fit.exposure to the seconds that one sample covers.",
            )
