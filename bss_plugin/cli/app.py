"""The commands and their options. All real work is imported when it is needed."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import bss_plugin
from bss_plugin.cli import terminal
from bss_plugin.errors import OUT_OF_MEMORY, InputError

app = typer.Typer(
    help="Transit and eclipse spectra by blind source separation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StepFile = Annotated[
    str, typer.Argument(help="A step file's path, or a shipped one's name.")
]
Inputs = Annotated[
    list[str], typer.Argument(help="The observation's files, folders or patterns.")
]
PlanetFile = Annotated[
    Path | None,
    typer.Option(
        "--planet", help="The planet's TOML file, or its Exoplanet Archive CSV."
    ),
]
Output = Annotated[Path, typer.Option("--output", "-o", help="The folder to write to.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="STEP.PARAMETER=VALUE",
        help="Change a setting; may be repeated.",
    ),
]
Report = Annotated[bool, typer.Option(help="Whether to write report.html.")]
Workers = Annotated[
    int | None, typer.Option(help="How many local processes; else one a core.")
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers."),
]


def _version(wanted: bool) -> None:
    if wanted:
        print(bss_plugin.__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    pass


@app.command()
def run(
    step_file: Annotated[
        str,
        typer.Argument(
            metavar="STEP_FILE_OR_INPUT",
            help="A step file's path, or a shipped one's name. If you begin with an "
            "input instead, a step file is chosen to suit it.",
        ),
    ],
    inputs: Annotated[
        list[str] | None,
        typer.Argument(help="The observation's files, folders or patterns."),
    ] = None,
    output: Output = Path("out"),
    planet: PlanetFile = None,
    settings: Settings = None,
    report: Report = True,
    save: Annotated[
        list[str] | None,
        typer.Option(
            metavar="STEP",
            help="Also write STEP.fits, from which a later run can go on.",
        ),
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="STEP", help="Stop after this step.")
    ] = None,
) -> None:
    """Reduce an observation, and print its depths and a verdict."""
    from bss_plugin.cli import reduce

    words = [step_file, *(inputs or [])]
    reduce.run(words, planet, output, settings or [], report, save or [], until)


@app.command()
def report(
    result: Annotated[Path, typer.Argument(help="A result.fits, or a saved step.")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="A folder or an .html file; else beside the result."
        ),
    ] = None,
    pdf: Annotated[
        bool, typer.Option("--pdf", help="Save each figure as PDF, not the page.")
    ] = False,
) -> None:
    """Draw a saved result's report again, or save its figures."""
    from bss_plugin.cli.report import run

    raise typer.Exit(0 if run(result, output, pdf) else 1)


@app.command()
def inspect(
    inputs: Inputs,
    settings: Settings = None,
    planet: PlanetFile = None,
    step_file: Annotated[
        str | None,
        typer.Option(help="Check with this step file; else one is chosen."),
    ] = None,
) -> None:
    """Say what the files hold, and whether they are ready to be fitted.

    With --planet, also show where the event falls in the data and which columns are
    unused, and exit with status 1 if the input is not ready.
    """
    from bss_plugin.cli import inspect

    raise typer.Exit(0 if inspect.run(inputs, settings or [], planet, step_file) else 1)


@app.command()
def inject(
    step_file: StepFile,
    inputs: Inputs,
    output: Output = Path("out"),
    planet: PlanetFile = None,
    settings: Settings = None,
    trials: Annotated[int, typer.Option(help="How many events to inject.")] = 40,
    depth: Annotated[
        float | None,
        typer.Option(
            metavar="PPM", help="Their depth; else rp_rs squared, or 1000 for eclipses."
        ),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(
            metavar="HOURS", help="Their length; else the planet's, or what fits."
        ),
    ] = None,
    seed: Annotated[int, typer.Option(help="Seeds the times of the events.")] = 0,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Test the errors: recover known events put into the out-of-event data."""
    from bss_plugin.cli import inject

    inject.run(
        step_file,
        inputs,
        planet,
        output,
        settings or [],
        trials=trials,
        depth_ppm=depth,
        duration=duration,
        seed=seed,
        workers=workers,
        scheduler=scheduler,
    )


@app.command()
def batch(
    manifest: Annotated[Path, typer.Argument(help="A TOML file that lists targets.")],
    output: Output = Path("out"),
    workers: Workers = None,
    scheduler: Scheduler = None,
    report: Report = True,
) -> None:
    """Reduce many targets in parallel, skipping those already done."""
    from bss_plugin.cli import batch

    raise typer.Exit(
        0 if batch.run(manifest, output, workers, scheduler, report) else 1
    )


@app.command()
def demo(output: Output = Path("out"), report: Report = True) -> None:
    """Simulate an observation, reduce it, and compare the depths with the truth."""
    from bss_plugin.cli.demo import demo

    demo(output, report)


@app.command()
def steps(
    name: Annotated[
        str | None, typer.Argument(help="A step, reader or step file.")
    ] = None,
) -> None:
    """List the steps, readers, separators and step files, or describe one."""
    from bss_plugin.cli import catalogue

    print(catalogue.overview() if name is None else catalogue.describe(name))


def main() -> None:
    """Run the command line; any failure ends in one message and exit status 1."""
    with terminal.attached():
        try:
            app(prog_name="bss")
        except (InputError, OSError) as error:
            message = str(error)
        except MemoryError:
            message = OUT_OF_MEMORY
        except Exception as error:
            message = terminal.unexpected(error)
        else:
            return
        print(f"Error: {message}", file=sys.stderr)
    sys.exit(1)
