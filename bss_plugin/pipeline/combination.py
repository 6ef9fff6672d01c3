"""One spectrum from several visits, and a test of their agreement."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
from astropy.table import Table
from scipy.linalg import cho_factor, cho_solve

from bss_plugin._types import Floats, Ints
from bss_plugin.data.depths import depth_table
from bss_plugin.data.flags import flag
from bss_plugin.data.grid import floats
from bss_plugin.data.plausibility import flag_implausible
from bss_plugin.data.result import Result
from bss_plugin.data.spectra import channel_widths
from bss_plugin.errors import InputError
from bss_plugin.fitting.solve.agreement import ALPHA, Agreement, comparable
from bss_plugin.steps.fit.joint import VisitFit, fit_together


@dataclass(frozen=True)
class _Measurement:
    """One visit's values, their inverse covariance, and their rows in the union."""

    rows: Ints
    values: Floats
    weight: Floats


def check_grids(grids: Mapping[Any, Floats]) -> None:
    """Refuse visits whose channels overlap without being the same."""
    for (one, ours), (other, theirs) in combinations(grids.items(), 2):
        above = np.searchsorted(theirs, ours)
        sides = np.clip([above - 1, above], 0, len(theirs) - 1)
        nearest = np.choose(np.abs(theirs[sides] - ours).argmin(axis=0), sides)
        apart = np.abs(theirs[nearest] - ours)
        width = np.minimum(channel_widths(ours), channel_widths(theirs)[nearest])
        close = (apart > 0) & (apart < np.where(width > 0, 0.51 * width, 1e-3 * ours))
        if close.any():
            at = close.argmax()
            raise InputError(
                f"The wavelengths of visits {one} and {other} nearly match, but not "
                f"quite: {ours[at]:.10g} against {theirs[nearest[at]]:.10g} um, and "
                f"{close.sum() - 1} more. Put the visits on common bins with "
                "bin.count or bin.edges, or run them one at a time."
            )


def combine_jointly(
    visits: Sequence[Result], fits: Sequence[VisitFit]
) -> tuple[Table, Floats] | None:
    """Give the spectrum and covariance of a joint fit, or None if there can be none.

    ``fits`` are those that were made while the visits went through their last step.
    """
    # A plugin's step may call fit, and then change what it gave.
    if len(fits) != len(visits) or any(
        visit.history[-1]["name"] != "fit" or visit.spectrum is not fit.spectrum
        for visit, fit in zip(visits, fits, strict=True)
    ):
        return None
    check_grids({v.meta["visit"]: _column(v, "wavelength") for v in visits})
    names = [visit.meta["visit"] for visit in visits]
    combined = fit_together(dict(zip(names, fits, strict=True)))
    if combined is not None:
        _judge(combined[0].meta)
        _check_answer(*combined, visits)
    return combined


def combine(visits: Sequence[Result]) -> tuple[Table, Floats]:
    """Average the visits' spectra as if independent, by generalised least squares."""
    if "dayside" in visits[0].spectrum.colnames:
        raise InputError(
            "The visits of a phase curve can only be combined by a joint fit, which "
            'these settings do not allow. Leave fit.sampler at "laplace" and '
            'fit.method at "auto", or run the visits one at a time.'
        )
    grids = {v.meta["visit"]: _column(v, "wavelength") for v in visits}
    check_grids(grids)
    union = np.unique(np.concatenate(list(grids.values())))
    depths = [_measurement(visit, union, "depth") for visit in visits]
    depth, covariance = _mean(depths, len(union))
    table = depth_table(union, _widths(visits, depths, len(union)), depth, covariance)
    if all("dip" in visit.spectrum.colnames for visit in visits):
        dip, spread = _mean([_measurement(v, union, "dip") for v in visits], len(union))
        table["dip"], table["dip_err"] = dip, np.sqrt(np.diag(spread))
    for name in ("event_time", "event_time_err", "event_depth", "event_depth_err"):
        if len(union) == 1 and all(name in v.spectrum.colnames for v in visits):
            table[name] = np.hstack([np.asarray(v.spectrum[name]) for v in visits])
    table["visits"] = np.bincount(np.concatenate([m.rows for m in depths]))
    first = visits[0].spectrum.meta
    table.meta |= {key: first[key] for key in ("event", "method") if key in first}
    table.meta["visits"] = list(grids)
    table.meta["joint_fit"] = False
    table.meta["consistency"] = _agreement(depths, depth, covariance).tests
    _judge(table.meta)
    _check_answer(table, covariance, visits)
    return table, covariance


