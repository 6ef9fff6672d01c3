"""One fit of several visits, each under the noise model that its own fit found.

The visits share each channel's parameters and the shape of the orbit, so that the
priors on those count once. Each has its own time, its own nuisances and, if the data
ask for it, a level of its own that is added to all of its depths.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from bss_plugin._types import Bools, Floats, Ints
from bss_plugin.fitting.event.belief import Belief, GeometryPrior
from bss_plugin.fitting.event.geometry import Geometry
from bss_plugin.fitting.event.lightcurve import Event
from bss_plugin.fitting.event.parameters import Parameters
from bss_plugin.fitting.solve.agreement import Agreement, comparable, level_scatter
from bss_plugin.fitting.solve.arrow import ArrowSystem
from bss_plugin.fitting.solve.gauss_newton import (
    Linearised,
    Optimum,
    Unknowns,
    descend,
    rows_system,
    whitened,
    with_priors,
)
from bss_plugin.fitting.solve.sharing import Visit, first_guess, shared_parameters
from bss_plugin.fitting.solve.solution import Solution

_FREE_LEVEL = 0.05  # a prior this wide leaves a visit's level to the data
# A depth with no data has the solver's damping, 1, for its error; any other has less.
_UNMEASURED = 0.3
_SWEEPS = 2  # of weighing the beliefs in turn; they depend on each other only weakly


@dataclass(frozen=True)
class JointSolution:
    """The outcome of `solve_jointly`.

    Attributes
    ----------
    solution : Solution
        All that the visits share, with the rest integrated out. Its event has the
        first guess for its time. Its curves and whitener are the first visit's alone,
        so it cannot be solved again.
    times : list of dict
        For each visit, the value and error of each planet's ``t0`` that is free.
    agreement : Agreement
    scatter : ndarray, (visit,)
        By how much each visit's level may stray, in depth; 0 if they have one level.
    events : list of Event
        The event as each visit sees it.
    """

    solution: Solution
    times: list[dict[str, list[float]]]
    agreement: Agreement
    scatter: Floats
    events: list[Event]


def solve_jointly(visits: Sequence[Visit], wavelength: Floats) -> JointSolution:
    """Fit one spectrum to visits that have each been fitted alone.

    Parameters
    ----------
    visits : sequence of Visit
        They must pass `can_share`.
    wavelength : ndarray, (channel,)
        Of all their channels together.

    Returns
    -------
    JointSolution
    """
    parameters = shared_parameters(visits, wavelength)
    own, shape = first_guess(visits, parameters)
    times = [visit.timing.coordinates(visit.solution.event) for visit in visits]
    # The levels are free at first, lest an offset pass for a change of the geometry.
    stack = _Stack(visits, parameters, np.full(len(visits), _FREE_LEVEL))
    best = stack.fitted(own, np.concatenate([shape, *times, np.zeros(len(visits))]))
    agreement, scatter = _compared(stack, best)
    stack = replace(stack, scatter=scatter)
    best = stack.fitted(best.own, best.shared[: len(stack.unknowns.home)])

    errors = np.linalg.norm(best.posterior.shared_root, axis=1)
    fitted_times = []
    for visit, places in zip(visits, stack.places[1:], strict=True):
        values = visit.timing.values(best.shared[places])
        pairs = np.column_stack([values, errors[places]]).tolist()
        fitted_times.append(dict(zip(visit.timing.free, pairs, strict=True)))
    solution = replace(
        visits[0].solution,
        event=parameters.event(best.own, best.shared[: len(shape)]),
        parameters=replace(parameters, limb=best.unknowns.limb),
        posterior=best.posterior,
        converged=best.converged,
    )
    events = [stack.event(index, best.own, best.shared) for index in range(len(visits))]
    return JointSolution(solution, fitted_times, agreement, scatter, events)


@dataclass(frozen=True)
class _Stack:
    """All visits as one problem for the solver.

    The shared unknowns are the shape of the orbits, each visit's times, each visit's
    level if ``scatter``, the width of their prior, is not 0, and each one's nuisances.
    """

    visits: Sequence[Visit]
    parameters: Parameters
    scatter: Floats

    @cached_property
    def parts(self) -> list[tuple[Geometry, Belief]]:
        """The shape and then each visit's times, with what is believed of them."""
        times = [(visit.timing, visit.parameters.belief) for visit in self.visits]
        return [(self.parameters.geometry, self.parameters.belief), *times]

    @cached_property
    def places(self) -> list[Ints]:
        """The places of each of those parts among the shared unknowns."""
        ends = np.cumsum([len(geometry.free) for geometry, _ in self.parts])
        return np.split(np.arange(ends[-1]), ends[:-1])

    @cached_property
    def levels(self) -> Ints:
        """The places of the visits' levels, if they have any."""
        first = sum(len(places) for places in self.places)
        return first + np.arange(len(self.visits) if self.scatter.any() else 0)

    @cached_property
    def unknowns(self) -> Unknowns:
        """The parameters and their priors."""
        parts, ones = (
            [geometry for geometry, _ in self.parts],
            np.ones_like(self.levels),
        )
        believed = any({*part.free} & {*belief.given} for part, belief in self.parts)
        return replace(
            Unknowns.of(self.parameters),
            home=np.hstack([*(p.coordinates(p.start) for p in parts), 0.0 * ones]),
            widths=np.hstack([*(p.widths for p in parts), _FREE_LEVEL * ones]),
            bounds=np.hstack([*(p.bounds for p in parts), np.outer([-1, 1], ones)]),
            weigh=self._weighed if believed or len(ones) else None,
        )

    def fitted(self, own: Floats, shared: Floats) -> Optimum:
        """Solve from a first guess, (channel, name) and (shared,)."""
        return descend(self.unknowns, self.linearised, own, shared)

    def event(self, index: int, own: Floats, shared: Floats) -> Event:
        """Give one visit's event, from all unknowns: (channel, name) and (shared,)."""
        parameters = self.visits[index].parameters
        names = np.array(self.parameters.places(parameters.names))
        values = own[np.ix_(self.visits[index].channels, names)]
        level = shared[self.levels[index:][:1]].sum()
        values[:, parameters.names.index("depth")] += level
        return parameters.event(values, shared[self._geometry_places(index)])

    def linearised(
        self, own: Floats, shared: Floats, *, apart: bool = False
    ) -> ArrowSystem:
        """Sum the visits' normal equations.

        With ``apart``, each visit's depths step alone, as further unknowns of each
        channel that follow the named ones, and its level does not step.
        """
        pieces, unused = [], len(shared)
        for index, visit in enumerate(self.visits):
            parameters, solution = visit.parameters, visit.solution
            names = np.array(self.parameters.places(parameters.names))
            geometry, level = self._geometry_places(index), self.levels[index:][:1]
            depth = parameters.names.index("depth")
            event = self.event(index, own, shared)
            residual, jacobian = whitened(
                solution.curves, parameters, solution.whitener, event
            )
            count = jacobian.shape[1] - len(names) - len(geometry)
            places = np.concatenate([geometry, unused + np.arange(count)])
            unused += count
            if apart:
                names[depth] = own.shape[1] + index
            elif len(level):
                jacobian = np.concatenate([jacobian, jacobian[:, [depth]]], axis=1)
                places = np.concatenate([places, level])
            piece = rows_system(residual, jacobian, len(names))
            pieces.append((piece, visit.channels, names, places))
        further = len(self.visits) if apart else 0
        system = ArrowSystem(len(own), own.shape[1] + further, unused)
        for piece, channels, names, places in pieces:
            system.absorb(piece, channels, names, places)
        return system

    def _geometry_places(self, index: int) -> Ints:
        """Find one visit's free geometry among the shared unknowns."""
        visit = self.visits[index]
        names = (*self.parameters.free, *visit.timing.free)
        places = np.concatenate([self.places[0], self.places[1 + index]])
        return places[[names.index(name) for name in visit.parameters.free]]

    def _weighed(self, information: Floats, pull: Floats) -> GeometryPrior:
        """Weigh each part's belief in turn, with the others under their last priors.

        To weigh all at once would take three times as long for each further visit.
        """
        home = self.unknowns.home
        priors = [GeometryPrior.widest(geometry) for geometry, _ in self.parts]
        if len(self.levels):
            zeros = np.zeros(len(self.levels))
            priors.append(GeometryPrior(zeros, np.diag(self.scatter**-2.0), zeros))
        for index in [*range(len(self.parts))] * _SWEEPS:
            (geometry, belief), mine = self.parts[index], self.places[index]
            if not {*geometry.free} & {*belief.given}:
                continue
            prior, rest = _joined(priors), np.setdiff1d(np.arange(len(home)), mine)
            coupling = information[np.ix_(rest, mine)]
            precision = (information + prior.precision)[np.ix_(rest, rest)]
            response = np.linalg.solve(precision, coupling)
            pulled = pull + prior.precision @ (prior.mean - home)
            priors[index] = belief.weighed(
                geometry,
                information[np.ix_(mine, mine)] - coupling.T @ response,
                pull[mine] - pulled[rest] @ response,
            )
        return _joined(priors)


