"""What a header says of the clock and the exposures, checked against the values.

``keys`` is a header or a table's ``meta``, with its keywords in lower case.
"""

import math
from collections.abc import Mapping
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.sampling import cadence
from bss_plugin.errors import InputError
from bss_plugin.readers.clocks.barycentre import MJD_ZERO, offline
from bss_plugin.readers.table.names import TIME_UNITS
from bss_plugin.readers.table.units import check_unit

Keys = Mapping[str, Any]

DAY = 86400.0
# Keywords for the length of one exposure, the least often misused first.
EXPOSURE_KEYS = ("exptime", "texp", "xposure", "exposure", "timedel")
# Exposures cannot overlap, but rounded time stamps can make them seem to.
_LONGEST_IN_CADENCES = 1.5
# A header's date may be that of the start of a quarter, of which the file has a part.
_DATE_MARGIN_DAYS = 100.0
_CLOCK_REMEDY = 'Set read.time_system to such as "BJD_TDB-2457000" to settle it.'


def lowered(header: Mapping[Any, Any]) -> dict[str, Any]:
    """Give a header's keywords in lower case."""
    return {str(key).lower(): value for key, value in header.items()}


def number(keys: Keys, key: str) -> float | None:
    """Give a keyword's value if it is a finite number, even one written as text."""
    try:
        value = float(keys[key])
    except (KeyError, TypeError, ValueError):
        return None
    return value if math.isfinite(value) else None


def time_unit(keys: Keys) -> str | None:
    """Give the unit that TIMEUNIT names, if it is a known one."""
    return TIME_UNITS.get(str(keys.get("timeunit")).strip().lower())


def reference(keys: Keys) -> tuple[str, float] | None:
    """Give the kind of date, "bjd", "hjd" or "jd", and the Julian date of time zero.

    The FITS standard lets a reference be split into a whole part and a fraction,
    and prefers that form where a header has both.
    """
    for name, origin in (("bjdref", 0.0), ("mjdref", MJD_ZERO), ("jdref", 0.0)):
        if (whole := number(keys, f"{name}i")) is not None:
            zero = whole + (number(keys, f"{name}f") or 0.0)
        elif (single := number(keys, name)) is not None:
            zero = single
        else:
            continue
        offset = number(keys, "timeoffs") or number(keys, "timezero") or 0.0
        if offset == zero:  # the reference itself, given again
            offset = 0.0
        offset_days = u.Unit(time_unit(keys) or "d").to(u.day, offset)
        return "bjd" if name == "bjdref" else place(keys), origin + zero + offset_days
    return None


def place(keys: Keys) -> str:
    """Say where the light arrives at the given times: "bjd", "hjd" or "jd"."""
    position = str(keys.get("trefpos") or keys.get("timeref")).upper()
    if position.startswith(("BARY", "SOLARSYS")):
        return "bjd"
    return "hjd" if position.startswith("HELIO") else "jd"


def checked_zero(zero: float, time: Floats, keys: Keys) -> float | None:
    """Check a header's reference date against the times that count from it.

    Parameters
    ----------
    zero : float
        The Julian date of time zero, from `reference`.
    time : ndarray, (row,)
        The file's times, in days.
    keys : mapping
        The header.

    Returns
    -------
    float or None
        The days to add for Julian dates, or None if the header cannot be right.
    """
    known = time[np.isfinite(time)]
    if not len(known):
        return zero
    if zero and known.min() > MJD_ZERO:
        flag(
            "time-reference",
            f"The header counts the times from JD {zero:.10g}, but they are whole "
            f"Julian dates already, so nothing was added. {_CLOCK_REMEDY}",
        )
        return 0.0
    first, last = known.min() + zero, known.max() + zero
    if (stated := _date_observed(keys)) is not None:
        wrong = not first - _DATE_MARGIN_DAYS < stated < last + _DATE_MARGIN_DAYS
        reason = f"it dates the observation at JD {stated:.1f}"
    else:
        wrong, reason = first > Time.now().jd, "that is in the future"
    if wrong:
        flag(
            "time-reference",
            f"The header's reference date puts the first time at JD {first:.1f}, but "
            f"{reason}. The times stay on their own clock. {_CLOCK_REMEDY}",
        )
        return None
    if (part := number(keys, "timepixr")) not in (None, 0.5):
        flag(
            "time-reference",
            f"The header has TIMEPIXR = {part:g}, so the times do not mark the middle "
            "of each exposure. They were not moved; let the fit find t0.",
        )
    return zero


