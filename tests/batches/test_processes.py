"""Local worker processes, which need nothing but the standard library."""

import os
import signal
import sys
from functools import partial

import guides
import pytest
from astropy.table import Table
from threadpoolctl import threadpool_info
from truth import observe

import bss_plugin
from bss_plugin.pipeline import processes
from bss_plugin.pipeline.pool import Pool

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _without_dask(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask", None)
    monkeypatch.setitem(sys.modules, "distributed", None)


class AwkwardError(Exception):
    def __init__(self, one, two):
        super().__init__(f"{one} and {two}")


def raise_awkward():
    raise AwkwardError(1, 2)


def threads():
    import scipy.linalg  # noqa: F401 (loads another BLAS in the middle of the task)

    return {library["num_threads"] for library in threadpool_info()}


def die_once(mark):
    if not mark.exists():
        mark.touch()
        os._exit(1)
    return "survived"


def test_workers_use_one_thread_and_outlast_deaths_and_errors(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(sys.path))
    tasks = [threads, raise_awkward, partial(die_once, tmp_path / "mark")]
    found = dict(Pool(2).outcomes(tasks))
    assert (found[0], found[2]) == ({1}, "survived")
    assert str(found[1].error) == "AwkwardError: 1 and 2"
    assert "raise_awkward" in found[1].trace


def test_a_container_s_quota_limits_the_cores(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(processes, "_QUOTA", tmp_path / "cpu.max")
    for text, expected in [("250000 100000", 3), ("max 100000", 64)]:
        (tmp_path / "cpu.max").write_text(text)
        assert processes.cores() == expected


def test_a_script_without_the_main_guard_is_told_of_it(survey):
    script = survey.folder / "script.py"
    script.write_text(
        "from bss_plugin.pipeline.pool import Pool; list(Pool(2).outcomes([int]))"
    )
    process = survey.start(script)
    assert process.wait(180) == 1
    assert "__main__" in survey.log(process).splitlines()[-1]


def test_a_target_that_always_kills_its_worker_fails_alone(survey, trap):
    survey.write(
        {"a": 'set.trap.action = "die"', "b": "", "c": 'set.trap.action = "raise"'}
    )
    table = bss_plugin.batch(survey.manifest, survey.out, workers=2, report=False)
    assert list(table["status"]) == ["failed", "done", "failed"]
    assert "worker died each time" in table["message"][0]
    assert "Unexpected ZeroDivisionError" in table["message"][2]
    assert survey.listing() == ["b", "summary.ecsv"]

    serial = survey.folder / "serial"
    bss_plugin.batch(survey.write({"b": ""}), serial, workers=1, report=False)
    ours, theirs = (folder / "b/result.fits" for folder in (survey.out, serial))
    assert ours.read_bytes() == theirs.read_bytes()


def test_local_workers_open_no_port_and_stop_at_an_interrupt(survey, trap):
    psutil = pytest.importorskip("psutil")
    mark = survey.folder / "mark"
    survey.write({"a": f'set.trap = {{action = "wait", mark = "{mark}"}}'})
    code = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler);"
        "from bss_plugin.cli import main; main()"
    )
    process = survey.start("-c", code, "batch", "survey.toml", "--no-report")
    survey.wait_for(mark, process)
    family = [parent := psutil.Process(process.pid), *parent.children(recursive=True)]
    assert int(mark.read_text()) in [member.pid for member in family[1:]]
    listening = [
        c for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN
    ]
    assert not listening
    os.killpg(process.pid, signal.SIGINT)  # as Ctrl-C does
    assert process.wait(180) != 0
    assert "Traceback" not in survey.log(process)
    assert not psutil.pid_exists(int(mark.read_text()))
    assert survey.listing() == []


def test_injection_in_local_processes_equals_serial(survey, bss):
    observe(channels=4)[0].write(survey.folder / "long.ecsv")
    command = "inject steps.toml long.ecsv --planet planet.toml --trials 5"
    command += " --set clean.sigma=6"
    assert (
        bss(f"{command} -o one --workers 1")[0]
        == bss(f"{command} -o two --workers 2")[0]
        == 0
    )
    for name in ("injection.ecsv", "injection-trials.ecsv"):
        one, two = (survey.folder / folder / name for folder in ("one", "two"))
        assert one.read_bytes() == two.read_bytes()


def test_the_guide(survey):
    survey.manifest.write_text(guides.blocks("batch.md", "toml")[0])
    (survey.folder / "visit2").mkdir()
    for seed, name in enumerate(["visit1.ecsv", "visit2/curves.ecsv"]):
        observe(seed, channels=12, samples=150)[0].write(survey.folder / name)
    assert "2 done, 0 skipped, 0 failed" in guides.run("batch.md", survey.folder)
    assert list(Table.read(survey.out / "summary.ecsv")["channels"]) == [4, 6]
    assert (survey.out / "visit 2/report.html").exists()
