"""One iteration of GDS-MBP (Algorithm 2 of Kuo and Lai), on 16 independent attempts at once.

A message about a bit is held as its *doubt* w = 2 min(P(0), P(1)), with the sign bit set if 1 is likelier. Box-plus
is then w + w' - ww' with the signs XORed: no tanh, no division and no cancellation.

A node's edges fall into *sides* by their entry in the matrix, since all edges of a side ask about the same bit.

One node's update is a chain of some 170 dependent cycles. So the sweep takes a *block* of nodes that share no check
through one short stage at a time, which lets the CPU overlap them.
"""

from typing import Any, NamedTuple

import numpy as np

from stim_gdsbp.kernels.jit import inline, int64, step, uint64
from stim_gdsbp.kernels.vectors import (
    exp2,
    floats,
    from_bits,
    is_negative,
    load,
    log2,
    magnitude,
    maximum,
    minimum,
    multiply_add,
    select,
    store,
    to_bits,
)
from stim_gdsbp.mbp.cycles import Movements
from stim_gdsbp.mbp.traps import Misses

# With these bounds, in bits, every product below stays a normal float32.
MESSAGE_BITS = 40
_EVIDENCE_BITS = 80.0
_LEAST_DOUBT = 2.0 ** (1 - MESSAGE_BITS)
_FACTORS_PER_LOG = 3


class Graph(NamedTuple):
    """Nodes are in sweep order. Each has one side if it is binary; else those that see X, Z, and maybe both."""

    block_nodes: np.ndarray  # block -> its first node; a block's nodes have equally many sides
    block_degrees: np.ndarray  # the number of edges of each of its sides, or 0 if they differ
    node_sides: np.ndarray  # node -> its first side
    side_edges: np.ndarray  # side -> its first edge
    edge_checks: np.ndarray
    check_starts: np.ndarray  # check -> its first entry of check_edges
    check_edges: np.ndarray
    node_ids: np.ndarray  # node -> its index in the matrix


class Lanes(NamedTuple):
    """The state of 16 attempts. Float arrays have a column a lane, and uint16 arrays a bit a lane."""

    edges: np.ndarray  # the node's message; or after the check pass, the box-plus of the later ones, with its sign
    prefixes: np.ndarray  # by check: the box-plus of the messages renewed so far, signed by the parity of them all
    evidence: np.ndarray  # by side: log2 of the product of the incoming odds
    scratch: np.ndarray  # two rows for each edge of a block, or one for each edge of a check
    odds: np.ndarray  # by side of a block
    bits: np.ndarray  # by side of a block
    step_sizes: np.ndarray  # one row: 1 / alpha
    shared_priors: np.ndarray  # 4 * node + value; for a node with three sides, their log2
    lane_priors: np.ndarray  # the same with a column a lane, or empty if all lanes share their priors
    initial_messages: np.ndarray  # by edge, under the shared priors; zero, which no message is, until worked out
    syndromes: np.ndarray
    mismatches: np.ndarray  # by check: the syndrome XOR the hard decision's
    decisions: np.ndarray  # by side: whether the hard decision flips its checks
    misses: Misses
    movements: Movements


@inline
def _box_plus(first: Any, second: Any) -> Any:
    return multiply_add(first, floats(1) - second, second)


@inline
def _sign(message: Any) -> Any:
    return message & floats(-0.0)


@inline
def _prior(lanes: Lanes, index: int) -> Any:
    return load(lanes.lane_priors, index) if len(lanes.lane_priors) else floats(lanes.shared_priors[uint64(index)])


@inline
def _message(lanes: Lanes, edge: int, fresh: Any) -> Any:
    return select(is_negative(fresh), floats(lanes.initial_messages[uint64(edge)]), load(lanes.edges, edge))


@step
def check_pass(graph: Graph, lanes: Lanes, serial: bool, blank: int, fresh: int) -> None:
    """The horizontal step, or for the serial schedule the half of it that concerns nodes later in the sweep.

    A `blank` lane hears only total doubt, so that the sweep after this leaves it holding its initial messages. A
    `fresh` lane saves that sweep, by starting from the stored ones.
    """
    start = select(from_bits(blank), floats(1), floats(0))
    restarts = select(from_bits(fresh), floats(-1), floats(0))
    for check in range(len(lanes.syndromes)):
        first, stop = int64(graph.check_starts[check]), int64(graph.check_starts[check + 1])
        parity = select(from_bits(int64(lanes.syndromes[check])), floats(-0.0), floats(0))
        if not serial:
            earlier = floats(0)
            for k in range(first, stop):
                store(lanes.scratch, k - first, earlier)
                earlier = _box_plus(earlier, magnitude(_message(lanes, graph.check_edges[uint64(k)], restarts)))
        later = start
        for k in range(stop - 1, first - 1, -1):
            edge = graph.check_edges[uint64(k)]
            message = _message(lanes, edge, restarts)
            others = later if serial else _box_plus(load(lanes.scratch, k - first), later)
            store(lanes.edges, edge, others ^ _sign(message))
            later = _box_plus(later, magnitude(message))
            parity = parity ^ message
        store(lanes.prefixes, check, _sign(parity))
        lanes.mismatches[check] = lanes.syndromes[check]


