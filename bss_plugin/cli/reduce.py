"""``bss run``."""

from collections.abc import Sequence
from pathlib import Path

from astropy.table import Table
from numpy.ma import masked

from bss_plugin._io.progress import progress
from bss_plugin._types import Floats
from bss_plugin.data.flags import codes
from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import write_result
from bss_plugin.data.verdict import judge
from bss_plugin.errors import unknown
from bss_plugin.outputs import check_files, check_output, exports_of, write_with
from bss_plugin.pipeline.chain import Chain
from bss_plugin.pipeline.files import paths_in
from bss_plugin.pipeline.stepfile import parse_assignments

_MOST_ROWS = 40


def run(
    step_file: str,
    inputs: Sequence[str],
    planet: Path | None,
    output: Path,
    settings: Sequence[str],
    report: bool,
    save: Sequence[str],
    until: str | None,
) -> None:
    """Check everything, reduce the files, and write the outputs."""
    chain = Chain(step_file, planet=planet, overrides=parse_assignments(settings))
    names = [record["name"] for record in chain.records]
    for name in {*save, *([until] if until else [])}.difference(names):
        raise unknown("step", name, names)
    paths = [*paths_in(list(inputs)), *([planet] if planet else [])]
    check_output(
        output, paths, curves=planet is None or until is not None, report=report
    )
    saved = [output / f"{name}.fits" for name in save]
    check_files(output, paths, [path.name for path in saved])
    stages = ["read", *(names[: names.index(until) + 1] if until else names)]
    with progress("Steps", len(stages)) as advance:
        done = 0
        for name, result in chain.stages(list(inputs)):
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
    """Write the outputs, and print the depths, any true ones, and the verdict."""
    written = write_with(exports_of(result, output), result, output, report, saved)
    if "spectrum" in result.products and len(result.spectrum) <= _MOST_ROWS:
        _print_spectrum(result.spectrum, truth)
    print(f"Warnings: {', '.join(codes(result.warnings)) or 'none'}")
    print(f"Wrote {', '.join(map(str, written))}")
    _print_verdict(result)


def _print_verdict(result: Result) -> None:
    verdict = judge(result)
    print(f"Verdict: {verdict.headline}")
    if "spectrum" in result.products:
        for heading, flags in verdict.groups.items():
            print(f"  {heading}: {', '.join(codes(flags))}")


def _print_spectrum(spectrum: Table, truth: Floats | None) -> None:
    columns = {"depth/ppm": spectrum["depth"], "error/ppm": spectrum["depth_err"]}
    if "event_depth" in spectrum.colnames:
        columns |= {"dip/ppm": spectrum["dip"], "its error": spectrum["dip_err"]}
    for side in ("day", "night") if "dayside" in spectrum.colnames else ():
        columns[f"{side}/ppm"] = spectrum[f"{side}side"]
        columns[f"{side} err"] = spectrum[f"{side}side_err"]
    if truth is not None:
        columns["true/ppm"] = truth
    print("wavelength/um", *(f"{name:>10}" for name in columns))
    for wavelength, *row in zip(spectrum["wavelength"], *columns.values(), strict=True):
        cells = ("--" if value is masked else f"{1e6 * value:.0f}" for value in row)
        print(f"{wavelength:13.4f}", *(f"{cell:>10}" for cell in cells))
