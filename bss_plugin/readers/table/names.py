"""What a column's heading says: its role, unit, time system or wavelength."""

import re
import unicodedata
from dataclasses import dataclass
from functools import lru_cache

from bss_plugin.readers.clocks.labels import DATES, SCALES, clock_of


def _spellings(**units: str) -> dict[str, str]:
    return {word: unit for unit, words in units.items() for word in words.split()}


WAVE_UNITS = _spellings(
    um="um \u03bcm mum micron microns micrometer micrometers micrometre micrometres",
    nm="nm nanometer nanometers nanometre nanometres",
    Angstrom="a aa \u00e5 ang angstrom angstroms \u00e5ngstr\u00f6m",
    mm="mm",
    m="m",
)
TIME_UNITS = _spellings(
    d="d day days",
    h="h hr hrs hour hours",
    min="min mins minute minutes",
    s="s sec secs second seconds",
)

_TIME = {"time", "times", "t", "date", "datetime", "timestamp", "midtime", "tmid"}
_TIME |= {"utc", "hours", "minutes", "seconds", "days", *DATES}
_TIME_EXTRA = {"mid", "middle", "avg", "obs", "observation", "of", "in", "int", "iso"}
_TIME_EXTRA |= {"isot", "from", "since", "start", "transit", "elapsed", "stamp"}
_TIME_EXTRA |= {*TIME_UNITS, *SCALES}
_WAVE = {"wavelength", "wavelengths", "wave", "wav", "wl", "wvl", "wavel", "lambda"}
_WAVE |= {"lam", "\u03bb", "micron", "microns"}
_WAVE_EXTRA = {"central", "centre", "center", "mid", "bin", "in", "length", *WAVE_UNITS}
_FLUX = {"flux", "fluxes", "f", "counts", "intensity", "signal", "lc", "electrons"}
_MAGNITUDE = {"mag", "mags", "magnitude", "magnitudes", "dmag", "mmag"}
_FLUX_EXTRA = {"norm", "normalised", "normalized", "rel", "relative", "raw", "diff"}
_FLUX_EXTRA |= {"sap", "pdcsap", "ppm", "ppt", "jy", "mjy", "adu", *_FLUX, *_MAGNITUDE}
_FLUX_EXTRA |= {"percent", "per", "cent", "pct"}
_ERROR = {"err", "error", "errors", "errs", "e", "sigma", "sig", "unc", "\u03c3"}
_ERROR |= {"uncertainty", "uncertainties", "ferr", "dflux", "eflux", "yerr"}
# Words that show a column with "flux" in its name to be no light curve of the target.
_NOT_TARGET = {"bkg", "background", "sky", "given", "model", "flag", "flags", "quality"}
_EXPOSURE = {"exposure", "exptime", "texp", "exposuretime"}

_LONGEST_NAME = 300  # characters; longer text is no heading, and is slow to match
_BRACKETS = re.compile(r"[(\[{](.*?)[)\]}]|(?<=\s)/(.*)")
_NUMBER = r"\d+(?:[.,p]\d+)?(?:e[-+]?\d+)?"
_CHANNEL = re.compile(rf"(\D*?)({_NUMBER})(?:\s*[-\u2013]\s*({_NUMBER}))?(\D*)")
_JOINED = re.compile(r"\b(flux|mag|[a-z]{0,2}jd)(err|error|unc|utc|tdb|tt)\b")


