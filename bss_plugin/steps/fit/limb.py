"""Fitting given limb darkening after all, where the data speak against it."""

from dataclasses import replace

import numpy as np

from bss_plugin._types import Floats
from bss_plugin.data.flags import flag
from bss_plugin.data.planet import Planet
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.event.priors import doubted_limb
from bss_plugin.fitting.solve.solution import Solution
from bss_plugin.fitting.sources.fit import SourceFit

# A second fit costs only time, so a hint is enough to ask for one: this probability of
# a wrong shape, or a shift of the duration or the impact parameter by so many sigma.
_HINT, _HINT_SIGMA = 0.3, 2.0
# The mean chi-square of the channels' shifts at which the given values are rejected.
# The channels mostly share one shift, so this is three sigma.
_REJECTED = 9.0
# Model atmospheres miss the brightness by this, somewhere from the limb to the centre,
# and that is no mistake. Single coefficients trade off, and can move further.
_USUAL_MISS, _MU = 0.1, np.linspace(0, 1, 11)


def limb_is_suspect(found: SourceFit, planet: Planet, moved: tuple[str, ...]) -> bool:
    """Say whether limb darkening that was held at its given value may be wrong.

    A wrong value shows as a source of its shape, or hides in a change of the duration
    and the impact parameter, which bend the light curve much as it does. It can
    also keep a fit from settling. And where a search has ``moved`` the geometry far
    from the planet file's, that file's limb darkening is not trusted either.
    """
    solution, parameters = found.solution, found.solution.parameters
    held = parameters.limb is None and solution.event.model.limb_darkened
    if not held or "limb_darkening" in planet.fixed:
        return False
    if moved or not found.settled:
        return True
    forms = [found.noise.remainder.forms, *(s.forms for s in found.noise.sources)]
    if max(each.get("limb darkening", 0) for each in forms) > _HINT:
        return True
    shift = parameters.shared(solution.event) - parameters.shared(parameters.start)
    shifted = np.abs(shift) > _HINT_SIGMA * np.sqrt(
        np.diag(solution.geometry_covariance)
    )
    shifted |= parameters.geometry_prior.rejected > _HINT
    shape = {"a_rs", "inc"}.intersection(parameters.belief.given)
    return any(shifted[parameters.free.index(name)] for name in shape)


def with_loose_limb(parameters: Parameters, wavelength: Floats) -> Parameters:
    """Free the limb darkening, keeping the given values as the centre of its prior."""
    law = parameters.start.law
    given = parameters.start.columns(law.coefficients)
    return replace(parameters, limb=doubted_limb(wavelength, law, given))


def flag_limb_moved(solution: Solution) -> None:
    """Say that the limb darkening was fitted, and whether it was the one at fault."""
    given, names = solution.parameters.start, solution.event.law.coefficients
    shift = solution.event.columns(names) - given.columns(names)
    # The coefficients trade off, so it is their sum at the limb that is measured well.
    weights = np.zeros(solution.posterior.own.shape)
    weights[:, solution.parameters.places(names)] = 1
    summed = shift.sum(axis=1) ** 2 / np.diag(solution.posterior.covariance(weights))
    first = (shift[:, 0] / solution.errors[names[0]]) ** 2
    by = ", ".join(
        f"{n} by {s:+.2f}" for n, s in zip(names, shift.mean(0), strict=True)
    )
    before, after = (
        event.law.brightness(_MU, *event.columns(names).mean(axis=0))
        for event in (given, solution.event)
    )
    is_large = np.abs(after - before).max() > _USUAL_MISS
    if is_large and max(summed.mean(), first.mean()) > _REJECTED:
        flag(
            "wrong-limb-darkening",
            "The data do not fit the planet's limb darkening, so it was fitted. On "
            f"average that moved {by}. Check its law and its wavelengths.",
        )
    else:
        flag(
            "limb-darkening-fitted",
            "The shape of the event differs from the planet file's, so the limb "
            f"darkening was fitted too. On average that moved {by}.",
            severity="note",
        )
