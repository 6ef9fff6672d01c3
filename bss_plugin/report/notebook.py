"""How a Result shows itself in a notebook."""

import base64

from matplotlib.figure import Figure

from bss_plugin.data.result import Result
from bss_plugin.errors import InputError
from bss_plugin.report.canvas import Place
from bss_plugin.report.curves import Prepared
from bss_plugin.report.facts import facts
from bss_plugin.report.gallery import FIGURES, draw
from bss_plugin.report.page import template, title
from bss_plugin.report.verdict import judge


def plot(result: Result, name: str | None, ax: Place) -> Figure:
    """Draw the named figure, or else the result's main one."""
    if name is None:
        name = _main_figure(result)
    if not isinstance(name, str) or name not in FIGURES:
        raise InputError(
            f"There is no figure named {name!r}. Choose from {', '.join(FIGURES)}. "
            "To draw in your own axes, give them as ax=."
        )
    return FIGURES[name][0](result, ax=ax)


def summary(result: Result) -> str:
    """Give the verdict, the main figure and the headline numbers as a piece of HTML."""
    prepared, name = Prepared(**vars(result)), _main_figure(result)
    gallery, rows = draw(prepared, "png", [name]), []
    with gallery.attempt("The table of facts"):
        rows = list(facts(prepared))
    return template("summary.html").render(
        result=result,
        title=title(result),
        verdict=judge(result),
        name=name,
        image=base64.b64encode(gallery.files.get(name, b"")).decode(),
        facts=rows,
        failures=gallery.failures,
    )


def _main_figure(result: Result) -> str:
    if "spectrum" not in result.products:
        return "lightcurves"
    if "dayside" in result.spectrum.colnames:
        return "phase_curve"
    if len(result.spectrum) == 1 and "lightcurves" in result.products:
        return "fold"
    return "spectrum"
