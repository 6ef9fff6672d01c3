"""Which figures a result has, and drawing each without risk to the others."""

import io
import logging
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal

from matplotlib import style
from matplotlib.figure import Figure

from bss_plugin.data.depths import lacks_transit
from bss_plugin.data.result import Result
from bss_plugin.report.canvas import NothingToDrawError
from bss_plugin.report.components import plot_components
from bss_plugin.report.correlation import plot_correlation
from bss_plugin.report.instrument import plot_state_vectors, plot_trace
from bss_plugin.report.lightcurves import plot_lightcurves, plot_segments
from bss_plugin.report.limits import plot_errors
from bss_plugin.report.maps import plot_maps
from bss_plugin.report.phases import plot_phase_curve
from bss_plugin.report.photon_noise import median_ratios, plot_photon_noise
from bss_plugin.report.residuals import plot_acf, plot_binned_rms
from bss_plugin.report.separation import plot_isr, plot_stability
from bss_plugin.report.series import plot_event_depths, plot_fold
from bss_plugin.report.spectrum import plot_spectrum
from bss_plugin.report.white_light import plot_white_light

log = logging.getLogger(__name__)

# Each figure, and the product without which it does not apply.
FIGURES: dict[str, tuple[Callable[..., Figure], str]] = {
    "spectrum": (plot_spectrum, "spectrum"),
    "white_light": (plot_white_light, "lightcurves"),
    "photon_noise": (plot_photon_noise, "spectrum"),
    "errors": (plot_errors, "spectrum"),
    "correlation": (plot_correlation, "covariance"),
    "phase_curve": (plot_phase_curve, "spectrum"),
    "fold": (plot_fold, "lightcurves"),
    "event_depths": (plot_event_depths, "spectrum"),
    "maps": (plot_maps, "lightcurves"),
    "lightcurves": (plot_lightcurves, "lightcurves"),
    "segments": (plot_segments, "segments"),
    "components": (plot_components, "components"),
    "isr": (plot_isr, "components"),
    "stability": (plot_stability, "components"),
    "acf": (plot_acf, "diagnostics"),
    "binned_rms": (plot_binned_rms, "diagnostics"),
    "trace": (plot_trace, "extraction"),
    "state_vectors": (plot_state_vectors, "lightcurves"),
}
_OPTIONS: dict[str, dict[str, Any]] = {
    "png": {"dpi": 120, "metadata": {"Software": None}},
    "pdf": {"dpi": 300, "metadata": {"CreationDate": None, "Creator": "bss_plugin"}},
}


@dataclass
class Gallery:
    """The figures as files' contents, and what went wrong with any that is missing."""

    files: dict[str, bytes] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)

    @contextmanager
    def attempt(self, what: str) -> Iterator[None]:
        """Report a failure and go on: plugins can make products of any form."""
        try:
            yield
        except NothingToDrawError:
            pass
        except Exception as error:
            self.failures.append(f"{what} could not be made: {error!r}.")
            log.warning("%s", self.failures[-1])


def draw(
    result: Result, kind: Literal["png", "pdf"], names: Collection[str] = FIGURES
) -> Gallery:
    """Draw those of the named figures that apply to the result."""
    gallery = Gallery()
    visit = f" of visit {result.meta['visit']}" if "visit" in result.meta else ""
    # A user's own style could send every label through LaTeX. Journals refuse Type 3.
    with style.context(["default", {"pdf.fonttype": 42}]):
        for name in names:
            plot, product = FIGURES[name]
            with gallery.attempt(f"The figure plot_{name}{visit}"):
                if product in result.products and not _is_empty(result, name):
                    stream = io.BytesIO()
                    plot(result).savefig(stream, format=kind, **_OPTIONS[kind])
                    gallery.files[name] = stream.getvalue()
    return gallery


def _is_empty(result: Result, name: str) -> bool:
    """Say whether the figure would only repeat a number or another figure."""
    if name == "photon_noise":
        return len(result.spectrum) == 1 or not median_ratios(result)
    if name == "white_light":
        return "spectrum" not in result.products or len(result.spectrum) == 1
    if name == "event_depths" and "event_depth" in result.spectrum.colnames:
        return result.spectrum["event_depth"].size == 1
    if name in ("spectrum", "correlation") and lacks_transit(result.spectrum):
        return True
    return name in ("spectrum", "errors") and len(result.spectrum) == 1
