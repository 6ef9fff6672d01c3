"""A whole injection test: preparing the data, running the trials and summing up."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from astropy.table import Table

from bss_plugin._io.progress import progress as progress_bar
from bss_plugin.data.flags import collecting, flag
from bss_plugin.data.planet import PlanetLike, as_planet
from bss_plugin.errors import InputError
from bss_plugin.injection import residuals, scores
from bss_plugin.injection.design import designed
from bss_plugin.injection.placement import independent
from bss_plugin.injection.trial import Design, Recovery, trial, trial_elsewhere
from bss_plugin.pipeline import stepfile
from bss_plugin.pipeline.chain import Chain, StepFileLike
from bss_plugin.pipeline.pool import Pool
from bss_plugin.pipeline.tasks import Crash


@dataclass(frozen=True)
class Injection:
    """The outcome of an injection test. Depths and biases are fractions.

    Attributes
    ----------
    verdict : {"consistent", "too-small", "too-large", "biased"}
        What the trials say of the errors.
    summary : str
        The verdict as a sentence.
    overall : mapping of str to float
        ``bias`` (of white light), ``rms_pull``, ``white_rms_pull``,
        ``within_1_sigma``, ``within_2_sigma`` and ``reduced_chi2``, each with its
        ``_err``, and the number of ``independent_trials``.
    channels : Table
        A row a channel, with its bias, rms pull and coverage.
    trials : Table
        A row a (trial, channel), with what was recovered.
    meta : mapping
        What was ``injected``, the ``warnings`` that trials raised with their counts,
        the ``flags`` of the test itself, and the inputs and settings. If the real
        event was divided out, ``caveats`` lists what the test cannot show.
    """

    verdict: str
    summary: str
    overall: Mapping[str, float]
    channels: Table
    trials: Table
    meta: Mapping[str, Any]


def inject(
    step_file: StepFileLike,
    source: Any,
    *,
    planet: PlanetLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    trials: int = 40,
    depth_ppm: float | None = None,
    duration: float | None = None,
    seed: int = 0,
    progress: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Injection:
    """Put known events into the out-of-event data, and recover them.

    If the baseline is too short for that, as in a Hubble visit, the real event is
    fitted and divided out, and the events go into what it leaves, at shifted times.

    Parameters
    ----------
    step_file : str, path or mapping
        The steps to test, as for `run`.
    source : path, list of paths, Table or Spectrum
        The observation.
    planet : path or mapping, optional
        Its own transits and eclipses are left out, or divided out.
    overrides : mapping, optional
        Settings by ``"step.parameter"`` or ``"planet.key"``.
    trials : int
        How many events to inject, one at a time.
    depth_ppm : float, optional
        Their depth in every channel. By default ``rp_rs`` squared for a transit, and
        1000 ppm for an eclipse.
    duration : float, optional
        Their length in hours. By default the planet's, shortened until it fits.
    seed : int
        Seeds the times of the events.
    progress : bool
        Whether to show a progress bar, if standard error is a terminal.
    workers : int, optional
        How many local processes share the trials. By default they run in turn in this
        one. The outcome is the same. With more than one, a script must make this call
        under ``if __name__ == "__main__":``.
    scheduler : str, optional
        The address of a Dask scheduler, to run the trials on its workers.

    Returns
    -------
    Injection
        Bias and coverage, overall and by channel, with a verdict.

    Raises
    ------
    InputError
        If no event fits into the data, or no trial succeeds.
    """
    _check(trials, depth_ppm, duration, seed)
    early, late = Chain(step_file, planet=planet, overrides=overrides).halves()
    pool = Pool(1 if workers is None and scheduler is None else workers, scheduler)
    one = (
        partial(trial, late)
        if pool.serial
        else partial(trial_elsewhere, _portable(step_file, planet, overrides))
    )
    start = early.run(source)
    with collecting() as raised:
        design = designed(start, late, depth_ppm, duration)
        seeds = np.random.SeedSequence(seed).generate_state(trials).tolist()
        tasks = [partial(one, design, each) for each in seeds]
        found = _succeeded(_outcomes(pool, tasks, progress))
    meta = {
        **start.meta,
        "planet": design.planet.model_dump(mode="json", exclude_none=True),
        "settings": [*early.records, *late.records],
        "seed": seed,
        "flags": [f"{f.severity} [{f.code}]: {f.message}" for f in raised],
    }
    return _summed(design, found, meta)


def _check(trials: int, depth: float | None, duration: float | None, seed: int) -> None:
    if not 2 <= trials <= 10_000 or seed < 0:
        raise InputError("Give from 2 to 10000 trials, and a seed of 0 or more.")
    if depth is not None and not 0 <= depth <= 5e5:
        raise InputError(f"The depth is {depth:g}. Give it in ppm, from 0 to 500000.")
    if duration is not None and not 0 < duration < np.inf:
        raise InputError(f"The duration is {duration:g}. Give it in hours, above 0.")


def _portable(
    step_file: StepFileLike,
    planet: PlanetLike | None,
    overrides: Mapping[str, Any] | None,
) -> dict[str, Any]:
    """Give a chain's arguments as plain data, which needs no file on a worker."""
    written = stepfile.load(step_file)
    content = {"steps": written.steps, **written.settings}
    if written.planet is not None:
        content["planet"] = written.planet
    return {
        "step_file": content,
        "planet": None if planet is None else as_planet(planet).model_dump(),
        "overrides": dict(overrides or {}),
    }


