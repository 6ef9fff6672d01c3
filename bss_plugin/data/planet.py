"""The planet, as a planet file or a mapping describes it."""

from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Literal, Self, TypeAlias

from astropy.table import Row, Table
from astropy.time import Time, TimeDelta
from pydantic import ConfigDict, Field, field_validator, model_validator

from bss_plugin._io.toml import read_toml
from bss_plugin.data import archive, orbitchecks
from bss_plugin.data.orbitkeys import KEYS, SHAPES, SIZES, TILTS, OrbitKeys
from bss_plugin.data.quantities import UNITS, in_unit, julian_date
from bss_plugin.data.settings import unknown_keys, validated
from bss_plugin.data.starlight import Starlight, with_paths_from
from bss_plugin.errors import InputError
from bss_plugin.fitting.event.orbit import Orbit

_GEOMETRY = ("t0", "a_rs", "inc")
# The geometry that each other name stands for in `free` and `fixed`.
_STANDS_FOR = {"b": "inc", "rho_star": "a_rs", "duration": "a_rs"}
_TABLE_SUFFIXES = {".csv", ".tsv", ".tab"}
_EXTREME = "A value is too large or too small for any orbit. Check the exponents"


def _error(key: str) -> Any:
    return Field(default=None, gt=0, description=f"One sigma of {key}, in its unit.")


