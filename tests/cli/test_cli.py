import numpy as np
import pytest
from astropy.table import Table
from truth import PLANET, observe

import bss_plugin


@pytest.fixture
def files(tmp_path):
    observe()[0].write(tmp_path / "curves.ecsv")
    (tmp_path / "planet.toml").write_text(
        "\n".join(f"{k} = {v}" for k, v in PLANET.items())
    )
    return tmp_path


@pytest.mark.slow
def test_run_writes_the_three_outputs(bss, files):
    status, _, log = bss(
        "run paper-filter curves.ecsv --planet planet.toml -o out --set bin.count=4"
    )
    assert status == 0
    assert "leaks into the depths" in log
    assert "leaks into the depths" in (files / "out/report.html").read_text(
        encoding="utf-8"
    )
    saved = bss_plugin.read_result(files / "out/result.fits")
    assert len(saved.spectrum) == 4
    np.testing.assert_array_equal(
        Table.read(files / "out/spectrum.ecsv")["depth"], saved.spectrum["depth"]
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("run paper-filter absent.ecsv", "absent.ecsv: no such file"),
        ("run paper-filter curves.ecsv --planet absent.toml", "absent.toml"),
        (
            "run paper-filter curves.ecsv --planet curves.ecsv",
            "curves.ecsv: not valid TOML",
        ),
        ("run paper-filter curves.ecsv --set bin.count", "step.parameter=value"),
        (
            "run paper-filter curves.ecsv --set bin.count=1",
            "curves.ecsv: separate: There is only one",
        ),
        ("run paper-filter curves.ecsv -o curves.ecsv", "curves.ecsv"),
        ("steps fitt", "Did you mean 'fit'"),
    ],
)
def test_bad_input_ends_in_one_message(bss, files, command, message):
    status, _, log = bss(command)
    assert status == 1
    assert message in log.splitlines()[-1]
    assert not list(files.glob("out/*"))


def test_steps_lists_and_describes(bss):
    assert all(
        name in bss("steps")[1] for name in ("paper-filter", "classify", "multicombi")
    )
    assert "classify.alpha = 0.05\n    Significance level" in bss("steps classify")[1]


@pytest.mark.slow
def test_demo_prints_depths_beside_the_truth(bss, tmp_path):
    status, printed, _ = bss("demo -o out --no-report")
    rows = np.array(
        [line.split() for line in printed.splitlines() if line.lstrip()[0].isdigit()],
        float,
    )
    assert status == 0
    assert len(rows) > 5
    assert np.all(np.abs(rows[:, 1] - rows[:, 3]) < 3.5 * rows[:, 2])
    assert np.median(rows[:, 2]) < 0.3 * 800  # the height of the water band
    band, beside = abs(rows[:, 0] - 1.42) < 0.05, abs(rows[:, 0] - 1.42) > 0.14
    contrast = band / band.sum() - beside / beside.sum()
    covariance = bss_plugin.read_result(tmp_path / "out" / "result.fits").covariance
    error = 1e6 * np.sqrt(contrast @ covariance @ contrast)
    assert contrast @ rows[:, 1] > 5 * error
    assert abs(contrast @ (rows[:, 1] - rows[:, 3])) < 3 * error
    assert len(list((tmp_path / "out" / "frames").glob("*_flt.fits"))) > 100
