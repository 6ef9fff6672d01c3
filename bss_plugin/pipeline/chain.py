"""A checked chain of steps, and running it."""

import logging
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from functools import cache, partial
from importlib.metadata import version
from os import PathLike
from typing import Any, Self

from threadpoolctl import ThreadpoolController

from bss_plugin._version import __version__
from bss_plugin.data import flag_catalogue
from bss_plugin.data.deferred import stored
from bss_plugin.data.flags import collecting
from bss_plugin.data.planet import Planet, PlanetLike, read_planet
from bss_plugin.data.result import SERIES, Result
from bss_plugin.errors import InputError, unknown
from bss_plugin.pipeline import files, sources, stepfile, undo, visits
from bss_plugin.pipeline.links import Link, plan
from bss_plugin.pipeline.registry import Registry
from bss_plugin.pipeline.resuming import resumed
from bss_plugin.steps.declaration import Step, run_in_chain
from bss_plugin.steps.problem import FitSettings

log = logging.getLogger(__name__)

StepFileLike = str | PathLike[str] | Mapping[str, Any]


class Chain:
    """Steps and settings, checked once and ready to run on any source.

    Parameters
    ----------
    step_file : str, path or mapping
        A shipped step file's name, a file's path, or the same content as a mapping.
    planet : path or mapping, optional
        The planet. It takes the place of the step file's ``[planet]`` section.
    overrides : mapping, optional
        Settings by ``"step.parameter"`` or ``"planet.key"``.
    registry : Registry, optional
        Where to find the steps; by default, in the installed plugins.
    """

    def __init__(
        self,
        step_file: StepFileLike,
        *,
        planet: PlanetLike | None = None,
        overrides: Mapping[str, Any] | None = None,
        registry: Registry | None = None,
    ) -> None:
        self._registry = registry or Registry()
        written = stepfile.load(step_file)
        self._name = written.name
        changes = _by_section(overrides or {})
        with collecting() as self._planet_flags:
            self._planet = _planet(planet, written, changes.pop("planet", {}))
        self._read = {**written.settings.get("read", {}), **changes.pop("read", {})}
        try:
            self._check_read()
            self._links = self._link(written, changes)
            self._check_order()
        except InputError as error:
            raise InputError(f"{written.name}: {error}") from None

    def run(self, source: Any) -> Result:
        """Run the steps on a path, paths, a Table, a Spectrum or a saved Result."""
        return deque(self.stages(source), maxlen=1)[0][1]

    def stages(self, source: Any) -> Iterator[tuple[str, Result]]:
        """Give the result after reading, as ``"read"``, and after each step by name.

        A saved result goes on from the first step that it has not been through with
        these settings.
        """
        with collecting() as raised:
            names = [link.step.name for link in self._links]
            result = sources.load(source, self._registry, self._read, names)
            planet = sources.on_clock(self._planet, result) or result.planet
            try:
                result, links = resumed(
                    result, self._links, planet, self._registry.steps
                )
                products = (result.visits or [result])[0].products
                links = plan(links, products, planet is not None)
            except InputError as error:
                raise InputError(f"{sources.origin(result)}{error}") from None
        meta = {**result.meta, "step_file": self._name, "versions": _versions()}
        meta = flag_catalogue.recording(meta, self._registry.flags)
        meta["target"] = (planet and planet.name) or sources.target_of(result)
        # Flags of the run as a whole come before the steps', as in a fresh run.
        distinct = dict.fromkeys((*result.flags, *self._planet_flags, *raised))
        flags = tuple(sorted(distinct, key=lambda each: bool(each.step)))
        result = replace(result, planet=planet, meta=meta, flags=flags)
        yield "read", result
        for link in links:
            result = self._through(result, link)
            yield link.step.name, result

    @property
    def records(self) -> list[dict[str, Any]]:
        """Each step's name and settings, as a result's history gives them."""
        return [link.record for link in self._links]

    def halves(self) -> tuple[Self, Self]:
        """Cut the chain before the first step that does more than prepare the series.

        That is the first to take the planet, to take visits one by one, or to give
        anything but the series. The second half takes its planet from its source.
        """
        if not any("spectrum" in link.step.gives for link in self._links):
            raise InputError(f"{self._name}: no step gives a spectrum. Add fit.")
        cut = [link.prepares for link in self._links].index(False)
        early, late = copy(self), copy(self)
        early._links, late._links = self._links[:cut], self._links[cut:]
        late._planet = None
        return early, late

    def _check_order(self) -> None:
        plan(self._links, SERIES, True)

    def _check_read(self) -> None:
        readers = self._registry.readers.values() if self._read else ()
        known = {
            key for r in readers for key in files.declared(r).parameters.model_fields
        }
        for key in self._read.keys() - known:
            raise unknown("read setting", key, known)

    def _link(
        self, written: stepfile.StepFile, changes: Mapping[str, Any]
    ) -> list[Link]:
        steps = [self._registry.step(name) for name in written.steps]
        for name in (*written.settings, *changes):
            if name not in (*written.steps, "read"):
                problem = unknown("step", name, written.steps)
                raise InputError(
                    f"settings are given for a step that is not run. {problem}"
                )
        context = {"planet": self._planet, **self._supplied}
        given = [
            {**written.settings.get(s.name, {}), **changes.get(s.name, {})}
            for s in steps
        ]
        links = [
            Link(s, s.settings(g, **context)) for s, g in zip(steps, given, strict=True)
        ]
        of_fit = next((link.settings for link in links if link.step.name == "fit"), {})
        shared = FitSettings.among(of_fit).changed
        return [
            replace(link, shared=shared) if "fit_settings" in link.step.uses else link
            for link in links
        ]

    @property
    def _supplied(self) -> dict[str, Any]:
        return {"separators": self._registry.separators, "registry": self._registry}

    @property
    def _whole_orbit(self) -> bool:
        names = [link.settings.get("event_model") for link in self._links]
        models = self._registry.event_models.items()
        return any(kind.whole_orbit for name, kind in models if name in names)

    def _through(self, result: Result, link: Link) -> Result:
        # The matrices are small: threads cost more than they save.
        with _thread_pools().limit(limits=1):
            parts = result
            if link.step.per_visit:
                parts = visits.split(result, link.step.name, self._whole_orbit)
            made = visits.each(parts, partial(self._advance, link=link))
        return undo.recorded(result, made)

    def _advance(self, result: Result, link: Link) -> Result:
        step = link.step
        visit = f" on visit {result.meta['visit']}" if "visit" in result.meta else ""
        log.info("Running %s%s", step.name, visit)
        products = stored(result.products)
        series = [name for name in SERIES if name in products][-1]
        offered = {
            **products,
            "data": products[series],
            "planet": result.planet,
            "fit_settings": link.shared,
            **self._supplied,
        }
        inputs = {n: offered[n] for n in (*step.needs, *step.uses) if n in offered}
        with collecting(known=result.flags) as raised:
            try:
                made = run_in_chain(step, inputs, link.settings)
            except InputError as error:
                raise InputError(
                    f"{sources.origin(result)}{step.name}{visit}: {error}"
                ) from None
        names = [series if name == "data" else name for name in step.gives]
        outputs = _outputs(step, names, made)
        # Only the series' latest form is kept, since the earlier ones can be huge.
        replaced = {series} if outputs.keys() & {*SERIES} - {series} else set()
        raised = [replace(each, step=step.name) for each in raised]
        return replace(
            result,
            products={n: v for n, v in products.items() if n not in replaced} | outputs,
            flags=tuple(dict.fromkeys((*result.flags, *raised))),
            history=(*result.history, link.record),
        )


