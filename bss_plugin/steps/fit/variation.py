"""What a fit of one event does about the rest of the planet's orbit."""

from dataclasses import replace

import numpy as np

from bss_plugin.data.flags import flag
from bss_plugin.data.plausibility import DETECTION
from bss_plugin.fitting.event.eclipse import Eclipse
from bss_plugin.fitting.solve.variation import with_phase_variation
from bss_plugin.steps.fit.products import Outcome

_NOTABLE = 0.5  # of the other errors; a bias this small adds a tenth to the whole


def with_rest_of_orbit(outcome: Outcome) -> Outcome:
    """Flag the planet's other event, and allow for an eclipse's phase variation."""
    event = outcome.solution.event
    for other in event.companions:
        if other.name in ("transit", "eclipse"):
            flag(
                "other-event",
                f"The data also hold the planet's {other.name}, which was fitted as "
                f"{other.depth_name}. The planet's changing light between the two was "
                "left to the model of the noise. Use the step file phase-curve.",
            )
    # The other methods have no model of slow noise, and their errors claim no more.
    if outcome.method not in ("sources", "windows"):
        return outcome
    if not isinstance(event.model, Eclipse):
        return outcome
    solution = with_phase_variation(outcome.solution)
    added = solution.covariance - outcome.solution.covariance
    if added.mean() > _NOTABLE**2 * outcome.covariance.mean():
        flag(
            "phase-variation",
            "The planet fades on both sides of its eclipse, which can make the eclipse "
            f"seem shallower by about {1e6 * np.sqrt(added.mean()):.0f} ppm. The "
            "errors include that. The step file phase-curve fits the fading.",
        )
    outcome = replace(outcome, solution=solution, covariance=outcome.covariance + added)
    _flag_buried(outcome)
    return outcome


def _flag_buried(outcome: Outcome) -> None:
    """Flag an undetected eclipse under larger variations that repeat no pattern."""
    depth = float(outcome.solution.event.depth.mean())
    error = float(np.sqrt(outcome.covariance.mean()))
    wandering = [
        source["amplitude"]
        for source in outcome.meta.get("sources", ())
        if source["depth_err"] ** 2 > error**2 / 2
        and any(form.endswith(("process", "oscillation")) for form in source["forms"])
    ]
    if depth < DETECTION * error and max(wandering, default=0.0) > max(depth, error):
        flag(
            "eclipse-buried",
            f"The eclipse is not detected ({1e6 * depth:.0f} +/- {1e6 * error:.0f} "
            f"ppm). It lies under irregular variations of {1e6 * max(wandering):.0f} "
            "ppm, as of a pulsating star, whose model may have taken up some of it. "
            "Do not rely on the level of the spectrum.",
        )
