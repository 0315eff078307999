"""Decides a close call as maximum likelihood would, by summing the probability of each class over the vicinity.

The mechanisms are taken in turn, each both on and off. Choices that leave the same defects and the same class merge
into one *state*, as in trellis decoding (quant-ph/0512041). We keep only a beam of states: those whose probability,
times the odds that later mechanisms mend their defects, is largest. If that loses an estimate that the search has
found, the beam was too narrow, and the ranking stays as it was.
"""

import math
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import RANKED
from stim_gdsbp.ensemble.estimates.ranking import Ranking, choose_best
from stim_gdsbp.ensemble.problem.graph import NONE, Graph, new_indices, new_integers
from stim_gdsbp.ensemble.trellis.lookahead import Lookahead, look_ahead, new_lookahead
from stim_gdsbp.ensemble.trellis.vicinity import Vicinity, find_vicinity, new_vicinity
from stim_gdsbp.kernels.jit import inline, int64, kernel, step, uint64

_STATES_PER_BEAM = 4  # the room for states between two prunings
_SCORE_BINS = 256
_ADMITTED = 0.2  # a new state needs this much of the least score kept, since more may merge into it


class TrellisSettings(NamedTuple):
    close_lead: float = 0.0  # nats; the classes that trail the best by less are summed
    checks: int = 256  # in the vicinity
    beam: int = 1024  # the most states that are kept
    beam_depth: float = 16.0  # nats; none is kept that is this much less likely than the likeliest
    lookahead_iterations: int = 5
    lookahead_power: float = 0.8  # below 1, it forgives defects that belief propagation finds hard to mend


class Sums(NamedTuple):
    settings: TrellisSettings
    vicinity: Vicinity
    lookahead: Lookahead
    defects: np.ndarray  # by word and state, with a bit for each slot
    keys: np.ndarray  # by state: the XOR of its defects' keys and its class, relative to the best estimate's
    scores: np.ndarray
    flipped: np.ndarray  # by state: its score with the present mechanism on
    table: np.ndarray  # a hash table of 1 + state, which is zero between uses
    places: np.ndarray  # by state: where it is in the table
    followed: np.ndarray  # by row of the pool: the key of that estimate's state
    bins: np.ndarray


