"""Exploring the posterior over models, equation (7): its peaks, then a sample."""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from bss_plugin._types import Floats, Ints
from bss_plugin.fitting.noise.evidence import Models
from bss_plugin.fitting.noise.options import IMPOSSIBLE

# These settings trade time against Monte Carlo error, and leave the posterior alone.
_PEAKS = 2  # typically one with a process, and one with bases in its place
_LEAST_GAIN = 1e-3  # in log posterior, so that rounding cannot keep a climb going
_SHORTLIST = 3  # options of each choice that are tried between full searches,
_SHORTLIST_ONE_IN = 12  # plus one in this many
CHAINS = 40  # many short chains, since a batch of models costs little more than one
# A chain makes this many moves for each choice that is in doubt, and at least so many.
# Regressors can stand in for each other, and with fewer the chains stay near a peak.
_MOVES_EACH, _FEWEST_MOVES = 10, 48
_BURN_IN = 1 / 3  # of the moves; few, since the chains start at the peaks
_KEPT = 6  # states of each chain; most moves change only one choice
_PRIOR_SHARE = 0.15  # of a proposal, so that every option can be reached
_FLATTENING = 0.6  # an exponent that makes proposals wider than the peaks
_PROCESS_VISITS = 3  # the process matters most to the errors, so it moves more often
_PARTNER_LAG = 7  # a double move also changes the choice of this many moves ago


@dataclass(frozen=True)
class Peak:
    """A model that no single change improves.

    Attributes
    ----------
    model : ndarray, (choice,)
    changes : list of ndarray, (option,)
        For each choice, the log posterior of its every option, with the others held.
    """

    model: Ints
    changes: list[Floats]

    @property
    def mass(self) -> float:
        """The log posterior of its neighbourhood, were the choices independent."""
        top = self.changes[0].max()
        return top + sum(np.logaddexp.reduce(change - top) for change in self.changes)


def peaks(models: Models, before: list[Peak] | None = None) -> list[Peak]:
    """Find the main peaks of the posterior.

    A process can hide the bases that would replace it, so one climb starts without.

    Parameters
    ----------
    models : Models
    before : list of Peak, optional
        Places to start from: the peaks of a source that has since changed a little.

    Returns
    -------
    list of Peak
        One or two, the more massive first.
    """
    if before is None:
        white = np.zeros(len(models.priors), int)
        bases_only = climb(models, white, first=1).model
        process_only = climb(models, white, last=1).model
        starts = [bases_only, process_only]
    else:
        starts = [peak.model for peak in before]
        all_have_a_process = all(start[0] > 0 for start in starts)
        if all_have_a_process:
            best, without_process = starts[0], starts[0].copy()
            without_process[0] = 0
            bases_only = climb(models, without_process, first=1).model
            starts = [bases_only, *starts[1:], best]
    climbed = [climb(models, start) for start in starts]
    distinct = {peak.model.tobytes(): peak for peak in climbed}
    return sorted(distinct.values(), key=lambda peak: -peak.mass)[:_PEAKS]


def climb(models: Models, start: Ints, first: int = 0, last: int | None = None) -> Peak:
    """Make the best single change to a model, until none gains.

    Parameters
    ----------
    models : Models
    start : ndarray, (choice,)
        The first model.
    first, last : int, optional
        Only the choices ``first:last`` may change. Choice 0 is the process.

    Returns
    -------
    Peak
        Its ``changes`` cover those choices only.
    """
    choices = np.arange(len(models.priors))[first:last]
    sizes = [len(models.priors[choice]) for choice in choices]
    # All single changes in one list, in which each choice begins at its offset.
    choice_of = np.repeat(choices, sizes)
    option_of = np.concatenate([np.arange(size) for size in sizes])
    offsets = np.cumsum([0, *sizes[:-1]])
    log_prior = np.concatenate([models.priors[choice] for choice in choices])
    everything = np.flatnonzero(log_prior > np.log(IMPOSSIBLE) / 2)
    # The start may come from a source whose grid of amplitudes was longer.
    model = np.minimum(start, [len(prior) - 1 for prior in models.priors])
    score, tried = np.full(len(log_prior), -np.inf), everything
    # With next to no noise, rounding can make a circle of models seem to gain for ever.
    visited: set[bytes] = set()
    while True:
        visited.add(model.tobytes())
        neighbours = np.tile(model, (len(tried), 1))
        neighbours[np.arange(len(tried)), choice_of[tried]] = option_of[tried]
        score[tried] = models.log_posterior(neighbours)
        full_search = tried is everything
        best = score[tried].argmax()
        present_score = score[model[first]]  # the "change" to the option that it has
        is_new = neighbours[best].tobytes() not in visited
        if is_new and score[tried[best]] > present_score + _LEAST_GAIN:
            model = neighbours[best]
            if full_search:
                tried = np.union1d(_shortlist(score, offsets), offsets + model[choices])
                tried = np.intersect1d(tried, everything)
        elif full_search:
            return Peak(model, np.split(score, offsets[1:]))
        else:
            tried = everything