class Planet(Starlight):
    """An orbit and the event to fit. Each field's description gives its unit.

    The fields hold what was given. `orbit` has ``a_rs`` and ``inc`` in every case.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str = Field(default="", description="The name shown in the outputs.")
    period: float = Field(gt=0, description="Orbital period in days.")
    t0: float = Field(
        description="A mid-transit time, in BJD_TDB or on the table's own clock."
    )
    a_rs: float | None = Field(
        default=None, gt=1, description="Semi-major axis in stellar radii."
    )
    inc: float | None = Field(
        default=None, gt=0, lt=180, description="Inclination in degrees."
    )
    b: float | None = Field(
        default=None, ge=0, description="The transit's impact parameter, for inc."
    )
    rho_star: float | None = Field(
        default=None, gt=0, description="The star's density in g/cm3, for a_rs."
    )
    duration: float | None = Field(
        default=None,
        gt=0,
        description="Hours from first to last contact. It may stand in for a_rs or "
        "inc, or for both, which are then fitted.",
    )
    ecc: float = Field(default=0.0, ge=0, lt=1, description="Eccentricity.")
    omega: float = Field(default=90.0, description="Argument of periastron in degrees.")
    rp_rs: float = Field(
        default=0.1,
        gt=0,
        lt=1,
        description="Radius ratio. For a transit it is a first guess, with which the "
        "verdict compares the depth. For an eclipse it is fixed.",
    )
    r_star: float | None = Field(
        default=None,
        gt=0,
        description="The star's radius in solar radii. With it, an eclipse's time "
        "allows for light's travel across the orbit.",
    )
    period_err: float | None = _error("period")
    t0_err: float | None = _error("t0")
    a_rs_err: float | None = _error("a_rs")
    inc_err: float | None = _error("inc")
    b_err: float | None = _error("b")
    rho_star_err: float | None = _error("rho_star")
    duration_err: float | None = _error("duration")
    ecc_err: float | None = _error("ecc")
    omega_err: float | None = _error("omega")
    rp_rs_err: float | None = _error("rp_rs")
    event: Literal["transit", "eclipse"] = Field(
        default="transit", description="What was observed."
    )
    companions: tuple["Planet", ...] = Field(
        default=(),
        description="Other planets that pass in the same series, each with these keys. "
        "Their depths are fitted too.",
    )
    free: tuple[Literal["t0", "a_rs", "inc"], ...] = Field(
        default=(),
        description="Geometry to fit, in common for all channels. Here and in fixed, "
        "b, rho_star and duration may be named too.",
    )
    fixed: tuple[Literal["t0", "a_rs", "inc", "limb_darkening"], ...] = Field(
        default=(),
        description="Values to take as exact. The rest are fitted if the data reject "
        "them, and are otherwise given a catalogue's usual errors.",
    )

    @model_validator(mode="before")
    @classmethod
    def _translate(cls, values: Any) -> Any:
        if not isinstance(values, Mapping):
            return values
        values = archive.translated(values, cls.model_fields)
        if mistakes := unknown_keys(values, cls):
            raise ValueError(mistakes)
        return values

    @field_validator(*UNITS, *(f"{key}_err" for key in KEYS), mode="before")
    @classmethod
    def _strip_unit(cls, value: Any, info: Any) -> Any:
        if isinstance(value, TimeDelta):
            value = value.to("d")
        elif isinstance(value, Time) and info.field_name == "t0":
            return julian_date(value)
        return in_unit(value, UNITS[info.field_name.removesuffix("_err")])

    @field_validator("free", "fixed", mode="before")
    @classmethod
    def _name_geometry(cls, names: Any, info: Any) -> Any:
        if not isinstance(names, list | tuple):
            return names
        if info.field_name == "fixed" and "duration" in names:
            names = [*names, "inc"]  # the duration changes with both a_rs and inc
        return tuple(dict.fromkeys(_STANDS_FOR.get(str(n), str(n)) for n in names))

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            orbitchecks.refuse_impossible(self._keys)
        except ArithmeticError:
            raise ValueError(_EXTREME) from None
        if both := [name for name in self.fixed if name in self.fitted]:
            raise ValueError(
                f"{both[0]} is both fixed and free, or fixed with no value. (b stands "
                "for inc and rho_star for a_rs, and a fixed duration fixes both.) Take "
                "it out of one list, or state an error in place of fixing it"
            )
        if any(other.companions for other in self.companions):
            raise ValueError("A companion cannot have companions")
        return self

    @property
    def _keys(self) -> OrbitKeys:
        values = {key: getattr(self, key) for key in UNITS}
        errors = {key: getattr(self, f"{key}_err") for key in KEYS}
        return OrbitKeys(
            {key: value for key, value in values.items() if value is not None},
            {key: error for key, error in errors.items() if error is not None},
            self.event == "eclipse",
        )

    @property
    def orbit(self) -> Orbit:
        """The orbit, with starting values where only the duration is known."""
        return self._keys.orbit()

    @property
    def fitted(self) -> tuple[str, ...]:
        """The names of the geometry that is free, or for which no value is given."""
        names = set(self.free)
        if self._keys.basis == ("duration",):
            names |= {"inc"} if self.duration_err else {"a_rs", "inc"}
        return tuple(name for name in _GEOMETRY if name in names)

    @property
    def believed(self) -> tuple[str, ...]:
        """The names of the geometry whose given values act as a prior."""
        keys = self._keys
        errors = keys.errors.keys() - set(keys.spare)
        loose = set(self.fitted) - {_STANDS_FOR.get(key, key) for key in errors}
        if self._tilts_at_stated_size:
            loose.remove("inc")  # `deviations` leaves it open
        elif "inc" in loose and "duration" not in errors:
            loose.add("a_rs")  # it stands for the duration, which changes with inc
        return tuple(n for n in _GEOMETRY if n not in (*loose, *self.fixed))

    @property
    def _tilts_at_stated_size(self) -> bool:
        keys = self._keys
        stated = keys.errors.keys() & set(keys.basis)
        return "inc" in self.fitted and bool(stated) and stated <= set(SIZES)

    def lasting(self, days: float) -> Self:
        """Give the planet on an orbit resized so that its event lasts this long.

        The key that gives the size keeps its relative error.
        """
        keys = self._keys
        orbit = self.orbit.lasting(days, self.orbit.impact)
        shape = {"a_rs": orbit.a_rs, "inc": orbit.inc}
        resized = OrbitKeys(
            {k: v for k, v in keys.values.items() if k not in SHAPES} | shape,
            {},
            keys.eclipse,
        )
        changes: dict[str, float | None] = {}
        for key in keys.spare:
            changes |= {key: None, f"{key}_err": None}
        for key in keys.basis:
            changes[key] = value = resized.implied(key)
            if key in keys.errors and key not in TILTS:
                changes[f"{key}_err"] = keys.errors[key] * value / keys.values[key]
        return self.model_copy(update=changes)

    def deviations(self, time: float) -> dict[str, Orbit]:
        """Give, for each key with a stated error, the orbit one sigma from this one.

        Their ``t0`` is on the same epoch as that of `orbit`, and is shifted by the
        error that the key causes at this ``time``, in days. Where the tilt is free and
        the size has an error, ``inc`` gives the range of tilts at that size.
        """
        keys, orbit = self._keys, self.orbit
        orbits = {k: keys.shifted(k) for k in keys.errors if k not in keys.spare}
        if self.period_err:
            nearest = orbit.centre + orbit.period * round(
                (time - orbit.centre) / orbit.period
            )
            drift = self.period_err * (nearest - orbit.t0) / orbit.period
            orbits["period"] = replace(orbit, t0=orbit.t0 + drift)
        if self._tilts_at_stated_size:
            orbits["inc"] = keys.retilted()
        return orbits


PlanetLike: TypeAlias = Planet | Mapping[str, Any] | Table | Row | str | PathLike[str]


def as_planet(planet: PlanetLike, where: str = "planet") -> Planet:
    """Check a planet given as a mapping or a row, or read it from a file."""
    return planet if isinstance(planet, Planet) else read_planet(planet, {}, where)


def read_planet(
    given: PlanetLike, changes: Mapping[str, Any], where: str = "planet"
) -> Planet:
    """Check a planet with some keys changed, and flag the values that it leaves unused.

    ``where`` names the origin in an error, unless that is a file.
    """
    is_table = False
    if isinstance(given, Planet):
        values = given.model_dump()
    elif isinstance(given, Mapping):
        values = dict(given)
    elif archive.is_row(given):
        values, is_table = archive.row_values(given, where), True
    elif not isinstance(given, str | PathLike):
        raise InputError(
            f"{where}: a {type(given).__name__} cannot describe a planet. Give a "
            "file's path, a mapping, or a table's row."
        )
    elif _TABLE_SUFFIXES & {suffix.lower() for suffix in Path(given).suffixes}:
        values, is_table, where = archive.read_csv(Path(given)), True, str(given)
    else:
        values, where = read_toml(Path(given)), str(given)
        values = with_paths_from(Path(given).parent, values.get("planet", values))
    try:
        changes = archive.translated(changes, Planet.model_fields)
        values = archive.translated(
            values, Planet.model_fields, is_table=is_table, changed=changes
        )
    except ValueError as error:
        raise InputError(f"{where}: {error}.") from None
    planet = validated(Planet, _changed(values, changes), where)
    for each in (planet, *planet.companions):
        try:
            orbitchecks.flag_unused(each._keys, each.fixed, each.name or "the planet")
        except ArithmeticError:
            raise InputError(f"{where}: {_EXTREME}.") from None
    return planet


def _changed(values: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Apply changes, each of which displaces the keys that would contradict it."""
    kinds = [{*SIZES}, {"duration"}, {*TILTS}]
    new = {key for key, value in changes.items() if value is not None}
    present = {key for key, value in {**values, **changes}.items() if value is not None}
    displaced = {key for kind in kinds if kind & new for key in kind - new}
    untouched = [kind for kind in kinds if not kind & new]
    if all(kind & present for kind in kinds) and 0 < len(untouched) < len(kinds):
        displaced |= {"duration"} if {"duration"} in untouched else untouched[0]
    displaced |= {f"{key}_err" for key in displaced}
    return {k: v for k, v in values.items() if k not in displaced} | dict(changes)
