"""The ``classify`` step: telling the event from systematics and from noise."""

from dataclasses import replace
from typing import Annotated

import numpy as np
from astropy.table import Table
from pydantic import Field

from bss_plugin._types import Floats, Ints
from bss_plugin.data import sampling
from bss_plugin.data.components import Components
from bss_plugin.data.flags import flag, listing
from bss_plugin.data.planet import Planet
from bss_plugin.errors import InputError
from bss_plugin.steps.channels import channels_named
from bss_plugin.steps.declaration import step
from bss_plugin.whiteness import ljung_box

Indices = tuple[Annotated[int, Field(ge=0)], ...]

_SPLIT = 0.01  # the share of the event that other components may hold unremarked
_DETECTION = 4.0  # sigma


def _check(astrophysical: Indices, systematic: Indices, white: Indices) -> None:
    given = [*astrophysical, *systematic, *white]
    if twice := sorted({index for index in given if given.count(index) > 1}):
        raise InputError(
            f"Component {listing(twice)} is labelled twice. Keep one label."
        )


@step(gives="components", check=_check)
def classify(
    components: Components,
    planet: Planet | None = None,
    *,
    alpha: Annotated[float, Field(gt=0, lt=1)] = 0.05,
    lags: Annotated[int, Field(ge=1)] = 20,
    astrophysical: Indices = (),
    systematic: Indices = (),
    white: Indices = (),
) -> Components:
    """Label each component astrophysical, systematic or white.

    The event is the component that correlates best with the planet's light curve or,
    with no planet, with the first principal component. The others are systematic if
    the Ljung-Box test finds them correlated in time. If the event was removed before
    separating, no component holds it.

    Parameters
    ----------
    components : Components
        From `separate`.
    planet : path or mapping, optional
        Gives the event's shape.
    alpha : float
        Significance level of the Ljung-Box test.
    lags : int
        Number of lags in the test.
    astrophysical : list of int
        Components, counted from 0, that hold the event, in place of the one found.
    systematic : list of int
        Components to label systematic whatever the test says.
    white : list of int
        Components to label white whatever the test says.

    Returns
    -------
    Components
        The same, with ``classes``: each one's ``label``, its ``correlation`` with the
        event, the ``event_share`` of the depth that it carries, and its ``p_value``.
    """
    count = len(components.sources)
    chosen = {"astrophysical": astrophysical, "systematic": systematic, "white": white}
    given = {index: label for label, indices in chosen.items() for index in indices}
    if max(given, default=-1) >= count:
        raise InputError(
            f"There is no component {max(given)}: there are {count}, counted from 0."
        )
    kind = channels_named(components.channels)
    used = np.isfinite(components.sources).all(axis=0)
    sources, runs = components.sources[:, used], sampling.runs(components.time[used])
    shape = kind.reference(components, planet)[used]
    shape = (shape - shape.mean()) / (shape.std() or 1.0)
    correlation = sources @ shape / len(shape)
    carried = components.mixing.mean(axis=0) * correlation
    p_value = ljung_box(sources, lags, runs)[1] if count else np.zeros(0)
    labels = np.where(p_value < alpha, "systematic", "white").astype("U13")
    open_ = [index for index in range(count) if index not in given]
    has_event = not components.event_removed
    if has_event and open_ and not astrophysical:
        labels[max(open_, key=lambda index: abs(correlation[index]))] = "astrophysical"
    labels[list(given)] = list(given.values())
    classes = Table(
        {
            "component": np.arange(count),
            "label": labels,
            "correlation": correlation,
            "event_share": carried / (carried.sum() or 1.0)
            if has_event
            else 0 * carried,
            "p_value": p_value,
            "overridden": np.isin(np.arange(count), list(given)),
        }
    )
    labelled = replace(components, classes=classes)
    if (
        has_event
        and kind.tests_event
        and _is_present(labelled, sources, shape, runs, planet)
    ):
        _check_whole(labelled)
    return labelled


def _is_present(
    components: Components,
    sources: Floats,
    shape: Floats,
    runs: Ints,
    planet: Planet | None,
) -> bool:
    """Flag an event that the components labelled astrophysical do not show."""
    event = components.labelled("astrophysical")
    series = (sources[event] @ shape) @ sources[event]
    if planet is None:
        present = bool(event and ljung_box(series, 20, runs)[1] < 1e-4)
    else:
        dims = components.mixing[:, event].mean(axis=0) @ sources[event] @ shape > 0
        present = bool(dims) and _significance(series, shape) > _DETECTION
    if not present:
        flag(
            "absent-event",
            "No component shows the event clearly: it is too shallow for this method, "
            "or not in the data. Depths from these components are not to be trusted. "
            "Check the planet's t0 and period.",
        )
    return present


def _significance(series: Floats, shape: Floats) -> float:
    """Measure the shape in a series, in sigma, allowing for correlated noise."""
    amplitude = series @ shape / len(shape)
    rest = series - amplitude * shape
    # The variance of shape . rest, from the product of their two power spectra.
    power = np.abs(np.fft.rfft([rest, shape], 2 * len(shape))) ** 2
    variance = power[0] @ power[1] / len(shape) ** 2
    return float(abs(amplitude) * len(shape) / np.sqrt(variance + 1e-300))


def _check_whole(components: Components) -> None:
    """Flag an event that is not all in the astrophysical components."""
    assert components.classes is not None
    event = components.labelled("astrophysical")
    carried = components.mixing * np.array(components.classes["correlation"])
    carried /= carried.sum(axis=1).mean()
    held = carried[:, event].sum(axis=1).mean()
    carried[:, event] = 0
    size = np.linalg.norm(carried, axis=0)
    if (lost := np.sqrt(np.mean(carried.sum(axis=1) ** 2))) > _SPLIT:
        others = [index for index in np.argsort(-size) if size[index] >= size.max() / 4]
        flag(
            "split-event",
            f"The event is split: component {listing(event)} holds {held:.0%} of its "
            f"mean depth, and components {listing(others)} are partly shaped like it. "
            f"Removing those changes the depths by {lost:.0%}. If they look like the "
            "event, add them to classify.astrophysical.",
        )
    blocked = [
        b for b in components.blocks if set(b) & set(event) and set(b) - set(event)
    ]
    shaky = components.stability is not None and components.stability[event].min() < 0.9
    if blocked or shaky:
        flag(
            "unstable-event",
            "The event's component cannot be told apart from the other components, or "
            "it changes when the separation is repeated. Try a lower separate.rank.",
        )