def _shortlist(score: Floats, offsets: Ints) -> Ints:
    """Give the places in ``score`` of each choice's absence and best few options."""
    places = [offsets]
    for offset, scores in zip(offsets, np.split(score, offsets[1:]), strict=True):
        count = _SHORTLIST + len(scores) // _SHORTLIST_ONE_IN
        places.append(offset + np.argsort(-scores)[:count])
    return np.concatenate(places)


def sample(
    models: Models, found: list[Peak], rng: np.random.Generator, effort: int = 1
) -> tuple[Ints, Floats, Floats]:
    """Draw models from the tempered posterior, by Metropolis-Hastings.

    Parameters
    ----------
    models : Models
    found : list of Peak
        The chains start at these, in proportion to their masses.
    rng : numpy.random.Generator
    effort : int, optional
        Multiplies both the number of chains and their length.

    Returns
    -------
    chosen : ndarray, (model, choice)
        The distinct models drawn.
    weights : ndarray, (model,)
        The share of all draws that each has.
    chain_weights : ndarray, (chain, model)
        Its share of each chain's draws, from which `Average` judges convergence.
    """
    proposals, chains = _proposals(models, found), effort * CHAINS
    homes = _allotted(softmax([peak.mass for peak in found]), chains)
    state = np.array([found[home].model for home in homes])
    score = models.log_posterior(state)
    # A choice is visited as often as two of its proposals would differ.
    doubt = np.array([1 - proposal @ proposal for proposal in proposals])
    doubt[0] *= _PROCESS_VISITS
    moves = effort * max(int(_MOVES_EACH * doubt.sum()), _FEWEST_MOVES)
    turns = rng.permutation(_allotted(doubt, moves))
    keep = np.linspace(_BURN_IN * moves, moves, effort * _KEPT + 1, dtype=int)[1:]
    kept = []
    for move, choice in enumerate(turns):
        moving = {choice}
        if move % 2 == 1:  # a double move lets one basis take the place of another
            moving.add(turns[(move - _PARTNER_LAG) % moves])
        trial, log_hastings = state.copy(), np.zeros(chains)
        for moved in moving:
            trial[:, moved], ratio = _other(proposals[moved], state[:, moved], rng)
            log_hastings += np.log(ratio)
        trial_score = models.log_posterior(trial)
        accept = np.log(rng.random(chains)) < trial_score - score + log_hastings
        state[accept], score[accept] = trial[accept], trial_score[accept]
        if move + 1 in keep:
            kept.append(state.copy())

    chosen, drawn = np.unique(np.vstack(kept), axis=0, return_inverse=True)
    by_chain = drawn.reshape(len(kept), chains).T
    counts = np.array([np.bincount(row, minlength=len(chosen)) for row in by_chain])
    return chosen, counts.sum(axis=0) / counts.sum(), counts / len(kept)


def _other(
    proposal: Floats, now: Ints, rng: np.random.Generator
) -> tuple[Ints, Floats]:
    """Propose for each chain an option that it does not have now (Liu 1996).

    Also give Hastings's ratio: the chance of the move back, over that of this move.
    """
    ends, own = np.cumsum(proposal), proposal[now]
    draw = rng.random(len(now)) * (1 - own)
    draw += np.where(draw >= ends[now] - own, own, 0.0)  # step over the present option
    new = np.searchsorted(ends[:-1], draw)
    return new, own * (1 - own) / (proposal[new] * (1 - proposal[new]))


def _proposals(models: Models, found: list[Peak]) -> list[Floats]:
    """Give each choice's proposal, (option,): what the peaks prefer, and the prior."""
    proposals = []
    for choice, log_prior in enumerate(models.priors):
        preferred = [softmax(_FLATTENING * peak.changes[choice]) for peak in found]
        proposals.append(
            _PRIOR_SHARE * np.exp(log_prior)
            + (1 - _PRIOR_SHARE) * np.mean(preferred, axis=0)
        )
    return proposals


def _allotted(weights: Floats, count: int) -> Ints:
    """List ``count`` indices, each as often as its weight asks, with no randomness."""
    quantiles = (np.arange(count) + 0.5) / count
    return np.searchsorted(np.cumsum(weights) / weights.sum(), quantiles)
