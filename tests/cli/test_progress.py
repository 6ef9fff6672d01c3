"""Progress bars, on a terminal and off it."""

import pytest
from truth import observe

from bss_plugin._io.progress import no_progress, progress


@pytest.fixture
def terminal(monkeypatch):
    for name, value in {"FORCE_COLOR": "1", "TERM": "xterm"}.items():
        monkeypatch.setenv(name, value)


def test_an_inner_bar_stands_below_the_outer_unless_hidden(terminal, capsys):
    outer, inner = progress("Outer", 2), progress("Inner [order 1]", 3)
    with outer, inner, no_progress(), progress("Hidden", 4) as advance:
        advance()
    drawn = capsys.readouterr().err
    assert drawn.split("Inner [order 1]")[0].splitlines()[-2].count("Outer")
    assert "Hidden" not in drawn


def test_a_run_shows_its_steps_only_on_a_terminal(bss, tmp_path, request):
    observe(channels=4, samples=50)[0].write(tmp_path / "a.ecsv")
    command = "run spectroscopy a.ecsv --until bin --no-report"
    status, _, log = bss(f"{command} -o plain")
    assert (status, "Steps" in log) == (0, False)
    request.getfixturevalue("terminal")
    status, printed, log = bss(f"{command} -o shown")
    assert (status, "Steps" in log, "Steps" in printed) == (0, True, False)
    assert "Running bin" in log