@inline
def _edges_of(graph: Graph, side: int, degree: int) -> tuple[int, int]:
    edge = int64(graph.side_edges[uint64(side)])
    return edge, degree if degree else int64(graph.side_edges[uint64(side + 1)]) - edge


@inline
def _hear(graph: Graph, lanes: Lanes, first: int, stop: int, degree: int) -> None:
    """Completes each check's message Delta, keeps it for the reply, and multiplies the odds up by side."""
    base = graph.side_edges[first]
    for side in range(first, stop):
        bits, all_even, all_odd, factors = floats(0), floats(1), floats(1), 0
        start, count = _edges_of(graph, side, degree)
        for k in range(count):
            edge = start + k
            if factors == _FACTORS_PER_LOG:
                bits, all_even, all_odd, factors = bits + log2(all_odd / all_even), floats(1), floats(1), 0
            suffix, prefix = load(lanes.edges, edge), load(lanes.prefixes, graph.edge_checks[uint64(edge)])
            doubt = maximum(_box_plus(magnitude(suffix), magnitude(prefix)), floats(_LEAST_DOUBT))
            flipped, belief = is_negative(suffix ^ prefix), floats(2) - doubt
            even, odd = select(flipped, doubt, belief), select(flipped, belief, doubt)
            store(lanes.scratch, 2 * (edge - base), even)
            store(lanes.scratch, 2 * (edge - base) + 1, odd)
            all_even, all_odd, factors = all_even * even, all_odd * odd, factors + 1
        store(lanes.odds, side - first, all_odd / all_even)
        store(lanes.bits, side - first, bits)


@inline
def _divide_by_alpha(lanes: Lanes, first: int, stop: int, moved: Any) -> Any:
    """Leaves each side's sum of Delta / alpha in `bits`, and tracks the largest and the total change of the sums."""
    movement = load(lanes.movements.history, 0)
    for side in range(first, stop):
        total = load(lanes.bits, side - first) + log2(load(lanes.odds, side - first))
        change = magnitude(total - load(lanes.evidence, side))
        moved, movement = maximum(moved, change), movement + change
        store(lanes.evidence, side, total)
        store(lanes.bits, side - first, total * load(lanes.step_sizes, 0))
    store(lanes.movements.history, 0, movement)
    return moved


@inline
def _odds(bits: Any) -> Any:
    return exp2(minimum(maximum(bits, floats(-_EVIDENCE_BITS)), floats(_EVIDENCE_BITS)))


@inline
def _decide(lanes: Lanes, side: int, slot: int, odds: Any, decision: int) -> None:
    lanes.decisions[uint64(side)] = decision
    store(lanes.odds, slot, minimum(maximum(odds, floats(2.0**-_EVIDENCE_BITS)), floats(2.0**_EVIDENCE_BITS)))


@inline
def _binary_posterior(lanes: Lanes, node: int, side: int, slot: int) -> None:
    odds = load(lanes.odds, slot) * (_prior(lanes, 4 * node + 1) / _prior(lanes, 4 * node))
    _decide(lanes, side, slot, odds, to_bits(floats(1) <= odds))


@inline
def _two_sided_posterior(lanes: Lanes, node: int, side: int, slot: int) -> None:
    """A quaternary node with no Y entry, for which two exponentials are enough."""
    for_x, for_z = load(lanes.odds, slot), load(lanes.odds, slot + 1)
    i, x = _prior(lanes, 4 * node), _prior(lanes, 4 * node + 1)
    y, z = _prior(lanes, 4 * node + 2), _prior(lanes, 4 * node + 3)
    heard_y, heard_z = y * for_z, z * for_z
    has_x = to_bits(maximum(i, heard_z) <= for_x * maximum(x, heard_y))
    has_z = (has_x & to_bits(x < heard_y)) | (~has_x & to_bits(i <= heard_z))
    _decide(lanes, side, slot, for_x * ((x + heard_y) / (i + heard_z)), has_x)
    _decide(lanes, side + 1, slot + 1, for_z * (multiply_add(y, for_x, z) / multiply_add(x, for_x, i)), has_z)


