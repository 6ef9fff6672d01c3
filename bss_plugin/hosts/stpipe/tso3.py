"""A hook that reduces the whole series inside jwst's ``calwebb_tso3``."""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from stpipe import Step

from bss_plugin._io.atomic import atomic_write
from bss_plugin.data.flags import codes
from bss_plugin.data.result import Result
from bss_plugin.errors import InputError
from bss_plugin.hosts.stpipe.offline import Offline
from bss_plugin.outputs import check_output, exports_of, write_with
from bss_plugin.pipeline import stepfile
from bss_plugin.pipeline.chain import Chain

# A jwst pipeline shows only its own loggers, of which stpipe is one.
log = logging.getLogger("stpipe.bss_plugin")

_FAILED = "FAILED.txt"
_NOTICE = "bss_plugin FAILED:"  # how that file begins


class Hook(Offline, Step):
    """Reduce the spectra that ``calwebb_tso3`` is about to save as its x1dints.

    Name this class, with no brackets, in ``white_light``'s ``pre_hooks``. The step file
    is ``$BSS_STEP_FILE``, ``bss.toml`` or the shipped ``jwst``. The planet is
    ``$BSS_PLANET``, the step file's or ``planet.toml``. Files are looked for beside the
    association, then in the working directory. Outputs go to ``<product>_bss`` in the
    pipeline's output folder.
    """

    class_alias = "bss_tso3_hook"
    spec = """
    output_ext = string(default='.fits')
    """

    def process(self, model: Any) -> None:
        """Write the outputs, or log why not: an exception would end the pipeline."""
        product = None
        try:
            product = self._product(model)
            _reduce(model, product, Path(self.input_dir))
        except InputError as error:
            _fail(str(error), product)
        except (OSError, MemoryError) as error:
            _fail(f"{error!r}. Check memory, disk space and permissions.", product)
        except Exception as error:
            log.exception("Unexpected error")
            _fail(f"{error!r}. Please report this, with the log.", product)

    def _product(self, model: Any) -> Path:
        """Name the x1dints that the pipeline will write."""
        pipeline = getattr(self.parent, "parent", None)
        aliases = [getattr(s, "class_alias", None) for s in (pipeline, self.parent)]
        if (
            pipeline is None
            or aliases != ["calwebb_tso3", "white_light"]
            or not hasattr(model, "spec")
        ):
            raise InputError(
                "The hook cannot see the whole series and its output folder from here. "
                f"Write {__name__}.Hook, with no brackets, in the pre_hooks of "
                "calwebb_tso3's white_light step."
            )
        return Path(pipeline.make_output_path(suffix="x1dints")).resolve()


def _folder(product: Path) -> Path:
    return product.with_name(f"{product.stem.removesuffix('_x1dints')}_bss")


def _found(name: str, beside: Path) -> Path | None:
    return next((p for p in (beside / name, Path(name)) if p.is_file()), None)


def _chain(beside: Path) -> Chain:
    steps = os.environ.get("BSS_STEP_FILE") or _found("bss.toml", beside) or "jwst"
    named = os.environ.get("BSS_PLANET")
    planet = named or _found("planet.toml", beside)
    if not named and stepfile.load(steps).planet is not None:
        if planet:
            log.warning("%s is not used, since %s has a [planet].", planet, steps)
        planet = None
    elif planet is None:
        log.warning(
            "No planet was found, so no depths are fitted. Put planet.toml beside the "
            "association, or set BSS_PLANET."
        )
    log.info("Step file: %s. Planet file: %s.", steps, planet or "none")
    return Chain(steps, planet=planet)


def _reduce(model: Any, product: Path, beside: Path) -> None:
    """Run the chain on a copy of the product, which is itself not yet on disk."""
    chain, folder = _chain(beside), _folder(product)
    check_output(folder, [product])
    product.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".bss-", dir=product.parent) as scratch:
        copy = Path(scratch, product.name)
        with model.copy() as twin:  # saving changes a model's metadata
            twin.save(copy)
        with _relayed(str(copy), str(product)):
            result = _write(chain.run(copy), copy, product)
    if _is_our_notice(folder / _FAILED):
        (folder / _FAILED).unlink()
    doubts = codes(result.warnings)
    log.info("Wrote %s. Warnings: %s", folder, ", ".join(doubts) or "none")


def _write(result: Result, copy: Path, product: Path) -> Result:
    """Write the outputs, so that they name the product and not its copy."""
    folder = _folder(product)
    flags = tuple(
        replace(flag, message=flag.message.replace(str(copy), str(product)))
        for flag in result.flags
    )
    # Exports read their headers from the copy.
    exports = exports_of(replace(result, flags=flags), folder)
    named = replace(result, flags=flags, meta={**result.meta, "inputs": [str(product)]})
    write_with(exports, named, folder, report=True)
    return named


class _Relay(logging.Handler):
    def __init__(self, old: str, new: str) -> None:
        super().__init__()
        self._names = old, new

    def emit(self, record: logging.LogRecord) -> None:
        log.log(record.levelno, "%s", self.format(record).replace(*self._names))


@contextmanager
def _relayed(old: str, new: str) -> Iterator[None]:
    """Pass our messages to the host's log, and rename a file in them and in errors."""
    ours, relay = logging.getLogger("bss_plugin"), _Relay(old, new)
    level, propagate = ours.level, ours.propagate
    ours.addHandler(relay)
    ours.setLevel(log.getEffectiveLevel())
    ours.propagate = False
    try:
        yield
    except InputError as error:
        raise InputError(str(error).replace(old, new)) from None
    finally:
        ours.removeHandler(relay)
        ours.setLevel(level)
        ours.propagate = propagate


def _is_our_notice(path: Path) -> bool:
    return path.is_file() and path.read_bytes().startswith(_NOTICE.encode())


def _fail(cause: str, product: Path | None) -> None:
    text = f"{_NOTICE} {cause} The pipeline's own products are not affected."
    if product is not None:
        folder = _folder(product)
        text += (
            f" To try again without the pipeline, give {product} to `bss run`. Do not "
            f"use results in {folder}: they are incomplete or from an earlier run."
        )
        with suppress(OSError, InputError):  # the folder may be the very cause
            folder.mkdir(parents=True, exist_ok=True)
            if not os.path.lexists(path := folder / _FAILED) or _is_our_notice(path):
                with atomic_write(path) as stream:
                    stream.write(f"{text}\n".encode(errors="backslashreplace"))
    log.error("%s", text)
