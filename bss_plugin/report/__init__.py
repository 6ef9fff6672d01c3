"""The HTML report, and each of its figures as a function of a Result.

A function makes a new figure, or draws in the axes given as ``ax``. It raises
InputError if the result lacks what it draws.
"""

from bss_plugin.report.components import plot_components
from bss_plugin.report.correlation import plot_correlation
from bss_plugin.report.instrument import plot_state_vectors, plot_trace
from bss_plugin.report.lightcurves import plot_lightcurves, plot_segments
from bss_plugin.report.limits import plot_errors
from bss_plugin.report.maps import plot_maps
from bss_plugin.report.page import render
from bss_plugin.report.phases import plot_phase_curve
from bss_plugin.report.photon_noise import plot_photon_noise
from bss_plugin.report.residuals import plot_acf, plot_binned_rms
from bss_plugin.report.separation import plot_isr, plot_stability
from bss_plugin.report.series import plot_event_depths, plot_fold
from bss_plugin.report.spectrum import plot_spectrum
from bss_plugin.report.white_light import plot_white_light

__all__ = [
    "plot_acf",
    "plot_binned_rms",
    "plot_components",
    "plot_correlation",
    "plot_errors",
    "plot_event_depths",
    "plot_fold",
    "plot_isr",
    "plot_lightcurves",
    "plot_maps",
    "plot_phase_curve",
    "plot_photon_noise",
    "plot_segments",
    "plot_spectrum",
    "plot_stability",
    "plot_state_vectors",
    "plot_trace",
    "plot_white_light",
    "render",
]
