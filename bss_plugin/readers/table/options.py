"""The settings that settle what a table leaves open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The keyword arguments of the table reader's `read`, which explains them."""

    columns: list[str | float] | str | None = None
    time_column: str | None = None
    wavelength_column: str | None = None
    flux_column: str | None = None
    error_column: str | None = None
    time_system: str | None = None
    time_unit: str | None = None
    wavelength_unit: str | None = None
    ra: float | str | None = None
    dec: float | str | None = None
    magnitudes: bool = False
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    extension: str | int | None = None
