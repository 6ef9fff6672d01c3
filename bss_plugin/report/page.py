"""Filling the report's template from a Result."""

import base64
import json
from collections.abc import Callable, Collection, Iterable
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from bss_plugin.data.result import Result
from bss_plugin.report.citations import citations
from bss_plugin.report.curves import Prepared
from bss_plugin.report.facts import facts, measured, sources
from bss_plugin.report.gallery import FIGURES, draw
from bss_plugin.report.verdict import judge, remedies
from bss_plugin.report.witnesses import budgets

_MOST_IN_FULL, _MOST_DRAWN = 2, 8  # visits
_IN_BRIEF = ("white_light", "lightcurves")
_TABLES: dict[str, Callable[[Result], Iterable[Any]]] = {
    "facts": facts,
    "sources": sources,
    "witnesses": budgets,
    "citations": lambda result: citations(result).items(),
}


def render(result: Result) -> str:
    """Make the report: one HTML page that needs no other file.

    A figure that cannot be drawn is named on the page and in the log.

    Parameters
    ----------
    result : Result
        What to show. Sections on products that it lacks are left out.

    Returns
    -------
    str
        The page, to be saved as UTF-8.
    """
    brief = len(result.visits) > _MOST_IN_FULL
    names = _IN_BRIEF if brief else FIGURES
    visits = [
        _part(visit, names if index < _MOST_DRAWN else ())
        for index, visit in enumerate(result.visits)
    ]
    return template("report.html").render(
        result=result,
        title=title(result),
        verdict=judge(result),
        remedies=remedies(result),
        whole=_part(result, FIGURES),
        visits=visits,
        briefly_drawn=min(len(visits), _MOST_DRAWN) if brief else 0,
        planet=result.planet.model_dump(exclude_none=True) if result.planet else {},
    )


@cache
def template(name: str) -> Template:
    """Load a template, which escapes all text that is put into it."""
    environment = Environment(
        loader=PackageLoader("bss_plugin.report", "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"setting": _setting, "number": _number}
    environment.globals |= {"measured": measured}
    return environment.get_template(name)


def _part(result: Result, names: Collection[str]) -> dict[str, Any]:
    """Gather what is shown of the whole result, or of one visit."""
    prepared = Prepared(**vars(result))
    gallery = draw(prepared, "png", names)
    images = {n: base64.b64encode(png).decode() for n, png in gallery.files.items()}
    part = {"result": result, "images": images, "failures": gallery.failures}
    for name, rows in _TABLES.items():
        part[name] = []
        with gallery.attempt(f"The table of {name}"):
            part[name] = list(rows(prepared))
    return part


def title(result: Result) -> str:
    """Name the result by its target, or else by its content and its input."""
    if target := result.meta.get("target"):
        return str(target)
    what = "Light curves"
    if "spectrum" in result.products:
        event = str(result.spectrum.meta.get("event", "transit")).capitalize()
        what = f"{event} {'depth' if len(result.spectrum) == 1 else 'spectrum'}"
    if not (inputs := result.meta.get("inputs")):
        return what
    return f"{what} from {Path(inputs[0]).name}"


def _setting(value: Any) -> str:
    if isinstance(value, str):
        return value
    return json.dumps(value, ensure_ascii=False, default=str)


def _number(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)
