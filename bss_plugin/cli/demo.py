"""``bss demo``."""

from pathlib import Path

from bss_plugin.cli.reduce import finish
from bss_plugin.outputs import check_files, check_output
from bss_plugin.pipeline.chain import Chain
from bss_plugin.simulate.hst import write_wfc3
from bss_plugin.writers import leftovers
from bss_plugin.writers.ownership import DEMO_FRAMES


def demo(output: Path, report: bool) -> None:
    """Write a WFC3 visit, reduce its frames, and print the depths beside the truth."""
    frames = output / "frames"
    check_output(output, [], curves=False, report=report)
    check_files(frames, [], [path.name for path in frames.glob(DEMO_FRAMES)])
    leftovers.clear_drafts(frames)
    visit = write_wfc3(frames, product="flt", scan=50, per_orbit=24)
    print(f"Simulated {len(visit.paths)} WFC3 G141 files in {frames}")
    result = Chain("wfc3", planet=visit.scene.planet).run(visit.paths)
    truth = visit.depth(result.spectrum["wavelength"], result.spectrum["bin_width"])
    finish(result, output, report, truth)