@dataclass(frozen=True)
class Heading:
    """The meaning of a column's name.

    Attributes
    ----------
    role : str or None
        ``time``, ``wavelength``, ``flux``, ``flux_err`` or ``exposure``.
    words : tuple of str
        All its words, in lower case.
    note : str
        What stands in brackets, as written.
    zero : float or None
        The number taken off the times, as in ``BJD - 2450000``.
    band : tuple of float
        For one channel's column, its wavelength or its two edges.
    """

    role: str | None
    words: tuple[str, ...]
    note: str = ""
    zero: float | None = None
    band: tuple[float, ...] = ()

    def among(self, spellings: dict[str, str]) -> str | None:
        """Translate the first word that is one of these spellings."""
        return next((spellings[w] for w in self.words if w in spellings), None)

    @property
    def date(self) -> str | None:
        """The kind of Julian date that it names, as a key of `DATES`."""
        return clock_of(" ".join(self.words)).date

    @property
    def scale(self) -> str | None:
        """The time scale that it names, as astropy spells it."""
        return clock_of(" ".join(self.words)).scale

    @property
    def is_magnitude(self) -> bool:
        """Whether it names magnitudes."""
        return bool(_MAGNITUDE.intersection(self.words))

    @property
    def names_an_error(self) -> bool:
        """Whether it names the errors of anything. A bare ``e`` does not."""
        words = set(self.words) - set(words_of(self.note))  # a unit may be e-/s
        return bool(words & _ERROR) and words != {"e"}

    @property
    def names_a_flux(self) -> bool:
        """Whether it could be the target's flux, under a usual name or another."""
        words = set(self.words)
        has_the_word = any("flux" in word for word in words) or self.is_magnitude
        if self.names_an_error or words & _NOT_TARGET:
            return False
        return has_the_word or (self.role == "flux" and not self.band)

    @property
    def subject(self) -> frozenset[str]:
        """The words that a quantity's name shares with the name of its errors."""
        return frozenset(self.words) - _ERROR - set(words_of(self.note))


@lru_cache(maxsize=2**16)  # enough for a flux and an error for each pixel of a detector
def heading(name: str) -> Heading:
    """Interpret a column's name, in any case."""
    if len(name.strip()) > _LONGEST_NAME:
        return Heading(None, ())
    text = unicodedata.normalize("NFKC", name).replace("\u2212", "-").strip()
    zero = None
    if taken := re.search(r"[-\u2013]\s*(24\d{5}(?:[.,]\d+)?|[4-7]\d{4}\b)", text):
        zero = float(taken[1].replace(",", "."))
        text = text.replace(taken[0], " ")
    note = " ".join(a or b for a, b in _BRACKETS.findall(text)).strip()
    outside = set(words_of(_BRACKETS.sub(" ", text)))
    role = _role(outside)
    if role in (None, "flux", "flux_err") and (channel := _channel(text.lower())):
        return channel
    return Heading(role, words_of(text), note, zero)


def words_of(text: str) -> tuple[str, ...]:
    """Split text into lower-case words and numbers."""
    spaced = re.sub(r"[\W_]+", " ", unicodedata.normalize("NFKC", text).lower())
    return tuple(_JOINED.sub(r"\1 \2", spaced).split())


def _role(words: set[str]) -> str | None:
    if words == {"e"}:  # as likely an eccentricity, an ellipticity or a state vector
        return None
    if words - {"time", *TIME_UNITS} in [{w} for w in _EXPOSURE] or words == {
        "exp",
        "time",
    }:
        return "exposure"
    for role, heads, extra in (
        ("time", _TIME, _TIME_EXTRA),
        ("wavelength", _WAVE, _WAVE_EXTRA),
        ("flux", _FLUX | _MAGNITUDE, _FLUX_EXTRA),
        ("flux_err", _ERROR, _FLUX_EXTRA),
    ):
        if words & heads and words <= heads | extra:
            return role
    return None


def _channel(text: str) -> Heading | None:
    """Interpret a name such as ``1.4``, ``flux_1400nm`` or ``1.1-1.2 um err``."""
    if not (match := _CHANNEL.fullmatch(text)):
        return None
    # A unit follows its number: a1 is no channel. R puts an X before a bare number.
    before, after = words_of(match[1]), words_of(match[4])
    known = _FLUX_EXTRA | _ERROR | _WAVE | {"at", "ch", "channel"}
    if set(after) - known - set(WAVE_UNITS) or set(before) - known - {"x"}:
        return None
    band = [float(re.sub("[,p]", ".", n)) for n in match.group(2, 3) if n]
    role = "flux_err" if _ERROR.intersection(before + after) else "flux"
    return Heading(role, before + after, band=tuple(band))
