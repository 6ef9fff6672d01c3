"""Feed the result reader seeded mutations of whole files, and list what goes wrong.

    python tests/benchmarks/fuzz_results.py --seconds 600

A fault is an exception other than InputError, a hang, a huge allocation, or a file
that is read although its checksums no longer hold. It needs Linux. Case N can be run
again alone with ``--first N --cases 1``.
"""

import argparse
import itertools
import json
import random
import resource
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from damaged_results import joined, split, with_manifest
from saved_results import VERSION_1, every_kind, example

from bss_plugin.data.resultfile import read_result, write_result
from bss_plugin.errors import InputError

MOST_SECONDS = 5  # of processor time; an intact file takes under a tenth
MOST_GROWTH = 2**29  # bytes of address space, for files of under a megabyte
NUMBERS = [0, 1, -1, 2, 999, 10**5, 10**8, 2**31, 10**12, 2**63, 10**30, 1.5]
TEXTS = ["", "O", "U400000000", "S2000000000", "V900000000", "(9999,9999)f8", "c16"]
TEXTS += ["PRIMARY", "FLAGS", "10**999999999", "m**1e99", "(" * 999, "%999999999d"]
TEXTS += ["{:>999999999}", "table", "array", "Result", "time", "\x1b[2J", "\ud800"]
FORMS = ["'999999999D'", "'0A'", "'PD(9)'", "'99999999A'", "'(99999,99999)'", "T", "'"]


class Hang(BaseException):
    """Not an Exception, so that the reader cannot catch it."""


def change_bytes(rng, whole):
    data, at = bytearray(whole), rng.randrange(len(whole))
    match rng.randrange(4):
        case 0:
            data[at] ^= 1 << rng.randrange(8)
        case 1:
            data[at : at + 16] = rng.randbytes(len(data[at : at + 16]))
        case 2:
            del data[at - at % rng.choice([1, 2880]) :]
        case 3:
            del data[at - at % 2880 : at - at % 2880 + 2880]
    return bytes(data)


def change_card(rng, units):
    units, index = list(units), rng.randrange(len(units))
    header, data = units[index]
    cards = [header[at : at + 80] for at in range(0, len(header), 80)]
    at = rng.choice([at for at, card in enumerate(cards) if card[8:9] == b"="])
    other = rng.choice([b"BSCALE", b"TDIM1", b"TSCAL1", b"THEAP", b"ZIMAGE", b"GROUPS"])
    key = cards[at][:8] if rng.random() < 0.8 else other.ljust(8)
    cards[at] = key + f"= {rng.choice(NUMBERS + FORMS):>20}".ljust(72).encode()
    units[index] = b"".join(cards), data
    return units


def change_manifest(rng, units):
    tree, places = json.loads(units[-1][1].rstrip(b"\0")), {}

    def visit(node):
        for key in node if isinstance(node, dict) else range(len(node)):
            # By key, so that the rare ones are drawn as often as the common.
            places.setdefault(key if isinstance(key, str) else "", []).append(
                (node, key)
            )
            if isinstance(node[key], dict | list):
                visit(node[key])

    visit(tree)
    node, key = rng.choice(rng.choice(list(places.values())))
    donor, name = rng.choice(rng.choice(list(places.values())))
    shape = rng.choices(NUMBERS, k=2)
    values = [rng.choice(NUMBERS), *rng.choices(TEXTS, k=3), shape, None, "NESTED"]
    node[key] = rng.choice([*values, json.loads(json.dumps(donor[name]))])
    depth = rng.choice([50, 900, 50_000])
    text = json.dumps(tree).replace('"NESTED"', "[" * depth + "]" * depth)
    return with_manifest(units, text)


def mutation(rng, whole):
    """Give the kind of a mutation, what became of the checksums, and the file."""
    units = split(whole)
    kind = rng.choice(["bytes", "extension", "card", "card", *["manifest"] * 4])
    sums = rng.choice(["kept", "removed", "recomputed", "recomputed"])
    if b"CHECKSUM" not in units[0][0] and sums == "kept":
        sums = "removed"
    if kind == "bytes":
        sums = "kept" if sums == "kept" else "removed"
        return kind, sums, change_bytes(rng, joined(units, sums))
    if kind == "extension":
        del units[rng.randrange(len(units))]
    else:
        units = (change_card if kind == "card" else change_manifest)(rng, units)
    return kind, sums, joined(units, sums)


def outcome(path):
    signal.setitimer(signal.ITIMER_PROF, MOST_SECONDS)
    try:
        read_result(path)
    except InputError as error:
        return "FAULT: huge allocation" if "enough memory" in str(error) else "refused"
    except (Exception, Hang) as error:
        return f"FAULT: {error!r:.100}"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
    return "read"


def set_limits():
    def hang(*_):
        raise Hang

    signal.signal(signal.SIGPROF, hang)
    pages = int(Path("/proc/self/statm").read_text().split()[0])
    most = pages * resource.getpagesize() + MOST_GROWTH
    resource.setrlimit(resource.RLIMIT_AS, (most, most))


def main(argv):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--first", type=int, default=0, help="the first case's seed")
    parser.add_argument("--cases", type=int)
    args, counts = parser.parse_args(argv), Counter()
    with tempfile.TemporaryDirectory() as folder:
        path, originals = Path(folder, "result.fits"), [VERSION_1.read_bytes()]
        for result in (example(), every_kind()):
            write_result(result, path)
            read_result(path)  # so that imports count against no limit
            originals.append(path.read_bytes())
        set_limits()
        end = time.monotonic() + args.seconds
        for seed in itertools.islice(itertools.count(args.first), args.cases):
            if time.monotonic() > end:
                break
            rng = random.Random(seed)
            kind, sums, data = mutation(rng, whole := rng.choice(originals))
            path.write_bytes(data)
            found = outcome(path)
            if found == "read" and sums == "kept" and data != whole:
                found = "FAULT: damage was not noticed"
            if found.startswith("FAULT"):
                print(f"Case {seed} ({kind}, checksums {sums}): {found}", flush=True)
            counts[sums, found.partition(":")[0]] += 1
    print("| Checksums | Read | Refused | Faults |\n|---|---|---|---|")
    for sums in ("kept", "removed", "recomputed"):
        cells = (str(counts[sums, found]) for found in ("read", "refused", "FAULT"))
        print(f"| {sums} | {' | '.join(cells)} |")
    return int(any(found == "FAULT" for _, found in counts))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
