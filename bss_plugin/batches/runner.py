"""A whole batch: checking every target, running those not yet done, and summing up."""

import logging
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from functools import partial
from os import PathLike
from pathlib import Path

from astropy.table import Table

from bss_plugin._io.progress import progress
from bss_plugin.batches.folders import Slot, announce_unlisted, claimed
from bss_plugin.batches.manifest import Manifest, read_manifest
from bss_plugin.batches.summary import Outcome, one_line, write_summary
from bss_plugin.batches.work import Plan, reduce
from bss_plugin.errors import InputError
from bss_plugin.pipeline.files import paths_in
from bss_plugin.pipeline.pool import Pool
from bss_plugin.pipeline.registry import Registry
from bss_plugin.pipeline.tasks import Crash

log = logging.getLogger(__name__)

Task = Callable[[], str]


def batch(
    manifest: str | PathLike[str],
    output: str | PathLike[str],
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    report: bool = True,
) -> Table:
    """Reduce each target of a manifest that is not yet done, into a folder of its own.

    A target that fails is recorded, stops no other, and is tried again on the next
    call. In a script, call this under ``if __name__ == "__main__":``.

    Parameters
    ----------
    manifest : str or path
        A TOML file with a ``[[target]]`` for each run.
    output : str or path
        The folder for the targets' folders and ``summary.ecsv``.
    workers : int, optional
        How many local processes; by default one a core. With 1, the targets run in
        turn in this process.
    scheduler : str, optional
        The address of a Dask scheduler whose workers see the same files.
    report : bool
        Whether to write each target's ``report.html``.

    Returns
    -------
    Table
        A row a target: ``name``, ``status`` ("done", "skipped" or "failed"),
        ``white_depth`` and ``white_depth_err`` (fractions), ``channels``,
        ``warnings``, ``message`` and ``folder`` (counted from ``output``).

    Raises
    ------
    InputError
        If the manifest as a whole, the output folder or the cluster cannot be used.
    """
    listed, folder = read_manifest(Path(manifest)), Path(output).resolve()
    pool, inputs = Pool(workers, scheduler), _inputs(listed)
    holding = {parent for path in inputs for parent in path.parents}
    slots = {name: Slot(folder, name, holding) for name in listed.entries}
    with claimed(folder, inputs):
        announce_unlisted(folder, slots)
        registry = Registry()
        begun = {n: _begin(listed, n, s, registry, report) for n, s in slots.items()}
        outcomes = {n: one for n, one in begun.items() if isinstance(one, Outcome)}
        tasks = {n: one for n, one in begun.items() if not isinstance(one, Outcome)}
        _announce(outcomes, len(tasks))
        outcomes.update(_finished(tasks, slots, pool))
        return write_summary({name: outcomes[name] for name in slots}, folder)


def _inputs(manifest: Manifest) -> set[Path]:
    """List every file that the batch reads, and the links by which it reaches them."""
    paths = [manifest.path]
    for item in dict.fromkeys(manifest.mentioned()):
        with suppress(InputError, OSError):  # reported when its target is checked
            paths += paths_in(item)
    for name in manifest.entries:
        with suppress(InputError, OSError):
            paths += [path for path in manifest.target(name).lenders if path.is_file()]
    return {q for p in paths for q in (p.resolve(), p.parent.resolve() / p.name)}


def _begin(
    manifest: Manifest, name: str, slot: Slot, registry: Registry, report: bool
) -> Outcome | Task:
    """Check a target and set any stale result aside; give its task, if it needs one."""
    try:
        target = manifest.target(name)
        plan = Plan.of(target, registry)
        if record := slot.settle(partial(plan.is_met, report=report)):
            return Outcome("skipped", record.findings)
    except Exception as error:  # a plugin's check may raise anything
        with suppress(InputError, OSError):  # the remark then says that it stayed
            slot.settle(lambda *_: False)
        return Outcome.failure(error, slot.remark())
    return partial(reduce, target, plan.settings, str(slot.folder), report)


def _announce(settled: Mapping[str, Outcome], tasks: int) -> None:
    failed = [name for name, one in settled.items() if one.status == "failed"]
    for name in failed:
        log.warning("%s cannot run: %s", name, one_line(settled[name].message))
    log.info("%d to run, %d already done", tasks, len(settled) - len(failed))


def _finished(
    tasks: Mapping[str, Task], slots: Mapping[str, Slot], pool: Pool
) -> Iterator[tuple[str, Outcome]]:
    names, has_bar = list(tasks), sys.stderr.isatty()
    with (
        progress("Reducing", len(names)) as advance,
        closing(pool.outcomes(list(tasks.values()))) as results,
    ):
        for count, (index, result) in enumerate(results, 1):
            name = names[index]
            outcome = _accepted(result, slots[name])
            if not has_bar:
                log.info("%d/%d %s: %s", count, len(names), name, outcome.status)
            advance()
            yield name, outcome


def _accepted(result: str | Crash, slot: Slot) -> Outcome:
    if isinstance(result, Crash):
        return Outcome.failure(result.error, slot.remark())
    try:
        return Outcome("done", slot.accept(Path(result)).findings, slot.leftovers())
    except (InputError, OSError) as error:
        return Outcome.failure(error, slot.remark())