def _date_observed(keys: Keys) -> float | None:
    for key in ("mjd-beg", "mjd-obs"):
        if mjd := number(keys, key):
            return mjd + MJD_ZERO
    try:
        with offline():
            return float(Time(str(keys.get("date-obs"))[:10], format="iso").jd)
    except ValueError:
        return None


def seconds(value: Any) -> float:
    """Convert an exposure time, bare or with its unit, to seconds."""
    check_unit(value)
    try:
        length = float(u.Quantity(value, u.s).value)
    except (TypeError, ValueError):
        try:
            length = float(value)
        except (TypeError, ValueError):
            length = math.nan
    if not 0 <= length < math.inf:
        raise InputError(f"The exposure in its header is {value!r}. Give seconds.")
    return length


def exposure(keys: Keys, time: Floats) -> float | None:
    """Give the first exposure time in a header that the times allow, in seconds.

    ``time`` holds one channel's times in days.
    """
    time = np.unique(time[np.isfinite(time)])
    doubts, accepted = [], None
    for key in EXPOSURE_KEYS:
        value = keys.get(key)
        if value is None:
            continue
        if key == "timedel":  # it shares the unit of the times
            value = f"{value} {time_unit(keys) or 'd'}"
        try:
            length = seconds(value)
        except InputError:
            if key == "exposure":
                raise
            doubts.append(f"{key.upper()} = {value} is no length of time")
            continue
        if key == "exposure" and _is_days_on_source(value, time):
            doubts.append(f"EXPOSURE = {value} looks like the days spent on the target")
        elif overlaps(length, time):
            doubts.append(
                f"{key.upper()} = {value} is longer than the "
                f"{DAY * cadence(time):.4g} s between samples"
            )
        else:
            accepted = length
            break
    if doubts:
        instead = "" if accepted is None else f" {accepted:.4g} s was taken instead."
        flag(
            "exposure-keyword",
            f"The header's {' and '.join(doubts)}, and was not used.{instead} Set "
            "fit.exposure to give the seconds of one exposure.",
            severity="warning" if accepted is None else "note",
        )
    return accepted


def overlaps(length: float, time: Floats) -> bool:
    """Say whether exposures of so many seconds overlap at ascending times in days."""
    return len(time) > 1 and length > _LONGEST_IN_CADENCES * DAY * cadence(time)


def _is_days_on_source(value: Any, time: Floats) -> bool:
    """Say whether a bare number suits the whole series in days, and no one sample."""
    if not isinstance(value, int | float) or len(time) < 2:
        return False
    # Gaps and dead time leave a survey at least a third of its span on the target.
    fills_the_span = np.ptp(time) / 3 < value < 1.1 * np.ptp(time)
    return bool(fills_the_span and value < DAY * cadence(time) / 2)


def typical(lengths: Any) -> float | None:
    """Give the median of the exposure times that are known."""
    values: Floats = np.ma.filled(np.ma.asarray(lengths, float), np.nan)
    known = values[values > 0]
    return float(np.median(known)) if len(known) else None


def completed(lengths: Floats) -> Floats:
    """Give exposures of unknown (NaN) length the typical one, and say so."""
    unknown, usual = np.isnan(lengths), typical(lengths)
    if usual is None or not unknown.any():
        return lengths
    flag(
        "exposure-partial",
        "Only part of the input states an exposure time. The typical one, "
        f"{usual:.4g} s, stands in for the rest. State it everywhere if that is wrong.",
    )
    return np.where(unknown, usual, lengths)
