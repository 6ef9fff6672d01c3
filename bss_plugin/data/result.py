"""Everything that a run has made so far, with how it was made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from astropy.table import Table
from numpy.typing import ArrayLike

from bss_plugin._types import Floats
from bss_plugin.data.components import Components
from bss_plugin.data.deferred import Deferred, Products, stored
from bss_plugin.data.flags import Flag
from bss_plugin.data.likelihood import log_likelihood
from bss_plugin.data.planet import Planet
from bss_plugin.data.verdict import judge
from bss_plugin.errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The forms that a time series passes through, least reduced first.
SERIES = ("frames", "spectra", "lightcurves")


@dataclass(frozen=True, repr=False)
class Result:
    """The outcome of a chain of steps.

    Attributes
    ----------
    products : mapping of str to object
        All that the steps gave, by name. The usual ones are also properties.
    planet : Planet or None
        The planet that was fitted.
    flags : tuple of Flag
        Doubts and notes. Read them before using the spectrum.
    history : tuple of mapping
        Each step that ran, as ``{"name": ..., "parameters": {...}}``.
    meta : mapping
        ``target``, ``time_system``, ``step_file``, ``inputs`` and ``versions``.
    undo : tuple of mapping
        What the steps replaced, from which a resumed run takes them back. Its
        content is private.
    """

    products: Mapping[str, Any]
    planet: Planet | None = None
    flags: tuple[Flag, ...] = ()
    history: tuple[Mapping[str, Any], ...] = ()
    meta: Mapping[str, Any] = field(default_factory=dict)
    undo: tuple[Mapping[str, Any], ...] = ()

    def __post_init__(self) -> None:
        values = stored(self.products)
        if any(isinstance(value, Deferred) for value in values.values()):
            object.__setattr__(self, "products", Products(values))

    @property
    def spectrum(self) -> Table:
        """A row a channel, with ``wavelength`` (um), ``depth``, ``depth_err``, etc."""
        return self._product("spectrum", "Give a planet and run the fit step.")

    @property
    def covariance(self) -> Floats:
        """Covariance of ``depth``, (channel, channel)."""
        return self._product("covariance", "Give a planet and run the fit step.")

    @property
    def lightcurves(self) -> Table:
        """A row a (channel, time), with all the columns that the steps added."""
        return self._product("lightcurves", "Run the bin step.")

    @property
    def components(self) -> Components:
        """The separated sources."""
        return self._product("components", "Run the separate step.")

    @property
    def diagnostics(self) -> Table:
        """Statistics of the residuals, a row a channel."""
        return self._product("diagnostics", "Run the diagnose step.")

    @property
    def visits(self) -> tuple["Result", ...]:
        """Each visit's own result, named in ``meta["visit"]``; empty for one visit."""
        return self.products.get("visits", ())

    @property
    def warnings(self) -> tuple[Flag, ...]:
        """The flags that cast doubt on the result."""
        return tuple(flag for flag in self.flags if flag.severity == "warning")

    @property
    def trusted(self) -> bool:
        """Whether there is a spectrum, and it has been checked and has passed."""
        return judge(self).trusted

    def log_likelihood(
        self, model: ArrayLike, *, free_offset: bool = False
    ) -> float | Floats:
        """Give the log-likelihood of a model spectrum, with the full covariance.

        Parameters
        ----------
        model : array_like, (channel,) or (model, channel)
            The model's depths as fractions, each averaged over its channel's bin. A
            single number stands for a flat spectrum.
        free_offset : bool
            Whether to integrate over a constant that is added to the model, so that
            only its shape counts. The constant has a flat prior of unit density, so
            compare such values only with each other.

        Returns
        -------
        float, or ndarray, (model,)
            The natural logarithm of the Gaussian density, with its normalisation.

        Raises
        ------
        InputError
            If there are no valid depths, or the model does not match the channels,
            is not finite, or is plainly in ppm.
        """
        return log_likelihood(self.spectrum, self.covariance, model, free_offset)

    def plot(self, name: str | None = None, *, ax: Any = None) -> "Figure":
        """Draw the spectrum, or another of the report's figures.

        Parameters
        ----------
        name : str, optional
            A function of `bss_plugin.report` without its ``plot_``, such as
            ``"white_light"``. The default is the spectrum. It is the folded light
            curve for a single channel or a phase curve, and the light curves if
            nothing was fitted.
        ax : matplotlib.axes.Axes or sequence of them, optional
            Where to draw. By default a new figure is made.

        Returns
        -------
        matplotlib.figure.Figure
            The figure, which a notebook displays.
        """
        from bss_plugin.report.notebook import plot

        return plot(self, name, ax)

    def _repr_html_(self) -> str:
        from bss_plugin.report.notebook import summary

        return summary(self)

    def __repr__(self) -> str:
        doubts = ", ".join(flag.code for flag in self.warnings) or "none"
        return f"<Result with {', '.join(self.products)}; warnings: {doubts}>"

    def _product(self, name: str, remedy: str) -> Any:
        if self.visits and name in self.visits[0].products:
            remedy = "Each visit has its own: look in result.visits."
        if name not in self.products:
            raise InputError(f"This result has no {name}. {remedy}")
        return self.products[name]
