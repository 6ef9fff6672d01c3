"""Limb-darkening laws. Each is one module here, which defines ``LAW``."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from bss_plugin._types import Floats


@dataclass(frozen=True, eq=False)
class LimbLaw:
    """How a star's brightness falls towards its limb.

    Attributes
    ----------
    name : str
        The name in planet files.
    batman : str
        The name by which batman knows it.
    coefficients : tuple of str
        The names of its coefficients, in batman's order.
    typical : tuple of float
        Their values for a star of which nothing is known.
    normals : ndarray, (constraint, coefficient)
    bounds : ndarray, (constraint,)
        Coefficients ``u`` are physical where ``normals @ u >= bounds``.
    brightness : callable
        Gives I(mu) / I(1) from ``mu`` and each coefficient, which broadcast together.
    edge : float
        The least ``mu`` at which the law is held to be physical.
    linear : bool
        Whether the brightness is linear in the coefficients.
    spread : float or tuple of float
        How much each coefficient differs between stars, against the first.
    """

    name: str
    batman: str
    coefficients: tuple[str, ...]
    typical: tuple[float, ...]
    normals: Floats
    bounds: Floats
    brightness: Callable[..., Floats]
    edge: float = 0.0
    linear: bool = True
    spread: float | tuple[float, ...] = 1.0


@cache
def laws() -> dict[str, LimbLaw]:
    """Give every law by its name."""
    modules = [import_module(f"{__name__}.{m.name}") for m in iter_modules(__path__)]
    return {module.LAW.name: module.LAW for module in modules}
