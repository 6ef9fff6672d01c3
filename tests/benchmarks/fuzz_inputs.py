"""Feed the table and TOML readers with sound files that were changed at random.

    python tests/benchmarks/fuzz_inputs.py table --seconds 600
    python tests/benchmarks/fuzz_inputs.py toml --seconds 600

A finding is a hang, or any exception but InputError. The first file of each kind is
kept in the folder ``--keep``. Trial N of a seed is always the same file. The clock
that finds hangs needs Linux or macOS.
"""

import argparse
import gzip
import io
import itertools
import logging
import random
import re
import signal
import sys
import tempfile
import time
import traceback
import warnings
from collections import Counter
from pathlib import Path

import numpy as np
from astropy.table import Table

from bss_plugin import InputError
from bss_plugin.batches.manifest import read_manifest
from bss_plugin.data.planet import as_planet
from bss_plugin.data.spectra import as_grid
from bss_plugin.pipeline import stepfile
from bss_plugin.pipeline.chain import Chain
from bss_plugin.readers.table import reader

HANG_SECONDS = 3  # of processor time; a sound sample takes a hundredth of that
WORDS = [
    *[
        "nan",
        "inf",
        "-inf",
        "1e999",
        "1e-320",
        "1e300",
        "0",
        "-1",
        "0.5",
        "99999999999999999999",
        "true",
    ],
    *[
        "[]",
        "{}",
        "[[]]",
        "[{}]",
        "{a=1}",
        "[1,2]",
        "''",
        "1979-05-27",
        "07:32:00",
        "2024-02-30T25:61",
    ],
    *[
        "time",
        "flux",
        "err",
        "wavelength",
        "exposure",
        "bin_width",
        "mag",
        "ppm",
        "%",
        "nm",
        "MJD_UTC",
        "s",
    ],
    *"\"'[]{}(),;|=#.-/\\\t\n \0\x1b\u00b2\u0663\u2212\u201c",
    '"\\u0000"',
    '"1 m"',
    '"3 d"',
    '"~nobody/x"',
    "",
]
REPEATS = (2, 50, 5000, 50_000)
TOKEN = re.compile(rb'"[^"\n]*"|[\w.+-]+|.', re.DOTALL)
PLANET = """name = "b"
period = 3.1
period_err = 1e-5
t0 = 2459000.0
a_rs = 9.0
inc = "87 deg"
ecc = 0.1
limb_darkening = [0.3, 0.2]
free = ["t0"]
[[companions]]
period = 7.0
t0 = 2459001.0
duration = 2.5
b = 0.3
"""
BATCH = """step_file = "spectroscopy"
planet = "planet.toml"
[set]
bin.count = 4
[[target]]
name = "a"
inputs = ["a.csv", "b*.csv"]
planet = {period = 3.1, t0 = 0.0, a_rs = 9.0, inc = 87.0}
set = {"clean.sigma" = 6, read = {wavelengths = "a.fits"}}
"""
SETTINGS = """steps = ["select", "bin", "clean", "fit"]
[select]
exclude = [[0.1, 0.2]]
[bin]
edges = [1.1, 1.4, 1.7]
[clean]
sigma = 5.0
[fit]
method = "plain"
[planet]
"""


class Hang(BaseException):
    """Not an Exception, so that no reader can swallow it."""


def read_table(path):
    reader.recognises(path)
    as_grid(reader.read([path]))


def read_steps(path):
    Chain(path)


def read_batch(path):
    manifest = read_manifest(path)
    manifest.mentioned()
    for name in manifest.entries:
        manifest.target(name)


