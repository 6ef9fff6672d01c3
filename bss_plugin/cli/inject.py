"""``bss inject``."""

from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from bss_plugin._io.atomic import atomic_write
from bss_plugin.injection import Injection, inject
from bss_plugin.outputs import check_files
from bss_plugin.pipeline.files import paths_in
from bss_plugin.pipeline.processes import cores
from bss_plugin.pipeline.stepfile import parse_assignments
from bss_plugin.writers import leftovers
from bss_plugin.writers.ecsv import ecsv_text, without_formulas

_FILES = ("injection.ecsv", "injection-trials.ecsv")
_MOST_ROWS = 40
# Each score's label, scale, decimals, and its value if the errors are true.
_SCORES = {
    "bias": ("bias/ppm", 1e6, 0, 0),
    "rms_pull": ("rms pull", 1, 2, 1),
    "within_1_sigma": ("% in 1 sigma", 100, 0, 68),
    "within_2_sigma": ("% in 2 sigma", 100, 0, 95),
    "white_rms_pull": ("white rms pull", 1, 2, 1),
    "reduced_chi2": ("chi2/channel", 1, 2, 1),
}


def run(
    step_file: str,
    inputs: Sequence[str],
    planet: Path | None,
    output: Path,
    settings: Sequence[str],
    **options: Any,
) -> None:
    """Run the trials, save their scores and print them."""
    paths, overrides = paths_in(list(inputs)), parse_assignments(settings)
    check_files(output, [*paths, *([planet] if planet else [])], _FILES)
    if options["workers"] is None and options["scheduler"] is None:
        options["workers"] = cores()
    test = inject(
        step_file,
        list(inputs),
        planet=planet,
        overrides=overrides,
        progress=True,
        **options,
    )
    _write(test, output)
    leftovers.clear_drafts(output)
    _print(test)
    print(f"Wrote {', '.join(str(output / name) for name in _FILES)}")


def _write(test: Injection, folder: Path) -> None:
    verdict = {"verdict": test.verdict, "summary": test.summary}
    meta = {**verdict, "overall": dict(test.overall), **test.meta}
    check_files(folder, [], _FILES)  # again, since the trials may have taken hours
    folder.resolve().mkdir(parents=True, exist_ok=True)
    first, second = (atomic_write(folder / name) for name in _FILES)
    with first as channels, second as trials:
        channels.write(ecsv_text(without_formulas(test.channels), meta).encode())
        trials.write(ecsv_text(without_formulas(test.trials), meta).encode())


def _print(test: Injection) -> None:
    put, worth = test.meta["injected"], test.overall["independent_trials"]
    into_residuals = put["into"] == "residuals"
    samples = "samples" if into_residuals else "out-of-event samples"
    text = (
        f"Injected {put['trials']} {put['event']}s of {1e6 * put['depth']:.0f} ppm and "
        f"{put['duration_hours']:.2f} hours, one at a time, into {put['samples']} "
        f"{samples}. They reuse the same noise, and count as {worth:.1f} "
        "independent trials. They have the very shape that is fitted, so this tests "
        "the treatment of noise, and not the limb darkening, the orbit or starspots."
    )
    print(fill(text, 80), end="\n\n")
    if into_residuals:
        _print_caveats(test)
    if len(test.channels) <= _MOST_ROWS:
        names = [name for name in _SCORES if name in test.channels.colnames]
        print("wavelength/um", *(f"{_SCORES[name][0]:>15}" for name in names))
        for row in test.channels:
            print(f"{row['wavelength']:13.4f}", *(_score(row, n) for n in names))
        print()
    print(f"{'All channels':14} {'found':>15} {'ideal':>6}")
    for name, (label, _, _, ideal) in _SCORES.items():
        print(f"{label:14} {_score(test.overall, name)} {ideal:6}")
    counts = [f"{code} ({count})" for code, count in test.meta["warnings"].items()]
    print(f"\nWarnings in the trials: {', '.join(counts) or 'none'}")
    print(fill(f"Verdict: {test.summary}", 80))


def _print_caveats(test: Injection) -> None:
    put = test.meta["injected"]
    text = (
        f"The baseline is too short to hold another {put['event']}, so the fitted one "
        "was divided out, and the trials went into what it leaves, at shifted times. "
        "With white noise and true errors, the rms pull would be about "
        f"{put['variance_kept'] ** 0.5:.2f} or less, and not 1. The test has limits:"
    )
    print(fill(text, 80))
    for caveat in test.meta["caveats"]:
        print(fill(caveat, 80, initial_indent="- ", subsequent_indent="  "))
    print()


def _score(scores: Any, name: str) -> str:
    _, scale, digits, _ = _SCORES[name]
    value, error = scale * scores[name], scale * scores[f"{name}_err"]
    return f"{value:.{digits}f} +- {error:.{digits}f}".rjust(15)
