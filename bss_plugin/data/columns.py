"""A grid's columns, some of which are worked out when read, to save memory."""

from collections import UserDict
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bss_plugin._types import Floats


@dataclass(frozen=True)
class Difference:
    """A column that is one (channel, time) array less another, both kept anyway."""

    whole: Floats
    part: Floats


class Columns(UserDict[str, Any]):
    """Arrays by name. A `Difference` is worked out each time that it is read."""

    def __getitem__(self, name: str) -> NDArray[Any]:
        value = self.data[name]
        if isinstance(value, Difference):
            return np.subtract(value.whole, value.part, order="C")
        return value


def unread(columns: Mapping[str, Any]) -> Mapping[str, Any]:
    """Give the columns as they are kept, with no `Difference` worked out."""
    return columns.data if isinstance(columns, Columns) else columns
