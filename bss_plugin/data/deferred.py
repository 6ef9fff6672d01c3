"""Light curves that stay arrays until someone asks for their long table."""

from collections import UserDict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from astropy.table import Table

from bss_plugin.data.grid import Grid


class Deferred:
    """A light-curve table that has not been made yet.

    Once it is made, the table alone counts, since whoever asked for it may edit it.

    Parameters
    ----------
    grid : Grid
        The light curves. Their arrays are shared, and must not change afterwards.
    names : sequence of str, optional
        The columns that the table is to have; by default, all.
    """

    def __init__(self, grid: Grid, names: Sequence[str] | None = None) -> None:
        # Sums are rounded alike only if the arrays are laid out alike in memory.
        error = None if grid.error is None else np.ascontiguousarray(grid.error)
        grid = replace(grid, flux=np.ascontiguousarray(grid.flux), error=error)
        self._held: Grid | Table = grid
        self.names = list(grid.arrays if names is None else names)

    @property
    def pending(self) -> Grid | None:
        """The arrays, or None if the table has been made."""
        return self._held if isinstance(self._held, Grid) else None

    def table(self) -> Table:
        """Give the table, which is the same object every time."""
        self._held = self.glance()
        return self._held

    def glance(self) -> Table:
        """Give a table that is only to be read, without giving up the arrays."""
        held = self._held
        return held.to_table(self.names) if isinstance(held, Grid) else held

    def grid(self) -> Grid:
        """Give what `Grid.from_table` makes of the table."""
        held = self._held
        return held.settled() if isinstance(held, Grid) else Grid.from_table(held)


class Products(UserDict[str, Any]):
    """Values by name, of which a `Deferred` one becomes a table when it is read."""

    def __getitem__(self, name: str) -> Any:
        return tabulated(self.data[name])


def tabulated(value: Any) -> Any:
    """Give a `Deferred` as its table, and anything else as it is."""
    return value.table() if isinstance(value, Deferred) else value


def glanced(value: Any) -> Any:
    """Give a `Deferred` as a table that is only to be read; anything else as it is."""
    return value.glance() if isinstance(value, Deferred) else value


def pending(value: Any) -> Grid | None:
    """Give the arrays of a table that has not been made, and None for anything else."""
    return value.pending if isinstance(value, Deferred) else None


def stored(products: Mapping[str, Any]) -> Mapping[str, Any]:
    """Give the values as they are kept, so that reading them makes no table."""
    return products.data if isinstance(products, Products) else products