def _outcomes(
    pool: Pool, tasks: Sequence[Callable[[], Recovery | InputError]], shown: bool
) -> list[Recovery | InputError]:
    """Run the trials, and give what they found in the order of their seeds."""
    found = {}
    with (
        progress_bar("Injecting", len(tasks), shown=shown) as advance,
        closing(pool.outcomes(tasks)) as outcomes,
    ):
        for index, outcome in outcomes:
            if isinstance(outcome, Crash):
                if outcome.trace:
                    outcome.error.add_note(f"In the worker:\n{outcome.trace}")
                raise outcome.error
            found[index] = outcome
            advance()
    return [found[index] for index in range(len(tasks))]


def _succeeded(outcomes: Sequence[Recovery | InputError]) -> list[Recovery]:
    found = [one for one in outcomes if isinstance(one, Recovery)]
    if failed := [one for one in outcomes if isinstance(one, InputError)]:
        count = f"{len(failed)} of {len(outcomes)} trials failed"
        if len(found) < 2:
            raise InputError(f"{count}. The first error was: {failed[0]}")
        flag(
            "trials-failed",
            f"{count} and are not scored. The first error was: {failed[0]}",
        )
    return found


def _summed(design: Design, found: Sequence[Recovery], meta: Any) -> Injection:
    centres = np.array([one.centre for one in found])
    count = independent(centres, design.duration, design.planet.period)
    overall = scores.overall(found, count)
    trials = scores.trial_table(found, design.depth)
    injected = {
        "event": design.planet.event,
        "depth": float(design.depth),
        "duration_hours": 24 * float(design.duration),
        "trials": len(found),
        "samples": len(design.baseline.time),
        "into": "residuals" if design.into_residuals else "baseline",
    }
    if design.into_residuals:
        injected["variance_kept"] = design.variance_kept
        meta = {**meta, "caveats": list(residuals.CAVEATS)}
        verdict = scores.verdict_on_residuals(overall, design.variance_kept)
    else:
        verdict = scores.verdict(overall)
    warnings = dict(Counter(code for one in found for code in one.warnings))
    return Injection(
        *verdict,
        overall,
        scores.channel_table(trials, design.depth, count / len(found)),
        trials,
        {**meta, "injected": injected, "warnings": warnings},
    )