def new_sums(graph: Graph, settings: TrellisSettings) -> Sums:
    near, states = new_vicinity(graph, settings.checks), _STATES_PER_BEAM * settings.beam
    return Sums(
        settings=settings,
        vicinity=near,
        lookahead=new_lookahead(near),
        defects=new_integers((len(near.checks) + 63) // 64, states),
        keys=new_integers(states),
        scores=np.zeros(states),
        flipped=np.zeros(states),
        table=new_indices(2 << states.bit_length()),
        places=new_indices(states),
        followed=new_integers(RANKED),
        bins=new_indices(_SCORE_BINS),
    )


@inline
def _place_of(sums: Sums, key: int) -> int:
    """Where the table has this key, or else room for it."""
    mask = uint64(len(sums.table) - 1)
    place = uint64(key) & mask
    while sums.table[place] and sums.keys[uint64(sums.table[place] - 1)] != key:
        place = (place + uint64(1)) & mask
    return place


@inline
def _list_state(sums: Sums, state: int, place: int, key: int, score: float) -> None:
    at = uint64(state)
    sums.table[uint64(place)], sums.places[at], sums.keys[at], sums.scores[at] = state + 1, place, key, score


@inline
def _forget_states(sums: Sums, count: int) -> None:
    for state in range(uint64(count)):
        sums.table[sums.places[state]] = 0


@step
def _rescale(defects: np.ndarray, bit: int, before: float, after: float, off: np.ndarray, on: np.ndarray) -> None:
    """Moves the scores past one edge, given the lookahead of its check. The loop compiles to vector instructions."""
    mended, left = 1 / before, after / before
    for state in range(uint64(len(off))):
        is_defect = defects[state] & bit != 0
        off[state] *= left if is_defect else 1.0
        on[state] *= mended if is_defect else after


@step
def _branch(sums: Sums, count: int, words: int, k: int, key: int, least: float) -> int:
    """Takes the vicinity's mechanism k, and returns the new number of states."""
    near, ahead, total = sums.vicinity, sums.lookahead, count
    scores, flipped, odds = sums.scores[:count], sums.flipped[:count], near.odds[k]
    for state in range(uint64(count)):
        flipped[state] = scores[state] * odds
    for edge in range(near.starts[k], near.starts[k + 1]):
        slot, after = int64(near.edge_slots[edge]), ahead.by_edge[edge]
        _rescale(sums.defects[slot >> 6], 1 << (slot & 63), ahead.by_slot[slot], after, scores, flipped)
        ahead.by_slot[slot] = after
    for state in range(uint64(count)):
        if flipped[state] > least:
            place = _place_of(sums, sums.keys[state] ^ key)
            if sums.table[place]:
                sums.scores[uint64(sums.table[place] - 1)] += flipped[state]
            elif total < len(sums.keys):
                _list_state(sums, total, place, sums.keys[state] ^ key, flipped[state])
                for word in range(uint64(words)):
                    sums.defects[word, uint64(total)] = sums.defects[word, state]
                total += 1
    for edge in range(near.starts[k], near.starts[k + 1]):
        slot = int64(near.edge_slots[edge])
        for state in range(uint64(count), uint64(total)):
            sums.defects[uint64(slot >> 6), state] ^= 1 << (slot & 63)
    return total


@step
def _prune(sums: Sums, count: int, words: int) -> tuple[int, float]:
    """Keeps the beam, with a top score of 1. Returns the new number of states, and the least score allowed."""
    settings, top, kept, depth = sums.settings, 0.0, 0, _SCORE_BINS
    for state in range(uint64(count)):
        top = max(top, sums.scores[state])
    least = math.exp(-settings.beam_depth)
    if count > settings.beam:
        for k in range(_SCORE_BINS):
            sums.bins[k] = 0
        for state in range(uint64(count)):
            if sums.scores[state] > least * top:
                fraction = math.log(top / sums.scores[state]) / settings.beam_depth
                sums.bins[min(int(fraction * _SCORE_BINS), _SCORE_BINS - 1)] += 1
        depth, total = 1, int64(sums.bins[0])
        while depth < _SCORE_BINS and total + sums.bins[depth] <= settings.beam:
            depth, total = depth + 1, total + sums.bins[depth]
        least = math.exp(-settings.beam_depth * depth / _SCORE_BINS)
    _forget_states(sums, count)
    for state in range(uint64(count)):
        if sums.scores[state] > least * top:
            _list_state(sums, kept, _place_of(sums, sums.keys[state]), sums.keys[state], sums.scores[state] / top)
            for word in range(uint64(words)):
                sums.defects[word, uint64(kept)] = sums.defects[word, state]
            kept += 1
    return kept, least


@inline
def _score_of(sums: Sums, row: int) -> float:
    state = int64(sums.table[_place_of(sums, sums.followed[row])]) - 1
    return 0.0 if state == NONE else sums.scores[state]


@inline
def _start(graph: Graph, ranking: Ranking, sums: Sums, words: int) -> None:
    near, key = sums.vicinity, 0
    for mechanism in near.mechanisms[: near.num_mechanisms]:
        if ranking.pool.has[ranking.best, mechanism]:
            key ^= graph.keys.of_mechanism[mechanism] ^ graph.classes[mechanism]
    _list_state(sums, 0, _place_of(sums, key), key, 1.0)
    for row in range(RANKED):
        sums.followed[row] = key
    for word in range(words):
        sums.defects[word, 0] = 0
    for slot in range(near.num_slots):
        sums.defects[slot >> 6, 0] |= int64(near.is_fired[slot]) << (slot & 63)


@inline
def close_rows(ranking: Ranking, close_lead: float) -> int:
    """A bit for the best class and each that is close to it, or 0 if none is."""
    rows = 0
    for row in range(RANKED):
        if ranking.is_used[row] and ranking.leads[row] < close_lead:
            rows |= 1 << row
    return rows if rows & (rows - 1) else 0


@kernel
def sum_classes(graph: Graph, ranking: Ranking, sums: Sums) -> None:
    """Replaces the leads of the close classes if it can, and then marks the ranking as summed."""
    settings, best, near = sums.settings, ranking.best, sums.vicinity
    rows = close_rows(ranking, settings.close_lead)
    find_vicinity(graph, ranking.pool, best, rows, near)
    look_ahead(near, sums.lookahead, settings.lookahead_iterations, settings.lookahead_power)
    words, count, least, is_whole = (near.num_slots + 63) >> 6, 1, 0.0, True
    _start(graph, ranking, sums, words)
    for k in range(near.num_mechanisms):
        mechanism = near.mechanisms[k]
        key = graph.keys.of_mechanism[mechanism] ^ graph.classes[mechanism]
        count = _branch(sums, count, words, k, key, least * _ADMITTED)
        for row in range(RANKED):
            if ranking.pool.has[row, mechanism]:
                sums.followed[row] ^= key
        is_last_of_slot = (
            k + 1 == near.num_mechanisms or near.edge_slots[near.starts[k]] != near.edge_slots[near.starts[k + 1]]
        )
        if is_last_of_slot or 2 * count > _STATES_PER_BEAM * settings.beam:
            count, least = _prune(sums, count, words)
        if is_last_of_slot:
            for row in range(RANKED):
                is_whole &= not (rows >> row) & 1 or _score_of(sums, row) > 0
            if not is_whole:
                break
    for row in range(RANKED):
        # An estimate that differs outside the vicinity as well ends on other defects, or in another class.
        is_whole &= not (rows >> row) & 1 or sums.followed[row] == ranking.classes[row] ^ ranking.classes[best]
    for row in range(RANKED):
        if is_whole and (rows >> row) & 1:
            ranking.leads[row] = math.log(_score_of(sums, best) / _score_of(sums, row))
    _forget_states(sums, count)
    choose_best(ranking)
    ranking.summed_rows = rows if is_whole else 0
