"""Numbers as the terminal and the report spell them."""

import math


def with_error(value: float, error: float, sign: str = "+/-") -> str:
    """Spell a value down to the second digit of its error."""
    if not 0 < error < math.inf:
        return f"{value:.12g} (no valid error)"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:.{digits}f} {sign} {error:.{digits}f}"
