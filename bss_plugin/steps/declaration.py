"""How a function declares itself a step."""

import inspect
import re
from collections.abc import Callable, Mapping
from functools import cached_property, update_wrapper
from typing import Any, Generic, ParamSpec, TypeVar, cast, get_type_hints

from pydantic import BaseModel, ConfigDict, Field, create_model

from bss_plugin.data.deferred import Deferred, tabulated
from bss_plugin.data.planet import as_planet
from bss_plugin.data.settings import validated
from bss_plugin.errors import InputError

P = ParamSpec("P")
R = TypeVar("R")


class Step(Generic[P, R]):
    """A function that a step file can name. Calling it checks its parameters.

    Make one with `step`.

    Attributes
    ----------
    name : str
        The name in step files.
    needs, uses : tuple of str
        The products that it must have, and those that it takes if they exist.
    gives : tuple of str
        The products that it returns.
    after : tuple of str
        Products that must exist before it runs, though it does not take them.
    per_visit : bool
        Whether it, and every later step, must be given one visit at a time.
    summary : str
        The first line of its docstring.
    """

    def __init__(
        self,
        function: Callable[P, R],
        gives: tuple[str, ...],
        check: Callable[..., None] | None = None,
        after: tuple[str, ...] = (),
        per_visit: bool = False,
    ) -> None:
        update_wrapper(self, function)
        self.name: str = function.__name__
        self.gives, self.after, self.per_visit = gives, after, per_visit
        self.summary = (inspect.getdoc(function) or "").partition("\n")[0]
        self._function, self._check = function, check
        self._takes_deferred = False
        self._signature = inspect.signature(function)
        inputs = [
            p for p in self._signature.parameters.values() if p.kind != p.KEYWORD_ONLY
        ]
        self.needs = tuple(p.name for p in inputs if p.default is p.empty)
        self.uses = tuple(p.name for p in inputs if p.default is not p.empty)

    @cached_property
    def parameters(self) -> type[BaseModel]:
        """A pydantic model of the settings, with their types, defaults and help."""
        hints = get_type_hints(self._function, include_extras=True)
        texts = _parameter_docs(inspect.getdoc(self._function) or "")
        fields: dict[str, Any] = {
            name: (
                hints.get(name, Any),
                Field(
                    ... if p.default is p.empty else p.default,
                    description=texts.get(name, ""),
                ),
            )
            for name, p in self._signature.parameters.items()
            if p.kind == p.KEYWORD_ONLY
        }
        config = ConfigDict(
            extra="forbid", allow_inf_nan=False, protected_namespaces=()
        )
        return create_model(self.name, __config__=config, **fields)

    def settings(self, given: Mapping[str, Any], **context: Any) -> dict[str, Any]:
        """Check settings and fill in the defaults, without doing any work."""
        values = dict(validated(self.parameters, given, f"Step {self.name!r}"))
        if self._check is not None:
            known = {**context, **values}
            wanted = inspect.signature(self._check).parameters
            try:
                self._check(**{name: known.get(name) for name in wanted})
            except InputError as error:
                raise InputError(f"Step {self.name!r}: {error}") from None
        return values

    def __call__(self, *args: P.args, **kwargs: P.kwargs) -> R:
        """Run the step on its inputs."""
        made: Any = self._run(*args, **kwargs)
        if isinstance(made, tuple) and any(isinstance(v, Deferred) for v in made):
            made = type(made)(*map(tabulated, made))  # ours are all named tuples
        return cast(R, tabulated(made))

    def _run(self, /, *args: Any, **kwargs: Any) -> Any:
        names = (*self.needs, *self.uses)
        named = {name: value for name, value in kwargs.items() if name in names}
        given = {name: value for name, value in kwargs.items() if name not in names}
        inputs = self._signature.bind_partial(*args, **named).arguments
        if inputs.get("planet") is not None:
            inputs["planet"] = as_planet(inputs["planet"])
        function: Callable[..., R] = self._function
        return function(**inputs, **self.settings(given, **inputs))

    def __repr__(self) -> str:
        return f"<step {self.name}>"


def step(
    *,
    gives: str | tuple[str, ...],
    check: Callable[..., None] | None = None,
    after: tuple[str, ...] = (),
    per_visit: bool = False,
) -> Callable[[Callable[P, R]], Step[P, R]]:
    """Declare a function to be a step.

    Its positional arguments name the products that it takes, such as
    ``lightcurves``, ``components`` or ``planet``; those with a default are optional.
    ``data`` takes the series in whatever form it has reached. Its keyword-only
    arguments are its settings: their annotations are enforced, and their entries
    under "Parameters" in a numpydoc docstring become their help.

    Parameters
    ----------
    gives : str or tuple of str
        The product that it returns or, if it returns a tuple, each of them in order.
        ``"data"`` means the form that it was given.
    check : callable, optional
        Called before any work with those settings, and the ``planet``, that its
        own arguments name. It raises `InputError` if they do not go together.
    after : tuple of str
        Products that earlier steps must have given, though it does not take them.
    per_visit : bool
        Whether it must be given one visit at a time. If the light curves hold
        several, the runner takes each alone through this and all later steps, and
        combines their spectra.

    Returns
    -------
    callable
        A decorator that turns the function into a `Step`.
    """
    products = (gives,) if isinstance(gives, str) else gives
    return lambda function: Step(function, products, check, after, per_visit)


def on_arrays(declared: Step[P, R]) -> Step[P, R]:
    """Mark a step that reads light curves only through ``as_grid``.

    In a chain it may then be given a `Deferred` where it asks for a table.
    """
    declared._takes_deferred = True
    return declared


def run_in_chain(
    declared: Step[..., Any], inputs: Mapping[str, Any], settings: Mapping[str, Any]
) -> Any:
    """Run a step, and leave unmade any table that it gives as a `Deferred`."""
    if not declared._takes_deferred:
        inputs = {name: tabulated(value) for name, value in inputs.items()}
    return declared._run(**inputs, **settings)


def _parameter_docs(docstring: str) -> dict[str, str]:
    section = re.search(
        r"^Parameters\n-+\n(.*?)(?=^\w[\w ]*\n-+$|\Z)", docstring, re.M | re.S
    )
    entries = re.findall(
        r"^(\w[\w, ]*?)(?: :.*)?\n((?:[ \t]+.*\n?)+)",
        section[1] if section else "",
        re.M,
    )
    return {
        name.strip(): " ".join(text.split())
        for names, text in entries
        for name in names.split(",")
    }
