"""Run every benchmark, or one: python tests/benchmarks [NAME [its options]].

A benchmark is a module here whose main(argv) prints Markdown and returns a status.
"""

import argparse
import sys
from importlib import import_module

BENCHMARKS = [
    "speed",
    "separation_speed",
    "depths",
    "orbits",
    "priors",
    "slow_noise",
    "phase",
    "extraction",
    "frames",
    "folding",
    "series",
    "verdict",
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", nargs="?", choices=BENCHMARKS)
    parser.add_argument("options", nargs=argparse.REMAINDER)
    args = parser.parse_args()
    names = [args.name] if args.name else BENCHMARKS
    sys.exit(max(import_module(name).main(args.options) for name in names))
