"""From a table's own columns, long or wide, to time, wavelength, flux and flux_err."""

from collections.abc import Sequence
from typing import Any

import astropy.units as u
import numpy as np
from astropy.table import Column, Table
from astropy.time import TimeDelta

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.grid import floats
from bss_plugin.errors import InputError
from bss_plugin.readers.table.columns import chosen, flux_and_error, required
from bss_plugin.readers.table.fractions import (
    NAMES,
    flag_converted,
    fraction_in,
    fraction_of,
    is_change,
)
from bss_plugin.readers.table.header import completed, lowered
from bss_plugin.readers.table.names import TIME_UNITS, WAVE_UNITS, heading
from bss_plugin.readers.table.options import Options
from bss_plugin.readers.table.time import times
from bss_plugin.readers.table.units import unit_from


def standard(given: Table, options: Options) -> Table:
    """Give a table in standard form, sharing the columns that need no change."""
    table = given.copy(copy_data=False)
    table.meta = dict(given.meta)
    return standardised(table, options)


def standardised(table: Table, options: Options) -> Table:
    """Give a table in standard form, using it up: wide ones are slow to copy."""
    meta = lowered(table.meta)
    name = required(table, "time", options)
    time, found = times(table[name], name, meta, options)
    found.pop("shift", None)
    table.meta.update(found)
    _put(table, name, "time", time, "d")
    _exposures(table)
    if channels := _channels(table, options):
        return _from_wide(table, channels, options)
    if not has_wavelengths(table, options):
        required(table, "flux", options)
    if _is_one_curve(table, options):
        table["wavelength"] = Column(np.ones(len(table)), unit="um")
        flag(
            "one-channel",
            "The table has no wavelengths, and is read as one light curve. The 1 um "
            "given for it is only a label; add a wavelength column to set it.",
            severity="note",
        )
    _wavelengths(table, required(table, "wavelength", options), options)
    flux, errors = flux_and_error(table, options)
    if errors is None and "flux_err" in table.columns:  # they are another column's
        table.rename_column("flux_err", "flux_err_given")
    _fluxes(table, flux, errors, options)
    return table


def has_wavelengths(table: Table, options: Options) -> bool:
    """Say whether a table gives wavelengths, in a column or in its headings."""
    return bool(chosen(table, "wavelength", options) or _channels(table, options))


def _channels(table: Table, options: Options) -> list[str]:
    """List a wide table's channels. A table whose flux the user names is not wide."""
    channels = [n for n in table.colnames if heading(n).band]
    if not channels or options.flux_column or chosen(table, "wavelength", options):
        return []
    return channels


def _is_one_curve(table: Table, options: Options) -> bool:
    """Say whether there is a flux, no wavelength, and mostly one row a time."""
    if chosen(table, "wavelength", options) or not chosen(table, "flux", options):
        return False
    time = np.asarray(table["time"])[np.isfinite(table["time"])]
    return len(np.unique(time)) > max(0.75 * len(time), 1)


def _put(table: Table, old: str, name: str, values: Floats, unit: Any) -> None:
    """Replace a column under its standard name; one that had the name is kept."""
    if old != name:
        if name in table.columns:
            table.rename_column(name, f"{name}_given")
        table.rename_column(old, name)
    table.replace_column(name, Column(values, unit=unit, copy=False), copy=False)


def _exposures(table: Table) -> None:
    """Give exposure times in seconds, and set aside a column that counts exposures."""
    names = [n for n in table.colnames if heading(n).role == "exposure"]
    for name in sorted(names, key=lambda name: name != "exposure"):
        if (seconds := _lengths(table[name], name)) is not None:
            if np.isnan(seconds).all():  # an empty column states nothing
                table.remove_column(name)
                continue
            table["exposure"] = Column(completed(seconds), unit="s")
            return
        if name.lower() == "exposure":
            table.rename_column(name, "exposure_number")
            flag(
                "exposure-column",
                f"Column {name!r} seems to count or name exposures, and is carried as "
                "'exposure_number'. If it holds their length, head it 'exposure (s)'.",
                severity="note",
            )


def _lengths(column: Any, name: str) -> Floats | None:
    """Give a column's values in seconds, unless they are no lengths of time."""
    if isinstance(column, TimeDelta):
        return floats(column.sec, name)
    unit = getattr(column, "unit", None) or heading(name).among(TIME_UNITS)
    if isinstance(unit, u.UnrecognizedUnit):
        unit = heading(str(unit)).among(TIME_UNITS) or unit
    if column.dtype.kind not in "fiu" or not u.s.is_equivalent(unit or "s"):
        return None
    values = floats(column, name)
    distinct = np.unique(values)
    counts_up = len(distinct) > 2 and np.median(np.diff(distinct)) == 1
    if unit is None and heading(name).words == ("exposure",) and counts_up:
        return None
    return np.asarray(u.Unit(unit or "s").to(u.s, values))


