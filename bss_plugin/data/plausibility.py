"""Whether fitted depths can be those of the planet's event.

These checks need only the spectrum and the planet. So they serve a fit, several visits
together, and a saved result that was made without them.
"""

import numpy as np
from astropy.table import Table

from bss_plugin._types import Floats
from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.flags import Flag, flag, listing
from bss_plugin.data.grid import floats
from bss_plugin.data.planet import Planet

DETECTION = 3.0  # sigma
_CLEAR = 4.0  # sigma by which a mean must miss before it is called wrong
_CLEAR_IN_CHANNEL = 5.0  # the same for one channel among thousands
# Factors between the fitted radius and the stated one. The first is worth a look. The
# others are allowed for a value of three digits, from which other papers differ by a
# few per cent; for one of two digits; and for one such as 0.1, which is likely a guess.
_NOTABLE, _PUBLISHED, _ROUNDED, _GUESSED = 1.08, 1.12, 1.25, 1.5
_OTHER_BAND = 1.05  # an atmosphere or spots change even a well-known radius this much
# No planet's surface is this bright beside its star's; the hottest reach about a half.
_BRIGHTEST = 0.75
# With no radius given, an eclipse this deep is more likely a transit. Few are deeper.
_DEEPEST_UNSIZED = 3e-3
# A steady change of the depth across the band, as a share of its mean. Hazes in very
# swollen atmospheres give up to about this; sky and starspots give more.
_STEEPEST = 0.1
_FEWEST_FOR_SLOPE = 4  # channels; the ends of fewer may be one absorption band
_BRIEFEST = 0.4  # hours; few events are shorter, and most durations in days are less
_UNEQUAL = 0.35  # of the mean depth; spots make events scatter by under half of this


def flag_implausible(
    spectrum: Table, covariance: Floats, planet: Planet | None
) -> None:
    """Raise the flags of `implausible`."""
    for each in implausible(spectrum, covariance, planet):
        flag(each.code, each.message)


def implausible(
    spectrum: Table, covariance: Floats | None, planet: Planet | None
) -> list[Flag]:
    """List what speaks against these depths.

    Parameters
    ----------
    spectrum : Table
        A row a channel.
    covariance : ndarray, (channel, channel), or None
        Of ``depth``. Without it the channels are taken as independent.
    planet : Planet or None

    Returns
    -------
    list of Flag
    """
    name = measured_column(spectrum)
    for column in dict.fromkeys((name, "dayside", "nightside")):
        if column in spectrum.colnames and (
            negative := _negative(spectrum, covariance, column)
        ):
            return negative
    depth, error = mean_of(spectrum, covariance, name)
    if not np.isfinite(error):
        return []
    found = _undetected(spectrum, covariance, planet) or _unequal(spectrum)
    if not found and not is_eclipse(spectrum):
        found = _too_steep(spectrum, covariance)
    if planet is None:
        return found
    if is_eclipse(spectrum):
        return found + _too_bright(depth, error, planet)
    if _states_radius(planet):
        return found + _other_radius(depth, error, planet)
    return found


def measured_column(spectrum: Table) -> str:
    """Name the column that holds the main result."""
    return "dayside" if lacks_transit(spectrum) else "depth"


def is_eclipse(spectrum: Table) -> bool:
    """Say whether the main result is the planet's own light."""
    return lacks_transit(spectrum) or spectrum.meta.get("event") == "eclipse"


def mean_of(
    spectrum: Table, covariance: Floats | None, name: str
) -> tuple[float, float]:
    """Give a column's weighted mean and its error, or NaN if it has no valid row."""
    values, errors = (floats(spectrum[n], n) for n in (name, f"{name}_err"))
    valid = np.isfinite(values) & np.isfinite(errors) & (errors > 0)
    if not valid.any():
        return np.nan, np.nan
    if f"{name}_covariance" in spectrum.colnames:
        covariance = np.asarray(spectrum[f"{name}_covariance"])
    weight = errors[valid] ** -2 / np.sum(errors[valid] ** -2)
    shares = weight * errors[valid]
    variance = shares @ shares
    if covariance is not None and np.shape(covariance) == (len(values),) * 2:
        # Only the correlations are used, so that they serve the dips too.
        scaled = shares / np.sqrt(np.diag(covariance)[valid])
        variance = scaled @ covariance[np.ix_(valid, valid)] @ scaled
    return float(weight @ values[valid]), float(np.sqrt(variance))


