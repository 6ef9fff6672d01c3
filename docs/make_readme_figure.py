"""Draw the README's spectrum of WASP-39 b beside the published one.

    python docs/make_readme_figure.py FOLDER

FOLDER is ``wasp39b_prism`` in the test data, which are not shipped. It holds
``lightcurves.fits.gz``, ``planet.toml`` and ``published.ecsv``.
"""

import argparse
from pathlib import Path

from astropy.table import Table
from matplotlib.figure import Figure

import bss_plugin

PICTURE = Path(__file__).parent / "figures" / "wasp39b.png"
PERCENT = 100


def draw(ours: Table, published: Table) -> Figure:
    """Draw both spectra as they are, with no offset between them."""
    figure = Figure(figsize=(8, 3.4), layout="constrained")
    axes = figure.subplots()
    for spectrum, label, colour, marker in [
        (published, "Published (JWST ERS team 2023, FIREFLy)", "0.62", "s"),
        (ours, "bss_plugin, default settings", "#0072B2", "o"),
    ]:
        axes.errorbar(
            spectrum["wavelength"],
            PERCENT * spectrum["depth"],
            PERCENT * spectrum["depth_err"],
            fmt=marker,
            color=colour,
            markersize=3.5,
            linewidth=1,
            label=label,
        )
    axes.set(xlabel="Wavelength (µm)", ylabel="Transit depth (%)")
    axes.set_title("WASP-39 b, JWST NIRSpec PRISM")
    axes.legend(loc="upper left", frameon=False, fontsize="small")
    return figure


def main() -> None:
    """Fit the light curves with the default settings, and save the picture."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("-o", "--output", type=Path, default=PICTURE)
    options = parser.parse_args()
    folder = options.folder
    result = bss_plugin.run(
        "spectroscopy", folder / "lightcurves.fits.gz", planet=folder / "planet.toml"
    )
    published = Table.read(folder / "published.ecsv")
    draw(result.spectrum, published).savefig(options.output, dpi=100)


if __name__ == "__main__":
    main()
