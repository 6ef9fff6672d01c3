import guides
import numpy as np
import pytest
from astropy.time import Time
from mission_files import write_community
from truth import PLANET, curve

from bss_plugin import InputError

lk = pytest.importorskip("lightkurve")

from bss_plugin.hosts.lightkurve import BssCorrector  # noqa: E402


@pytest.fixture
def spotted():
    time = PLANET["t0"] - 1 + np.arange(0, 20, 2 / 1440)
    model = curve(time, 2e-3)
    noise = 3e-4 * np.random.default_rng(0).normal(size=len(time))
    flux = 500 * model * (1 + 0.01 * np.sin(2 * time) + noise)
    flux[100] = np.nan
    stamps = Time(time, format="jd", scale="tdb")
    return lk.LightCurve(time=stamps, flux=flux, flux_err=0.15 + 0 * flux), model


@pytest.mark.slow
def test_the_guide_corrects_a_light_curve(spotted, tmp_path, monkeypatch):
    original, model = spotted
    monkeypatch.chdir(tmp_path)
    (tmp_path / "planet.toml").write_text(
        "\n".join(f"{k} = {v}" for k, v in PLANET.items())
    )
    names = {"curve": original}
    exec(guides.blocks("photometry-inputs.md", "python")[0], names)
    corrector, ratio = names["corrector"], names["flat"].flux.value / model
    assert isinstance(corrector, lk.correctors.corrector.Corrector)
    assert np.isnan(ratio[100]) and np.isnan(ratio).sum() < 5
    assert np.nanmean(ratio) == pytest.approx(500, rel=0.01)
    assert np.nanstd(ratio) / 500 < 3.2e-4
    row = corrector.result.spectrum[0]
    assert abs(row["depth"] - 2e-3) < 3 * row["depth_err"]
    assert [len(axes.lines) for axes in corrector.diagnose()] == [2, 2]
    assert 0 <= corrector.compute_overfit_metric(n_samples=1) <= 1


@pytest.mark.slow
def test_masks_and_misuse(spotted):
    original = spotted[0][:5000]
    corrector = BssCorrector(original, PLANET)
    with pytest.raises(InputError, match="Call correct"):
        corrector.diagnose()
    with pytest.raises(InputError, match="5000 booleans"):
        corrector.correct([True])
    mask = np.arange(5000) % 500 > 9
    assert np.isnan(corrector.correct(mask).flux.value[~mask]).all()
    with pytest.raises(InputError, match="Cannot correct a list"):
        BssCorrector([original])


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:::lightkurve", "ignore:::astropy")
@pytest.mark.parametrize(("pipeline", "power"), [("CDIPS", 2), ("TASOC", 1)])
def test_magnitudes_and_ppm_come_back_as_relative_flux(tmp_path, pipeline, power):
    time = 1470 + np.arange(0, 10, 1 / 48)
    planet = {**PLANET, "t0": 2458471.0}
    model = curve(time + 2457000, 0.01, planet)
    flux = model + 1e-4 * np.random.default_rng(0).normal(size=len(time))
    good = np.zeros(len(time), bool)
    path = write_community(tmp_path / "a.fits", pipeline, time, flux, good, good)
    corrected = BssCorrector(lk.read(path), planet).correct()
    assert corrected.flux.unit == corrected.flux_err.unit == ""
    assert np.nanstd(corrected.flux.value - model**power) < 3e-4
    assert np.nanmedian(corrected.flux.value) == pytest.approx(1, abs=1e-4)


def test_a_real_pixel_file(real_data):
    (path,) = real_data.glob("archive/kepler/kplr006922244*")
    planet = {"period": 3.522498429, "t0": 2454954.1194228, "duration": 3.198}
    corrector = BssCorrector(lk.read(path), planet)
    flux = corrector.correct().flux.value
    assert len(flux) == len(corrector.original_lc) and np.isfinite(flux).mean() > 0.98
    assert 1 - np.nanpercentile(flux, 1) / np.nanmedian(flux) == pytest.approx(
        9e-3, rel=0.1
    )