def _wave_unit(text: str, where: str) -> u.UnitBase:
    spelled = heading(text).words
    plain = WAVE_UNITS.get(spelled[0]) if len(spelled) == 1 else None
    unit = unit_from(plain or text.replace("^", ""))
    if not unit.is_equivalent(u.um, u.spectral()):
        raise InputError(
            f"{where} has the unit {text!r}, which cannot be turned into um. Set "
            'read.wavelength_unit to such as "um", "nm" or "Angstrom".'
        )
    return unit


def microns(values: Floats, unit: str | None, where: str) -> Floats:
    """Convert to micron; bare numbers must be plausible as micron."""
    sizes = values[np.isfinite(values)]
    if unit is None:
        if len(sizes) and (sizes.min() >= 100 or 0 < sizes.max() < 1e-3):
            raise InputError(
                f"{where} gives the wavelength {sizes[0]:g} with no unit, and that is "
                'hardly micron. Set read.wavelength_unit to such as "nm" or "Angstrom".'
            )
        return values
    if (known := _wave_unit(unit, where)) == u.um:
        return values
    with np.errstate(divide="ignore"):
        return np.round(known.to(u.um, values, u.spectral()), 12)


def _wavelengths(table: Table, name: str, options: Options) -> None:
    named, own = heading(name), getattr(table[name], "unit", None)
    unit = options.wavelength_unit or str(own or "") or named.note
    spelled = unit or named.among(WAVE_UNITS)
    values = floats(table[name], name)
    waves = microns(values, spelled, f"Column {name!r}")
    _put(table, name, "wavelength", waves, "um")
    if "bin_width" in table.columns:
        widths = floats(table["bin_width"], "bin_width")
        if (own := table["bin_width"].unit) and own.is_equivalent(u.um):
            widths = own.to(u.um, widths)
        elif waves is not values:
            widths = widths * waves / values
        _put(table, "bin_width", "bin_width", widths, "um")


def _unit_of(table: Table, name: str) -> str:
    named = heading(name)
    own = str(getattr(table[name], "unit", None) or "")
    if fraction := fraction_of(name, getattr(table[name], "unit", None)):
        return NAMES[fraction]
    return own or named.note or ("mmag" if "mmag" in named.words else "")


def _fluxes(table: Table, name: str, errors: str | None, options: Options) -> None:
    unit = _unit_of(table, name)
    error_unit = _unit_of(table, errors) if errors else ""
    magnitudes = options.magnitudes or heading(f"{name} ({unit})").is_magnitude
    fraction, error_fraction = fraction_in(unit), fraction_in(error_unit)
    change = fraction is not None and is_change(floats(table[name], name), fraction)
    named_as_standard = (name, errors or "flux_err") == ("flux", "flux_err")
    if named_as_standard and not (magnitudes or change):
        return
    flux = floats(table[name], name)
    error = floats(table[errors], errors) if errors else np.full(len(flux), np.nan)
    if magnitudes:
        flag(
            "magnitudes",
            f"Column {name!r} holds magnitudes, which were turned into fluxes.",
            severity="note",
        )
        flux = 10 ** (-0.4 * flux / (1000 if unit == "mmag" else 1))
        error = error / (1000 if (error_unit or unit) == "mmag" else 1)
        error, unit = 0.4 * np.log(10) * flux * error, ""
    elif error_fraction:
        error = error * error_fraction * (1 / fraction if fraction else abs(flux))
    elif unit and error_unit and unit != error_unit:
        error = error * _ratio(error_unit, unit, str(errors))
    if fraction and change and not magnitudes:
        flag_converted(unit, fraction)
        flux, error, unit = 1 + fraction * flux, fraction * error, ""
    known = unit_from(unit)
    kept = None if not unit or isinstance(known, u.UnrecognizedUnit) else known
    _put(table, name, "flux", flux, kept)
    if errors:
        _put(table, errors, "flux_err", error, kept)


def _ratio(error_unit: str, unit: str, name: str) -> float:
    try:
        return float(unit_from(error_unit).to(unit_from(unit)))
    except ValueError:
        raise InputError(
            f"Column {name!r} is in {error_unit!r}, but the flux in {unit!r}. Give "
            "both in one unit."
        ) from None


