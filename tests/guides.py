"""The commands in the manual, for tests to run."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

DOCS = Path(__file__).resolve().parent.parent / "docs"


def fenced(page):
    """Give the language and the text of each of a page's blocks.

    Here and below, a page such as ``jwst.md#Images`` stands for one of its sections.
    """
    name, _, heading = page.partition("#")
    text = (DOCS / name).read_text(encoding="utf-8")
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return re.findall(r"^```([^\n]*)\n(.*?)^```$", text, re.M | re.S)


def blocks(page, language):
    return [text for kind, text in fenced(page) if kind == language]


def follow(page, bss, **names):
    """Run a page's sh and python blocks in order, in this process, with no reports.

    ``bss`` is the fixture, and the working directory must be its folder. ``names``
    are the reader's own variables. Gives those that the python blocks leave.
    """
    for language, text in fenced(page):
        if language == "python":
            exec(compile(text, page, "exec"), names)
        elif language == "sh":
            for line in text.splitlines():
                status, _, log = bss(_arguments(line))
                assert status == 0, f"{line}\n{log}"
    return names


def _arguments(line):
    """Expand a ``bss`` command's patterns as a shell would."""
    program, *words = shlex.split(line, comments=True)
    assert program == "bss", f"{line!r} needs a shell: use run"
    found = [sorted(Path().glob(word)) if "*" in word else [word] for word in words]
    assert all(found), f"a pattern in {line!r} matches nothing"
    brief = ["--no-report"] if words[0] in ("run", "demo", "batch") else []
    return shlex.join([str(word) for group in found for word in group] + brief)


def run(page, cwd, env=None):
    """Run a page's sh blocks in order, and give what they printed."""
    script = "\n".join(blocks(page, "sh"))
    assert script, f"{page} has no commands"
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-euc", script],
        cwd=cwd,
        env={**os.environ, "PATH": path, "OMP_NUM_THREADS": "1", **(env or {})},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    return done.stdout