def is_detected(spectrum: Table, covariance: Floats | None) -> bool:
    """Say whether the event shows. A grazing one does so in its dip alone."""
    names = [
        measured_column(spectrum),
        *(["dip"] if "dip_err" in spectrum.colnames else []),
    ]
    means = (mean_of(spectrum, covariance, name) for name in names)
    return any(mean >= DETECTION * error for mean, error in means)


def upper_limit(spectrum: Table, covariance: Floats | None) -> float:
    """Give the mean depth's upper limit, which a negative depth does not tighten."""
    depth, error = mean_of(spectrum, covariance, measured_column(spectrum))
    return max(depth, 0.0) + DETECTION * error


def likely_cause(planet: Planet | None) -> str:
    """Say what to check when the event is not where or as the planet says."""
    if planet is not None and _is_brief(planet):
        minutes = 1440 * planet.orbit.duration
        return (
            f"The planet's event lasts only {minutes:.1f} minutes. Check that its "
            "duration is in hours, and not in days."
        )
    return (
        "Check the planet's t0, period, duration and event, and that t0 is on the "
        "clock of the data."
    )


def _is_brief(planet: Planet) -> bool:
    return 24 * planet.orbit.duration < _BRIEFEST


def _ppm(value: float, error: float) -> str:
    return f"{1e6 * value:.0f} +/- {1e6 * error:.0f} ppm"


def _negative(spectrum: Table, covariance: Floats | None, name: str) -> list[Flag]:
    mean, error = mean_of(spectrum, covariance, name)
    values, errors = (floats(spectrum[n], n) for n in (name, f"{name}_err"))
    below = (values < -_CLEAR_IN_CHANNEL * errors) & (errors > 0)
    if mean < -_CLEAR * error:
        where = f": {_ppm(mean, error)}"
    elif below.any():
        where = f" at {listing(floats(spectrum['wavelength'], 'wavelength')[below])} um"
    else:
        return []
    cause = (
        "A slow trend has probably been taken for the planet's light."
        if name == "nightside"
        else "The flux may be in magnitudes or have lost too much sky, or the event "
        "may come at another time."
    )
    return [Flag("negative-depth", f"The {name} is below zero{where}. {cause}")]


def _undetected(
    spectrum: Table, covariance: Floats | None, planet: Planet | None
) -> list[Flag]:
    if is_detected(spectrum, covariance):
        return []
    depth = _ppm(*mean_of(spectrum, covariance, measured_column(spectrum)))
    if not is_eclipse(spectrum):
        message = f"No transit is detected: the depth is {depth}."
        return [Flag("no-event", f"{message} {likely_cause(planet)}")]
    if planet is not None and _is_brief(planet):
        message = f"No eclipse is detected: the depth is {depth}."
        return [Flag("eclipse-too-brief", f"{message} {likely_cause(planet)}")]
    message = (
        f"No eclipse is detected: the depth is {depth}, so the upper limit is "
        f"{1e6 * upper_limit(spectrum, covariance):.0f} ppm at {DETECTION:.0f} sigma. "
        "That holds only if no other check fails, and if the eclipse comes when the "
        "planet's orbit says."
    )
    return [Flag("upper-limit", message)]


def _unequal(spectrum: Table) -> list[Flag]:
    """Find a series in which some of the predicted events are not there."""
    if "event_depth" not in spectrum.colnames:
        return []
    depths = np.ma.filled(spectrum["event_depth"][0], np.nan)
    errors = np.ma.filled(spectrum["event_depth_err"][0], np.nan)
    known = np.isfinite(depths) & (errors > 0)
    if (dof := known.sum() - 1) < 1:
        return []
    depths, weight = depths[known], errors[known] ** -2.0
    mean = np.average(depths, weights=weight)
    excess = weight @ (depths - mean) ** 2 - dof
    scatter = np.sqrt(max(excess, 0.0) / weight.sum())
    beyond_chance = excess > _CLEAR * np.sqrt(2 * dof) + _CLEAR**2
    if not beyond_chance or scatter < _UNEQUAL * mean:
        return []
    message = (
        f"The events' depths scatter by {1e6 * scatter:.0f} ppm beyond their errors, "
        f"about a mean of {1e6 * mean:.0f} ppm. Some of the predicted events may not "
        "be there. Check the period, which may be half of the true one."
    )
    return [Flag("events-missing", message)]