def _pairs(table: Table, channels: Sequence[str]) -> dict[str, str | None]:
    """Match flux columns with errors, named by wavelength or standing next to them."""
    named: dict[tuple[Any, ...], str] = {}
    for name in channels:
        key = heading(name).role, heading(name).band
        if named.setdefault(key, name) != name:
            raise InputError(
                f"The columns {named[key]!r} and {name!r} have the same wavelength. "
                "Remove one, or give the wavelengths with more digits."
            )
    pairs = {}
    # One column named e could be anything, but one after each channel is its error.
    bare_e = {name for name in table.colnames if name.strip() == "e"}
    banded = set(channels)
    for name, after in zip(table.colnames, [*table.colnames[1:], ""], strict=True):
        if name in banded and heading(name).role == "flux":
            beside = heading(after).role == "flux_err" and not heading(after).band
            beside = beside or (len(bare_e) > 1 and after in bare_e)
            error = named.get(("flux_err", heading(name).band))
            pairs[name] = error or (after if beside else None)
    bare = [name for name, error in pairs.items() if error is None]
    paired = {*pairs, *pairs.values()}
    alone = [name for name in channels if name not in paired]
    if alone or 0 < len(bare) < len(pairs):
        raise InputError(
            f"Column {(alone or bare)[0]!r} lacks its partner. Give every channel "
            "a flux column, and an error column for all of them or for none."
        )
    return pairs


def _bands(names: Sequence[str], options: Options) -> Floats:
    """Give the channels' edges in micron, ``(channel, 2)``; equal for a bare centre."""
    units = [options.wavelength_unit or heading(n).among(WAVE_UNITS) for n in names]
    shared = set(units) - {None}
    common = shared.pop() if len(shared) == 1 else None
    edges = np.array([(heading(n).band[0], heading(n).band[-1]) for n in names])
    if not any(units) and edges.min() <= 1 and np.all(np.diff(edges[:, 0]) == 1):
        flag(
            "channel-numbers",
            f"The headings {listing(edges[:, 0])} look like channel numbers, but "
            "stand as wavelengths in micron. Head each column with its wavelength.",
        )
        return edges
    rows = zip(edges, units, names, strict=True)
    return np.array([microns(e, w or common, f"Column {n!r}") for e, w, n in rows])


def _check_fractions(table: Table, names: Sequence[str]) -> None:
    """Refuse channels that name a fraction, such as ppm, that the first does not."""
    first, *others = (fraction_of(n, getattr(table[n], "unit", None)) for n in names)
    for name, fraction in zip(names[1:], others, strict=True):
        if fraction and fraction != first:
            raise InputError(
                f"Column {name!r} is in {NAMES[fraction]}, but {names[0]!r} is not. "
                "Give all channels in one unit."
            )


def _from_wide(table: Table, channels: Sequence[str], options: Options) -> Table:
    if options.error_column:
        raise InputError(
            "read.error_column names one column, but the table has a column for each "
            "channel. Head the errors like 1.4_err, or set read.flux_column too."
        )
    pairs = _pairs(table, channels)
    edges = _bands(list(pairs), options)
    taken = {*channels, *pairs.values()}
    others = [name for name in table.colnames if name not in taken]
    if unplaced := [n for n in others if any(map(str.isdigit, n))]:
        flag(
            "not-channels",
            f"The columns {', '.join(unplaced[:6])} were carried along, not taken as "
            "channels. Head a channel like 1.4, flux_1400nm or 1.1-1.2um.",
            severity="note",
        )
    if fluxes := [name for name in others if heading(name).names_a_flux]:
        flag(
            "flux-column",
            f"The columns {next(iter(pairs))!r} to {list(pairs)[-1]!r} were taken as "
            f"the channels' fluxes, and not {' or '.join(map(repr, fluxes))}. Set "
            "read.flux_column to read one column alone.",
            severity="note",
        )
    long = table[others][np.tile(np.arange(len(table)), len(pairs))]
    long["wavelength"] = Column(np.repeat(edges.mean(1), len(table)), unit="um")
    if np.all(widths := np.ptp(edges, axis=1)):
        long["bin_width"] = Column(np.repeat(widths, len(table)), unit="um")
    for role, names in (("flux", list(pairs)), ("flux_err", list(pairs.values()))):
        if names[0]:
            _check_fractions(table, [str(n) for n in names])
            values = np.concatenate([floats(table[n], str(n)) for n in names])
            unit = _unit_of(table, names[0]) or ("mag" * heading(names[0]).is_magnitude)
            parsed = unit_from(unit) if unit else None
            long[f"channel {role}"] = Column(values, unit=parsed)
    errors = "channel flux_err" if "channel flux_err" in long.columns else None
    _fluxes(long, "channel flux", errors, options)
    return long
