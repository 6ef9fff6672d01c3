"""The table with which a batch ends."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Self

from astropy.table import Column, Table

from bss_plugin._io.atomic import atomic_write
from bss_plugin.batches.folders import SUMMARY, new_draft
from bss_plugin.batches.record import Findings
from bss_plugin.errors import InputError
from bss_plugin.writers.ecsv import ecsv_text, without_formulas

_COLUMNS = {
    "name": "The target's name in the manifest",
    "status": "done, skipped (done before, and still current) or failed",
    "white_depth": "Weighted mean depth, as a fraction; NaN if there is no spectrum",
    "white_depth_err": "Its standard error, from the full covariance",
    "channels": "How many channels the spectrum has",
    "warnings": "The codes of the warnings, between commas",
    "message": "Why it failed, and what became of an earlier result",
    "folder": "Its outputs, counted from this file; empty if it failed",
}


@dataclass(frozen=True)
class Outcome:
    """What became of one target."""

    status: Literal["done", "skipped", "failed"]
    findings: Findings = field(default_factory=Findings)
    message: str = ""

    @classmethod
    def failure(cls, error: BaseException, remark: str) -> Self:
        """Describe an error, and add a remark on any earlier result."""
        cause = str(error)
        if isinstance(error, OSError):
            cause = f"{cause}. Check the path, its permissions and the free space."
        elif not isinstance(error, InputError):
            cause = (
                f"Unexpected {type(error).__name__}: {cause}. For the traceback, give "
                "this target to `bss run`."
            )
        return cls("failed", message=f"{cause} {remark}")


def write_summary(outcomes: Mapping[str, Outcome], output: Path) -> Table:
    """Tabulate the outcomes, a row a target, and save the table."""
    table = Table(
        rows=[_row(name, outcome) for name, outcome in outcomes.items()],
        names=list(_COLUMNS),
        descriptions=list(_COLUMNS.values()),
    )
    shown = table.copy()
    # An apostrophe would spoil a path, which "./" guards as well.
    shown["folder"] = Column(
        [f"./{p}" if p.startswith(tuple("=+-@")) else p for p in table["folder"]],
        description=_COLUMNS["folder"],
    )
    # By way of a draft, so that the next run knows what a killed one left behind.
    with atomic_write(draft := new_draft(output) / SUMMARY) as stream:
        stream.write(ecsv_text(without_formulas(shown), {}).encode())
    draft.replace(output / SUMMARY)
    return table


def one_line(text: str) -> str:
    """Spell out control characters, which would break a row or act on a terminal."""
    words = " ".join(text.split())
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in words)


def _row(name: str, outcome: Outcome) -> tuple[object, ...]:
    found = outcome.findings
    return (
        name,
        outcome.status,
        math.nan if found.white_depth is None else found.white_depth,
        math.nan if found.white_depth_err is None else found.white_depth_err,
        found.channels,
        one_line(",".join(found.warnings)),
        one_line(outcome.message),
        "" if outcome.status == "failed" else name,
    )