def tables():
    """Give (reader, content) for each layout and format of a table."""
    long = Table(
        {
            "time": np.repeat(2459000.1 + np.arange(4) / 100, 2),
            "wavelength": np.tile([1.1, 1.4], 4),
            "flux": 1 + np.arange(8) / 100,
            "flux_err": np.full(8, 0.01),
        },
        units={"time": "d", "wavelength": "um"},
        meta={"target": "b", "exposure": 30.0, "timesys": "TDB", "bjdref": 0.0},
    )
    long.write(ecsv := io.StringIO(), format="ascii.ecsv")
    long.write(fits := io.BytesIO(), format="fits")
    texts = [
        ecsv.getvalue(),
        "# ra: 217.3\n# dec: -3.4\n# exposure: 30 s\nMJD_UTC,Wavelength (nm),Flux,err\n"
        + "".join(f"59000.{n // 2},{1100 + n % 2},150{n}.5,2.0\n" for n in range(8)),
        "BJD-2450000;1,1-1,2 um;err;1,3-1,4 um;err\n"
        + "".join(f"9000,{n};1.500,{n};2,0;1.320,{n};1,9\n" for n in range(4)),
        "date\tmag\tsigma\texptime\n"
        + "".join(f"2024-02-01T03:0{n}:00\t9.{n}\t0.01\t30\n" for n in range(4)),
        "# time_system: BTJD\ntime wave flux bin_width\nd um ppm um\n"
        + "".join(f"1.{n // 2} 1.{n % 2} {n - 4} 0.1\n" for n in range(8)),
    ]
    return [(read_table, raw) for raw in (*map(str.encode, texts), fits.getvalue())]


def tomls():
    """Give (reader, content) for planet, step and batch files."""
    samples = [
        (as_planet, PLANET),
        (as_planet, "[planet]\n" + PLANET.partition("[[")[0]),
        (read_batch, BATCH),
        (read_steps, SETTINGS + PLANET.partition("[[")[0]),
        (read_steps, stepfile.shipped()["folded"].read_text(encoding="utf-8")),
    ]
    return [(read, text.encode()) for read, text in samples]


def mutated(raw, rng):
    """Change a few words, lines or bytes."""
    for _ in range(rng.choice((1, 1, 2, 4))):
        pieces = raw.splitlines(True) if rng.random() < 0.2 else TOKEN.findall(raw)
        if not pieces:
            break
        at = rng.choice([n for n, p in enumerate(pieces) if p != b" "] or [0])
        old, word = pieces[at], rng.choice(WORDS).encode()
        changes = [word, word, word, old + word, b"", rng.choice(pieces)]
        changes.append(rng.randbytes(1))
        if len(raw) < 20_000:
            changes.append(rng.choice((old, word))[:20] * rng.choice(REPEATS))
        pieces[at] = rng.choice(changes)
        if raw.startswith(b"SIMPLE"):  # FITS keeps everything at a fixed place
            pieces[at] = pieces[at][: len(old)].rjust(len(old))
        raw = b"".join(pieces)
    if rng.random() < 0.05:
        raw = gzip.compress(raw, mtime=0)
    return raw[: rng.randrange(len(raw) + 1)] if rng.random() < 0.05 else raw


def outcome(read, path):
    """Say "read" or "refused", or else what was raised and where."""
    signal.setitimer(signal.ITIMER_VIRTUAL, HANG_SECONDS)
    try:
        read(path)
    except InputError:
        return "refused"
    except (Exception, Hang) as error:
        frames = traceback.extract_tb(error.__traceback__)
        ours = [f for f in frames if "bss_plugin" in Path(f.filename).parts] or frames
        return f"{type(error).__name__}-{Path(ours[-1].filename).stem}-{ours[-1].name}"
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
    return "read"


def _hung(number, frame):
    raise Hang


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=("table", "toml"))
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, default=Path("findings"))
    args = parser.parse_args(argv)
    logging.disable()
    warnings.simplefilter("ignore")
    signal.signal(signal.SIGVTALRM, _hung)
    samples = tables() if args.kind == "table" else tomls()
    counts, end = Counter(), time.monotonic() + args.seconds
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        for read, raw in samples:  # each must be sound as it stands
            path.write_bytes(raw)
            read(path)
        for trial in itertools.count():
            if time.monotonic() > end:
                break
            rng = random.Random(f"{args.seed} {trial}")
            read, raw = rng.choice(samples)
            path.write_bytes(raw := mutated(raw, rng))
            counts[found := outcome(read, path)] += 1
            if found not in ("read", "refused") and counts[found] == 1:
                args.keep.mkdir(exist_ok=True)
                (args.keep / f"{read.__name__}-{found}").write_bytes(raw)
                print(f"Trial {trial}: {found}", file=sys.stderr, flush=True)
    print("| Outcome | Files |\n|---|---|")
    for found, count in counts.most_common():
        print(f"| {found} | {count} |")
    return int(bool(counts.keys() - {"read", "refused"}))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