def _joined(priors: Sequence[GeometryPrior]) -> GeometryPrior:
    return GeometryPrior(
        np.concatenate([prior.mean for prior in priors]),
        block_diag(*(prior.precision for prior in priors)),
        np.concatenate([prior.rejected for prior in priors]),
    )


def _compared(stack: _Stack, best: Optimum) -> tuple[Agreement, Floats]:
    """Test the visits' agreement, given their fit with free levels.

    Also give the scatter of the levels, or 0 if they do not differ significantly.
    """
    own, shared, unknowns = best.own, best.shared, best.unknowns
    problem = Linearised(own, shared, stack.linearised(own, shared))
    together = with_priors(unknowns, problem).solve()
    problem = Linearised(own, shared, stack.linearised(own, shared, apart=True))
    apart = with_priors(unknowns, problem).solve()

    root = together.shared_root[stack.levels]
    precision = np.linalg.inv(root @ root.T)
    levels = shared[stack.levels] + together.shared[stack.levels]
    pull = precision @ levels
    information = precision - np.eye(len(levels)) / _FREE_LEVEL**2
    measured = _measured(stack.visits, len(own))
    free = comparable(measured)
    offsets = np.linalg.solve(information[np.ix_(free, free)], pull[free])
    shapes = together.misfit - apart.misfit - levels @ levels / _FREE_LEVEL**2
    agreement = Agreement(float(shapes), float(pull[free] @ offsets), measured)
    if not agreement.levels_differ:
        return agreement, np.zeros(len(levels))
    return agreement, level_scatter(information, pull)


def _measured(visits: Sequence[Visit], channels: int) -> Bools:
    measured = np.zeros((len(visits), channels), bool)
    for row, visit in zip(measured, visits, strict=True):
        row[visit.channels] = visit.solution.errors["depth"] < _UNMEASURED
    return measured
