"""``bss run``."""

from collections.abc import Sequence
from pathlib import Path

from bss_plugin._io.progress import progress
from bss_plugin._types import Floats
from bss_plugin.cli import arguments, summary
from bss_plugin.data.flags import codes
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import write_result
from bss_plugin.errors import unknown
from bss_plugin.outputs import check_files, check_output, exports_of, write_with
from bss_plugin.pipeline.chain import Chain
from bss_plugin.pipeline.choosing import read_input
from bss_plugin.pipeline.files import paths_in
from bss_plugin.pipeline.stepfile import parse_assignments


def run(
    words: Sequence[str],
    planet: Path | None,
    output: Path,
    settings: Sequence[str],
    report: bool,
    save: Sequence[str],
    until: str | None,
) -> None:
    """Check everything, reduce the files, and write the outputs.

    ``words`` are the inputs, after the step file if one is named.
    """
    step_file, inputs = arguments.split_step_file(words)
    overrides = parse_assignments(settings)
    source: list[str] | Result = inputs
    if step_file is None:
        source = read_input(inputs, arguments.read_settings(overrides))
        step_file = arguments.chosen_for(source)
    chain = Chain(step_file, planet=planet, overrides=overrides)
    names = [record["name"] for record in chain.records]
    for name in {*save, *([until] if until else [])}.difference(names):
        raise unknown("step", name, names)
    paths = [*paths_in(inputs), *([planet] if planet else [])]
    check_output(
        output, paths, curves=planet is None or until is not None, report=report
    )
    saved = [output / f"{name}.fits" for name in save]
    check_files(output, paths, [path.name for path in saved])
    stages = ["read", *(names[: names.index(until) + 1] if until else names)]
    with progress("Steps", len(stages)) as advance:
        done = 0
        for name, result in chain.stages(source):
            if name in save:
                output.mkdir(parents=True, exist_ok=True)
                write_result(result, output / f"{name}.fits")
            if name == until:
                break
            # A saved result has been through some steps already.
            reached = min(1 + len(result.history), len(stages))
            advance(reached - done)
            done = reached
    finish(result, output, report, saved=saved)


def finish(
    result: Result,
    output: Path,
    report: bool,
    truth: Floats | None = None,
    saved: Sequence[Path] = (),
) -> None:
    """Write the outputs, and print the depths, any true ones, and the findings."""
    written = write_with(exports_of(result, output), result, output, report, saved)
    if "spectrum" in result.products:
        summary.print_spectrum(result.spectrum, truth)
    print(f"Warnings: {', '.join(codes(result.warnings)) or 'none'}")
    print(f"Wrote {', '.join(map(str, written))}")
    summary.print_findings(result)
