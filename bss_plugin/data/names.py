"""Every ``meta`` key and every reserved column: what it means, and who may write it.

A key that is not declared here is the user's own, and has no effect on a run.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import TimeDelta

from bss_plugin.data.flags import flag
from bss_plugin.data.witnesses import are_records
from bss_plugin.errors import InputError


@dataclass(frozen=True)
class Name:
    """A key or a column. Unless ``from_user``, only readers and steps write it."""

    meaning: str
    from_user: bool


def _user(**meanings: str) -> dict[str, Name]:
    return {name: Name(meaning, True) for name, meaning in meanings.items()}


def _ours(**meanings: str) -> dict[str, Name]:
    return {name: Name(meaning, False) for name, meaning in meanings.items()}


_SERIES = _user(
    target="The star's or the planet's name.",
    instrument="The instrument's name.",
    time_system="The clock of the times, such as BJD_TDB.",
    time_offset="The days that were added to the times as they were given.",
    exposure="The typical exposure time: seconds, or a Quantity.",
    passband="The [low, high], in micron, that bin uses; or a list of them.",
)
_PARTS = _user(order="The spectral order.", detector="The detector's name.")

# The keys of each kind of object's ``meta``.
META = {
    "lightcurves": _SERIES
    | _ours(
        channels='What the channels are, if "segments" or "pixels".',
        channels_before_clean="The wavelengths before any channel was dropped.",
        witnesses="How the input's channels differ within each bin, and outside them.",
        input_channels="The input's wavelengths, with each one's bin and share of it.",
        crowding_corrected="Whether a mission's crowding has been taken out.",
        folding="The period, epoch and cycles by which segment cut the series.",
        false_alarm="The probability that noise repeats as well as the segments do.",
        note="The caveat that goes with a corrected column.",
        creator="The package and version that wrote a text table.",
    ),
    "spectra": _SERIES
    | _PARTS
    | _user(
        time="The mid-exposure times.",
        times="Another name for time.",
        columns="Other values that belong to each time, by name.",
    )
    | _ours(input_channels="The input's wavelengths, before select left some out."),
    "frames": _SERIES
    | _PARTS
    | _user(
        unit="The unit of the pixels.",
        gain="Electrons for one unit of the data.",
        read_noise="The read noise in electrons.",
        scanned="Whether the star was trailed along the rows.",
        rows="The first and last row between which the trace lies.",
        star="The star's row and column.",
        aperture="The row and column of each pixel of the mission's aperture.",
        band="The filter's centre and full width, in micron.",
        crowding="The target's share of the light in the aperture.",
        background_subtracted="Whether the sky has been taken off.",
        part="The quarter, campaign or sector, which names the visit.",
    )
    | _ours(zero_point="How a grism's wavelengths were placed."),
    "headers": _user(
        WAVEUNIT="The unit of the wavelength that a file's header states.",
        keywords="An IPAC table's keywords, as astropy gives them.",
        timesys="The time scale.",
        target_name="The target, in a JWST white-light table.",
        OBJECT="The target.",
        LABEL="The target, in a lightkurve object.",
        FILTER="The filter, which tells a file's light curves apart.",
    )
    | _ours(BSS_NOTE="The caveat, in a corrected lightkurve object."),
    "result": _ours(
        target="The planet's name, or else the input's target.",
        instrument="The input's instrument.",
        time_system="The input's clock.",
        time_offset="The days that were added to the input's times.",
        inputs="The paths of the files that were read.",
        read="The read settings.",
        step_file="The step file's name.",
        versions="The versions of this package and of its main dependencies.",
        visit="The name of the visit, in one visit's result.",
    ),
    "spectrum": _ours(
        event='"transit" or "eclipse".',
        method="How the systematics were treated.",
        fit_method="What the setting fit.method came to.",
        geometry="The value and error of each fitted orbital parameter.",
        white_depth="The weighted mean of the depths.",
        white_depth_err="The error of that mean.",
        sources="The models that each source follows.",
        remainder_forms="The bases that the remainder follows.",
        noise_forms="The bases that the noise about the events follows.",
        events="The number of events in a long light curve.",
        visits="The names of the visits that were combined.",
        joint_fit="Whether the visits were fitted together, and not averaged.",
        visit_scatter="How far each visit's level may stray; the errors include it.",
        consistency="Tests of whether the visits, or the events, agree.",
        autocorrelation_times_spanned="The length of emcee's chain, in those times.",
        bin_width="The channels' full widths, in a specutils Spectrum.",
        covariance="The covariance of the depths, in a specutils Spectrum.",
        flags="The run's flags, in a text table or a specutils Spectrum.",
    ),
    "diagnostics": _ours(
        alpha="The significance level of the tests.",
        lags="The lags of the column acf, in samples.",
        acf_band="The 3-sigma band of white noise's autocorrelation.",
        bin_sizes="The bins of the columns binned_rms and white_rms, in samples.",
    ),
    "injection": _ours(
        planet="The planet that was injected.",
        seed="The seed of the trials.",
        settings="The settings of the chain.",
        injected="What was injected.",
        caveats="What a test with the real event divided out cannot show.",
        overall="The scores over all channels.",
        warnings="How many trials raised each warning.",
    ),
}

# The columns of light curves that mean something to a step.
COLUMNS = _user(
    time="Mid-exposure time, in days.",
    wavelength="The channel's centre, in micron.",
    flux="The star's light.",
    flux_err="Its standard deviation.",
    bin_width="The channel's full width, in micron.",
    exposure="The exposure time, in seconds.",
    comparison="A comparison star's flux; comparison2 and so on for more.",
    trace_position="The trace's row. This and the next four are used as witnesses.",
    trace_width="The trace's width.",
    trace_tilt="The trace's tilt.",
    background="The sky's level.",
    drift="The spectrum's shift along the dispersion.",
    visit="The name of the visit.",
    orbit="The number of the telescope's orbit.",
    scan="The direction of a spatial scan.",
    order="The spectral order.",
    detector="The detector's name.",
    corrected="The flux less systematics. A chain without correct takes the user's.",
) | _ours(
    systematics="The flux less the corrected flux.",
    model="The fitted event alone.",
    residual="The corrected flux less the model.",
    innovation="The residual less what the noise model predicts of it.",
    filtered="The signal that repeats in the segments.",
    segment="The segment that a time fell in.",
)


def _numbers(value: Any) -> bool:
    is_list = isinstance(value, list | tuple) or np.ndim(value) == 1
    return is_list and all(isinstance(each, Real) for each in value)


# Keys by which one step steers a later one, and how to know a value that a step wrote.
_STEERING: dict[str, Callable[[Any], bool]] = {
    "channels": lambda value: (
        isinstance(value, str) and value in ("wavelengths", "segments", "pixels")
    ),
    "folding": lambda value: (
        isinstance(value, Mapping) and {"period", "epoch", "cycles"} <= value.keys()
    ),
    "channels_before_clean": _numbers,
    "witnesses": are_records,
    "input_channels": lambda value: (
        isinstance(value, Mapping)
        and value.keys() == {"wavelength", "bin", "share"}
        and all(map(_numbers, value.values()))
        and len({len(each) for each in value.values()}) == 1
    ),
    "crowding_corrected": lambda value: isinstance(value, bool),
    "false_alarm": lambda value: isinstance(value, float) and 0 <= value <= 1,
}


def channels_of(meta: Mapping[str, Any]) -> str:
    """Say what the channels are: "wavelengths", "segments" or "pixels"."""
    value = meta.get("channels")
    return str(value) if _STEERING["channels"](value) else "wavelengths"


def checked_meta(given: Mapping[str, Any]) -> dict[str, Any]:
    """Copy a series' ``meta``, with the exposure in seconds, foreign values aside."""
    meta = dict(given)
    for key, is_ours in _STEERING.items():
        if key in meta and not is_ours(meta[key]):
            aside = set_aside(key, "meta key", meta)
            meta[aside] = meta.pop(key)
    if meta.get("exposure") is not None:
        meta["exposure"] = exposure_seconds(meta["exposure"])
    return meta


def set_aside(name: str, kind: str, taken: Collection[str]) -> str:
    """Choose and flag a new name for a user's key or column that has a reserved one."""
    aside = f"{name}_given"
    while aside in taken:
        aside += "_given"
    flag(
        "reserved-name",
        f"The input's {kind} {name!r} has a name that the steps keep for their own "
        f"use. It is carried as {aside!r}, and has no effect. Rename it to avoid this "
        "warning.",
    )
    return aside


def exposure_seconds(value: Any) -> float:
    """Convert ``meta["exposure"]`` to seconds, or refuse it."""
    try:
        length = value.sec if isinstance(value, TimeDelta) else value
        seconds = float(u.Quantity(length, u.s).value)
    except (TypeError, ValueError):
        seconds = np.nan
    if isinstance(value, bool) or not 0 <= seconds < np.inf:
        raise InputError(
            f'meta["exposure"] is {value!r}. Give one exposure time, in seconds or '
            "with a unit of time, or remove it."
        )
    return seconds