def _check_answer(table: Table, covariance: Floats, visits: Sequence[Result]) -> None:
    """Check the combined depths, and mark the channels that any visit suspects."""
    flag_implausible(table, covariance, visits[0].planet)
    marked = [
        _column(visit, "wavelength")[np.asarray(visit.spectrum["suspect"], bool)]
        for visit in visits
        if "suspect" in visit.spectrum.colnames
    ]
    if marked:
        wavelength = floats(table["wavelength"], "wavelength")
        table["suspect"] = np.isin(wavelength, np.concatenate(marked))


def _column(visit: Result, name: str) -> Floats:
    return floats(visit.spectrum[name], name)


def _inverse(matrix: Floats) -> Floats:
    inverse = cho_solve(cho_factor(matrix), np.eye(len(matrix)))
    return (inverse + inverse.T) / 2


def _measurement(visit: Result, union: Floats, name: str) -> _Measurement:
    """Weigh a column by the depths' correlations and its own errors."""
    covariance, values = visit.covariance, _column(visit, name)
    if name != "depth" and f"{name}_err" in visit.spectrum.colnames:
        scale = _column(visit, f"{name}_err") / _column(visit, "depth_err")
        covariance = covariance * np.outer(scale, scale)
    try:
        weight = _inverse(covariance)
        np.asarray_chkfinite(values)
    except ValueError:
        raise InputError(
            f"Visit {visit.meta['visit']} has a {name} that is not finite, or a "
            "singular covariance, so it cannot be combined. Run it alone to see why."
        ) from None
    return _Measurement(
        union.searchsorted(_column(visit, "wavelength")), values, weight
    )


def _mean(parts: Sequence[_Measurement], count: int) -> tuple[Floats, Floats]:
    weight, weighted = np.zeros((count, count)), np.zeros(count)
    for part in parts:
        weight[np.ix_(part.rows, part.rows)] += part.weight
        weighted[part.rows] += part.weight @ part.values
    covariance = _inverse(weight)
    return covariance @ weighted, covariance


def _widths(
    visits: Sequence[Result], parts: Sequence[_Measurement], count: int
) -> Floats | None:
    if not all("bin_width" in visit.spectrum.colnames for visit in visits):
        return None
    width = np.full(count, np.inf)
    for visit, part in zip(visits, parts, strict=True):
        # A width inferred beside a lost channel can only be too large.
        width[part.rows] = np.minimum(width[part.rows], _column(visit, "bin_width"))
    return width


def _agreement(
    parts: Sequence[_Measurement], depth: Floats, covariance: Floats
) -> Agreement:
    """Split the misfit into what a grey offset a visit explains, and the rest."""
    chi2, gradient = 0.0, np.zeros(len(parts))
    coupling, seen = np.zeros((2, len(parts), len(depth)))
    for index, part in enumerate(parts):
        residual = part.values - depth[part.rows]
        pulled = part.weight @ residual
        chi2, gradient[index] = chi2 + float(residual @ pulled), pulled.sum()
        coupling[index, part.rows], seen[index, part.rows] = part.weight.sum(axis=0), 1
    free = comparable(seen > 0)
    curvature = np.diag(coupling.sum(axis=1)) - coupling @ covariance @ coupling.T
    offsets = np.linalg.solve(curvature[free][:, free], gradient[free])
    grey = float(gradient[free] @ offsets)
    return Agreement(chi2 - grey, grey, seen > 0)


def _judge(meta: Mapping[str, Any]) -> None:
    tests = meta["consistency"]
    failed = {
        name: f"chi2 = {t['chi2']:.1f} for {t['dof']} degrees of freedom, "
        f"p = {t['p_value']:.1g}"
        for name, t in tests.items()
        if t["dof"] and t["p_value"] < ALPHA
    }
    if "offsets_freed" in failed or set(failed) == {"as_is"}:
        flag(
            "visits-inconsistent",
            "The visits' spectra differ by more than their errors and a grey offset "
            f"explain ({failed.get('offsets_freed') or failed['as_is']}), so the "
            "combined errors are too small. Compare the visits in the report.",
        )
    if "offsets" in failed and meta["joint_fit"]:
        flag(
            "visits-offset",
            f"The visits differ by a grey offset ({failed['offsets']}), as starspots "
            "give. Each was given a level of its own, which may stray by up to "
            f"{1e6 * max(meta['visit_scatter']):.0f} ppm. The errors include that.",
        )
    elif "offsets" in failed:
        flag(
            "visits-offset",
            f"The visits differ by a grey offset ({failed['offsets']}), as starspots "
            "give. The combined level is less certain than its error says, and the "
            "spectrum may show a false step where a visit's coverage ends.",
        )
    if not tests["as_is"]["dof"]:
        flag(
            "visits-disjoint",
            "The visits share no channel, so an offset between them cannot be seen.",
            severity="note",
        )
