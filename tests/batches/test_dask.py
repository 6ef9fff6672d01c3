"""Real Dask schedulers and worker processes, all on loopback."""

import json
import socket

import numpy as np
import pytest
from astropy.table import Table
from truth import PLANET, observe

import bss_plugin
from bss_plugin import InputError
from bss_plugin.pipeline.pool import Pool

pytestmark = pytest.mark.slow

pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

BATCH = ["-m", "bss_plugin", "batch", "survey.toml", "--no-report"]


def assert_equal_to_serial(survey, names):
    serial = survey.folder / "serial"
    bss_plugin.batch(survey.manifest, serial, workers=1, report=False)
    for name in names:
        for file in ("result.fits", "spectrum.ecsv", "covariance.txt"):
            ours, theirs = (folder / name / file for folder in (survey.out, serial))
            assert ours.read_bytes() == theirs.read_bytes()


def test_a_worker_killed_part_way_loses_no_result(survey, trap, monkeypatch):
    file, mark = survey.folder / "scheduler.json", survey.folder / "mark"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--scheduler-file", file]
    common += ["--dashboard-address", "127.0.0.1:0"]
    scheduler = survey.start(
        "-m", "distributed.cli.dask_scheduler", "--port=0", *common
    )
    survey.wait_for(file, scheduler)
    options = ["--nthreads=1", "--no-nanny", "--local-directory", survey.folder]
    workers = [
        survey.start("-m", "distributed.cli.dask_worker", *options, *common)
        for _ in range(2)
    ]
    address = json.loads(file.read_text())["address"]
    with Pool(scheduler=address).client() as client:
        client.wait_for_workers(2, timeout=180)

    steps = ["bin", "trap", "clean", "separate", "classify", "correct", "fit"]
    (survey.folder / "steps.toml").write_text(
        f'steps = {steps}\nseparate.event = "remove"'
    )
    wait = f'set.trap = {{action = "wait", mark = "{mark}"}}'
    survey.write({"a": "", "b": "", "c": wait, "d": ""})
    process = survey.start(*BATCH, "--scheduler", address)
    survey.wait_for(mark, process)
    [victim] = [worker for worker in workers if worker.pid == int(mark.read_text())]
    victim.kill()
    assert process.wait(180) == 0, survey.log(process)
    assert list(Table.read(survey.out / "summary.ecsv")["status"]) == ["done"] * 4
    assert survey.listing() == [*"abcd", "summary.ecsv"]
    assert_equal_to_serial(survey, "abcd")

    # The scheduler is left running, and takes injection trials too.
    table, options = observe(channels=4)[0], {"planet": PLANET, "trials": 2}
    here = bss_plugin.inject("spectroscopy", table, **options)
    there = bss_plugin.inject("spectroscopy", table, **options, scheduler=address)
    np.testing.assert_array_equal(there.trials.as_array(), here.trials.as_array())

    # Its loss ends a batch with one message, and what is done stays.
    mark.unlink()
    (survey.out / "c/result.fits").unlink()
    monkeypatch.setenv("DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT", "3s")
    process = survey.start(*BATCH, "--scheduler", address)
    survey.wait_for(mark, process)
    scheduler.kill()
    assert process.wait(180) == 1
    assert "scheduler no longer answers" in survey.log(process)
    assert "Traceback" not in survey.log(process)
    assert survey.listing() == [*"abd", "stale"]


def test_a_scheduler_that_does_not_answer_is_explained(survey):
    survey.write({"a": ""})
    brief = {"distributed.comm.timeouts.connect": "0.2s"}
    with socket.socket() as closed, dask.config.set(brief):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            bss_plugin.batch(survey.manifest, survey.out, scheduler=address)