@inline
def _share(bits: Any, top: Any) -> Any:
    return exp2(maximum(bits - top, floats(-_EVIDENCE_BITS)))


@inline
def _three_sided_posterior(lanes: Lanes, node: int, side: int, slot: int) -> None:
    x_bits, z_bits, both_bits = load(lanes.bits, slot), load(lanes.bits, slot + 1), load(lanes.bits, slot + 2)
    i = _prior(lanes, 4 * node)
    x = _prior(lanes, 4 * node + 1) + x_bits + both_bits
    y = _prior(lanes, 4 * node + 2) + x_bits + z_bits
    z = _prior(lanes, 4 * node + 3) + z_bits + both_bits
    has_x = to_bits(maximum(i, z) <= maximum(x, y))
    has_z = (has_x & to_bits(x < y)) | (~has_x & to_bits(i <= z))
    top = maximum(maximum(i, x), maximum(y, z))
    i, x, y, z = _share(i, top), _share(x, top), _share(y, top), _share(z, top)
    _decide(lanes, side, slot, (x + y) / (i + z), has_x)
    _decide(lanes, side + 1, slot + 1, (z + y) / (i + x), has_z)
    _decide(lanes, side + 2, slot + 2, (x + z) / (i + y), has_x ^ has_z)


@inline
def _posteriors(lanes: Lanes, node: int, count: int, first: int, stop: int) -> None:
    """The hard decision, and for each side the posterior odds that its checks are flipped."""
    if stop - first == 3 * count:
        for k in range(count):
            _three_sided_posterior(lanes, node + k, first + 3 * k, 3 * k)
        return
    for slot in range(stop - first):
        store(lanes.odds, slot, _odds(load(lanes.bits, slot)))
    if stop - first == count:
        for k in range(count):
            _binary_posterior(lanes, node + k, first + k, k)
    else:
        for k in range(count):
            _two_sided_posterior(lanes, node + k, first + 2 * k, 2 * k)


@inline
def _reply(graph: Graph, lanes: Lanes, first: int, stop: int, degree: int, serial: bool) -> None:
    """Sends each check the posterior odds less its own message, which is not divided by alpha."""
    base = graph.side_edges[first]
    for side in range(first, stop):
        odds, decision = load(lanes.odds, side - first), lanes.decisions[uint64(side)]
        start, count = _edges_of(graph, side, degree)
        for k in range(count):
            edge = start + k
            check = graph.edge_checks[uint64(edge)]
            one, zero = odds * load(lanes.scratch, 2 * (edge - base)), load(lanes.scratch, 2 * (edge - base) + 1)
            least = minimum(one, zero)
            doubt = maximum((least + least) / (one + zero), floats(_LEAST_DOUBT))
            sign = _sign(zero - one)
            if serial:
                prefix = load(lanes.prefixes, check)
                parity = _sign(prefix ^ load(lanes.edges, edge)) ^ sign
                store(lanes.prefixes, check, _box_plus(doubt, magnitude(prefix)) ^ parity)
            store(lanes.edges, edge, doubt ^ sign)
            lanes.mismatches[check] ^= decision


@step
def node_sweep(graph: Graph, lanes: Lanes, serial: bool, tolerance: float) -> tuple[int, int]:
    """The vertical step, hard decision and new messages. Returns the lanes that miss the syndrome, and that moved."""
    moved = floats(0)
    store(lanes.movements.history, 0, moved)
    for block in range(len(graph.block_nodes) - 1):
        node, next_node = int64(graph.block_nodes[block]), int64(graph.block_nodes[block + 1])
        first, stop = int64(graph.node_sides[node]), int64(graph.node_sides[next_node])
        degree = graph.block_degrees[block]
        if degree == 2:
            _hear(graph, lanes, first, stop, 2)
        elif degree == 3:
            _hear(graph, lanes, first, stop, 3)
        else:
            _hear(graph, lanes, first, stop, 0)
        moved = _divide_by_alpha(lanes, first, stop, moved)
        _posteriors(lanes, node, next_node - node, first, stop)
        if degree == 2 and serial:
            _reply(graph, lanes, first, stop, 2, True)
        elif degree == 3 and serial:
            _reply(graph, lanes, first, stop, 3, True)
        else:
            _reply(graph, lanes, first, stop, 0, serial)
    missing = np.uint16(0)
    for check in range(len(lanes.mismatches)):
        missing |= lanes.mismatches[check]
    return int64(missing), to_bits(floats(tolerance) <= moved)