def _too_steep(spectrum: Table, covariance: Floats | None) -> list[Flag]:
    """Find a transit that changes more across the band than an atmosphere can."""
    wavelength, depth, error = (
        floats(spectrum[n], n) for n in ("wavelength", "depth", "depth_err")
    )
    used = np.isfinite(wavelength + depth + error) & (error > 0)
    if used.sum() < _FEWEST_FOR_SLOPE or np.ptp(wavelength[used]) == 0:
        return []
    wavelength, depth, error = wavelength[used], depth[used], error[used]
    across = (wavelength - wavelength.mean()) / np.ptp(wavelength)
    design = np.column_stack([np.ones(len(depth)), across])
    estimator = np.linalg.pinv(design / error[:, None]) / error
    (mean, change), slope = estimator @ depth, estimator[1]
    variance = slope**2 @ error**2
    if covariance is not None and np.shape(covariance) == (len(used),) * 2:
        variance = slope @ covariance[np.ix_(used, used)] @ slope
    if abs(change) < _STEEPEST * abs(mean) + DETECTION * np.sqrt(variance):
        return []
    message = (
        f"The depth {'rises' if change > 0 else 'falls'} by "
        f"{_ppm(abs(change), np.sqrt(variance))} from the blue end to the red, about a "
        f"mean of {1e6 * mean:.0f} ppm. That is more than an atmosphere usually gives. "
        "Sky or another star's light may be left in the flux, or the star have spots."
    )
    return [Flag("steep-spectrum", message)]


def _states_radius(planet: Planet) -> bool:
    """Say whether ``rp_rs`` is the user's value, and not the default first guess."""
    fields = Planet.model_fields
    if planet.rp_rs != fields["rp_rs"].default or planet.rp_rs_err:
        return True
    # A planet that was saved has every key set, whatever the user gave.
    return "rp_rs" in planet.model_fields_set and planet.model_fields_set != {*fields}


def _other_radius(depth: float, error: float, planet: Planet) -> list[Flag]:
    stated = planet.rp_rs**2

    def beyond(factor: float) -> bool:
        lowest, highest = stated / factor**2, stated * factor**2
        return not lowest - _CLEAR * error < depth < highest + _CLEAR * error

    if planet.rp_rs_err:
        allowed = _OTHER_BAND + _CLEAR * planet.rp_rs_err / planet.rp_rs
    elif planet.rp_rs == float(f"{planet.rp_rs:.1g}"):
        allowed = _GUESSED
    elif planet.rp_rs == float(f"{planet.rp_rs:.2g}"):
        allowed = _ROUNDED
    else:
        allowed = _PUBLISHED
    if not beyond(min(allowed, _NOTABLE)):
        return []
    cause = (
        "Sky or another star's light may be left in the flux, or the event may be an "
        "eclipse, or be partly missed."
        if depth < stated
        else "Too much sky may have been taken off, or the flux be on another scale."
    )
    message = (
        f"The depth is {_ppm(depth, error)}, but rp_rs = {planet.rp_rs:.4g} gives "
        f"{1e6 * stated:.0f} ppm. {cause} If rp_rs was only a guess, correct it or "
        "leave it out."
    )
    return [Flag("other-radius" if beyond(allowed) else "radius-differs", message)]


def _too_bright(depth: float, error: float, planet: Planet) -> list[Flag]:
    if not _states_radius(planet) and depth - _CLEAR * error > _DEEPEST_UNSIZED:
        message = (
            f"The eclipse is {_ppm(depth, error)} deep, which few are. The event may "
            "be the transit: t0 must be a time of transit, even when an eclipse is "
            "fitted. If it is the eclipse, give rp_rs, so that this can be checked."
        )
        return [Flag("eclipse-too-deep", message)]
    if depth - _CLEAR * error < _BRIGHTEST * planet.rp_rs**2:
        return []
    message = (
        f"The eclipse is {_ppm(depth, error)} deep. With rp_rs = {planet.rp_rs:.4g}, "
        "the planet would be about as hot as its star, or hotter. The event may be the "
        "transit: t0 must be a time of transit, even when an eclipse is fitted."
    )
    return [Flag("eclipse-too-deep", message)]