def run(
    step_file: StepFileLike,
    source: Any,
    *,
    planet: PlanetLike | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> Result:
    """Run a step file on an observation.

    Parameters
    ----------
    step_file : str, path or mapping
        A shipped step file's name, a file's path, or the same content as a mapping.
    source : path, list of paths, Table or Spectrum
        The observation. A table has a row for each time and channel, with ``time``
        (days), ``wavelength`` (micron), ``flux`` and optionally ``flux_err``.
    planet : path or mapping, optional
        The planet. Without one, only the blind steps run.
    overrides : mapping, optional
        Settings by ``"step.parameter"`` or ``"planet.key"``.

    Returns
    -------
    Result
        The spectrum, its covariance, the light curves and the flags.

    Raises
    ------
    InputError
        If the settings or the data cannot be used.
    """
    return Chain(step_file, planet=planet, overrides=overrides).run(source)


def _by_section(overrides: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    sections: dict[str, dict[str, Any]] = {}
    for key, value in overrides.items():
        section, dot, name = key.partition(".")
        if not dot:
            raise InputError(
                f"The override {key!r} names no step. Write step.parameter."
            )
        sections.setdefault(section, {})[name] = value
    return sections


def _planet(
    given: PlanetLike | None, written: stepfile.StepFile, changes: Mapping[str, Any]
) -> Planet | None:
    if given is not None:
        return read_planet(given, changes)
    if written.planet is None and not changes:
        return None
    return read_planet(written.planet or {}, changes, f"{written.name}: planet")


def _outputs(step: Step[..., Any], names: Sequence[str], made: Any) -> dict[str, Any]:
    values = [made] if len(names) == 1 else made
    if (
        made is None
        or not isinstance(values, list | tuple)
        or len(values) != len(names)
    ):
        raise InputError(
            f"Step {step.name!r} declares that it gives {', '.join(names)}, but "
            f"returned {type(made).__name__}. Its plugin needs repair."
        )
    return dict(zip(names, values, strict=True))


def _versions() -> dict[str, str]:
    others = ("numpy", "scipy", "astropy", "batman-package")
    return {"bss_plugin": __version__, **{name: version(name) for name in others}}


@cache
def _thread_pools() -> ThreadpoolController:
    """Find the libraries of linear algebra once, since the search is slow."""
    return ThreadpoolController()
