"""What the ``extract`` step warns of."""

import numpy as np
from scipy.ndimage import median_filter

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.extraction.extractor import Extractor, Sums
from bss_plugin.extraction.profiles import Staring
from bss_plugin.extraction.robust import bridged, median

_REAL_DRIFT = 6.0  # times one shift's error; noise alone spans about four


def flag_doubts(
    name: str, extractor: Extractor, sums: Sums, image: Floats, wants_sky: bool
) -> None:
    """Flag whatever casts doubt on the spectra of the frames that ``name`` labels."""
    layout = extractor.layout
    light = bridged(image) - extractor.unit * extractor.level
    light = layout.strip(light) * layout.on_detector
    border = (layout.rows == 0) | (layout.rows == layout.height - 1)
    if light[border].sum() > 0.02 * light.max(axis=0).sum():
        flag(
            "trace-at-edge",
            f"The spectrum{name} reaches the edge of the frames, so the flux changes "
            "when the star moves. Try adding trace_position to fit.regressors.",
        )
    if extractor.tolerance > 0.06:
        flag(
            "profile-misfit",
            f"The model of the star's profile{name} misses bright pixels by "
            f"{extractor.tolerance:.0%} or more, so weak cosmic rays are not "
            "rejected, and the flux of columns with bad pixels may be wrong. Compare "
            'with extract.method = "box".',
        )
    if wants_sky:
        _background(name, extractor)
    if isinstance(extractor.profile, Staring):
        _crowding(name, light.sum(axis=1))
    _losses(name, extractor, sums)


def flag_drift(name: str, drift: Floats, precision: float, aligned: bool) -> None:
    """Say how far the spectra moved, (time,), given one shift's error, in pixels."""
    # A running median keeps one spoilt exposure from setting the range.
    span = np.ptp(median_filter(drift, 3, mode="mirror") if len(drift) > 5 else drift)
    if not span > _REAL_DRIFT * precision:
        return
    outcome = "To shift the spectra back, set extract.align = true."
    flag(
        "drift-measured",
        f"The spectra{name} drift over {span:.2g} pixels along the dispersion. The "
        f"drift was measured to {precision:.1g} pixels in each exposure, and is kept "
        "in the column drift. "
        + ("The spectra were shifted back." if aligned else outcome),
        severity="note",
    )


def _background(name: str, extractor: Extractor) -> None:
    sky = extractor.sky
    if sky is None:
        flag(
            "no-background",
            f"No rows{name} are free of the star, so no background was subtracted, "
            "and any sky in the flux makes the depths too small. Lower "
            "extract.aperture.",
        )
    elif sky.by_column and (bare := np.isnan(sky.pattern).all(axis=0).mean()) > 0.1:
        flag(
            "little-background",
            f"{bare:.0%} of the columns{name} have no background pixels, and take the "
            "level of their neighbours. Lower extract.aperture.",
        )


def _crowding(name: str, light: Floats) -> None:
    """Look for a second peak, or a rise to one, on either side of the highest."""
    peak = int(np.argmax(light))
    sides = light[peak:], light[peak::-1]
    dips = [(side - np.minimum.accumulate(side), side) for side in sides]
    if any(np.any((rise > 0.02 * light[peak]) & (rise > s / 2)) for rise, s in dips):
        flag(
            "neighbour-in-aperture",
            f"Another source{name} seems to lie in the aperture, and its light would "
            "dilute the depths. Lower extract.aperture.",
        )


def _losses(name: str, extractor: Extractor, sums: Sums) -> None:
    layout = extractor.layout
    defects = np.sum(layout.on_detector & ~extractor.usable)
    share = (sums.rejected.sum(axis=1) + defects) / layout.on_detector.sum()
    if share.mean() > 0.02 or share.max() > 0.1:
        flag(
            "many-rejections",
            f"{share.mean():.1%} of the aperture's pixels{name} were rejected, and "
            f"{share.max():.1%} in the worst frame. The profile or the variance may be "
            "wrong. Look at the frames, or raise extract.clip.",
        )
    if blank := np.isnan(sums.trace_position).sum():
        flag(
            "blank-frames",
            f"{blank} of the {len(share)} frames{name} show no star, and are masked.",
        )
    moved = np.abs(sums.trace_position - median(sums.trace_position))
    room = max(layout.half - 3 * median(sums.trace_width), 1)
    if isinstance(extractor.profile, Staring) and np.any(moved > room):
        flag(
            "trace-moved",
            f"In {np.sum(moved > room)} frames{name} the star moved so far that light "
            "left the aperture. Raise extract.aperture, or leave those frames out "
            "with select.exclude.",
        )
