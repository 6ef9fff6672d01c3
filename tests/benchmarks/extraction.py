"""Extraction: noise against theory and the box, speed against specreduce, memory."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import astropy.units as u
import numpy as np
from astropy.table import Table
from threadpoolctl import threadpool_limits

from bss_plugin.data.frames import Block, Frames
from bss_plugin.simulate.hstvisit import PLANET
from bss_plugin.simulate.jwst import jwst_scene, write_jwst
from bss_plugin.simulate.scene import Scene, detect
from bss_plugin.steps import extract

READ = 10.0


def scene(count, columns, counts):
    x, phase = np.linspace(-1, 1, columns), np.linspace(-1, 1, count)
    return Scene(
        planet=PLANET,
        time=PLANET.t0 + 0.12 * phase,
        exposure=0.24 * 86400 / count * 0.9,
        wavelength=3.3 + 0.45 * x,
        depth=np.full(columns, 0.02),
        counts=counts * (1 - 0.3 * np.sin(np.arange(columns) / 5) ** 8),
        trace=15.3 + 1.5 * x + x**2,
        rows=32,
        width=1.0,
        dx=0 * phase,
        dy=0.2 * np.cos(3 * phase),
    )


def noise():
    print(
        "| Electrons a column | Optimal | Best box | Default box |\n|---|---|---|---|"
    )
    for counts in (300, 3000, 100_000):
        made = scene(200, 256, counts)
        light = made.images()
        shares = light / made.spectra()[:, None]
        least = 1 / np.sum(shares**2 / (light + READ**2), axis=1)
        frames = Frames.from_arrays(
            made.time,
            detect(light, np.random.default_rng(0), read_noise=READ),
            wavelength=made.wavelength,
            meta={"gain": 1.0, "read_noise": READ},
        )
        ratios = []
        for settings in [{}] + [
            {"method": "box", "aperture": n} for n in (None, 2, 3, 4)
        ]:
            flux = extract(frames, background="frame", **settings).spectra.flux.value
            flux = flux * (made.spectra().mean(axis=0) / flux.mean(axis=0))
            misfit = (flux - made.spectra()) ** 2 / least
            ratios.append(misfit.sum() / (misfit.size - len(made.counts)))
        print(
            f"| {counts} | {ratios[0]:.3f} | {min(ratios[1:]):.3f} | {ratios[1]:.3f} |"
        )


def speed(count=2000, rounds=5):
    from specreduce.extract import HorneExtract
    from specreduce.tracing import ArrayTrace

    made = scene(50, 2048, 2e4)
    cube = detect(made.images(), np.random.default_rng(0), read_noise=READ, hits=1e-4)
    cube = cube.astype(np.float32)
    variance = np.abs(cube) + READ**2
    frames = Frames(
        np.arange(count) / 1e4,
        cube.shape[1:],
        lambda index: Block(cube[index % 50], variance[index % 50]),
        made.wavelength,
    )
    extract(frames.cut(np.arange(count) < 1))  # for the imports

    def ours():
        start = time.process_time()
        extract(frames)
        return (time.process_time() - start) / count

    def theirs(profile):
        times = []
        for image, stated in zip(cube[:5] * u.DN, variance, strict=False):
            start = time.process_time()
            trace = ArrayTrace(image, made.trace)
            HorneExtract(
                image, trace, variance=stated, unit=u.DN, spatial_profile=profile
            )()
            times.append(time.process_time() - start)
        return np.median(times)

    # A shared core's speed wanders, so the three take turns.
    with threadpool_limits(1):
        times = np.array(
            [
                [ours(), theirs("interpolated_profile"), theirs("gaussian")]
                for _ in range(rounds)
            ]
        )
    names = [f"`extract`, {count} frames, with set-up"]
    names += ["specreduce, interpolated profile", "specreduce, Gaussian profile"]
    print("\n| Extraction | CPU ms a frame | Over ours | Range |\n|---|---|---|---|")
    for name, own, ratio in zip(names, times.T, times.T / times[:, 0], strict=True):
        print(
            f"| {name} | {1e3 * np.median(own):.2f} | {np.median(ratio):.0f} | "
            f"{ratio.min():.0f} to {ratio.max():.0f} |"
        )


def memory(integrations=2600):
    planet = "[planet]\n" + "".join(
        f"{key} = {getattr(jwst_scene().planet, key)}\n"
        for key in ("period", "t0", "a_rs", "inc", "rp_rs")
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "planet.toml").write_text(planet + "limb_darkening = [0.1, 0.15]\n")
        # A child starts with its parent's peak, so another process writes the files.
        with ProcessPoolExecutor(1) as pool:
            paths = pool.submit(write_series, folder, integrations).result()
        size = sum(path.stat().st_size for path in paths)
        command = [sys.executable, "-m", "bss_plugin", "run", "jwst", *paths]
        child = subprocess.Popen(
            [*command, "--planet", "planet.toml", "-o", "out"],
            cwd=folder,
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit("bss run failed")
        table = Table.read(folder / "out" / "spectrum.ecsv")
    truth = jwst_scene(columns=2048)
    depth = np.interp(table["wavelength"], truth.wavelength, truth.depth)
    pull = (table["depth"] - depth) / table["depth_err"]
    peak = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
    print("\n| Input GB | Peak MB | CPU s | Depth error / sigma: mean | rms |")
    print("|---|---|---|---|---|")
    print(
        f"| {size / 1e9:.2f} | {peak:.0f} | {usage.ru_utime + usage.ru_stime:.0f} | "
        f"{pull.mean():.2f} | {np.sqrt(np.mean(pull**2)):.2f} |"
    )


def write_series(folder, integrations):
    made = jwst_scene(integrations=integrations, columns=2048)
    return write_jwst(folder, made, segments=8)


def main(argv):
    parts = {"noise": noise, "speed": speed, "memory": memory}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args(argv).only
    for name in [only] if only else parts:
        parts[name]()
    return 0
