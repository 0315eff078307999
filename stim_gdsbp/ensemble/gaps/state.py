"""What the search for each observable's rival works on. An observable's *place* is its number within its part."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stim_gdsbp.ensemble.estimates.pool import RANKED
from stim_gdsbp.ensemble.problem.factoring import Factoring
from stim_gdsbp.ensemble.problem.graph import IMPOSSIBLE_COST, Graph, longest, new_indices, new_integers
from stim_gdsbp.ensemble.problem.layout import observables_by_part
from stim_gdsbp.ensemble.shortcut.paths import Paths, find_paths, new_paths
from stim_gdsbp.ensemble.shortcut.sheets import lay_out_sheets
from stim_gdsbp.ensemble.solvers.cycles import Cycles, new_cycles
from stim_gdsbp.ensemble.solvers.elimination import Frontier, new_frontier
from stim_gdsbp.kernels.engine import grouped
from stim_gdsbp.kernels.index_set import IndexSet, new_index_set
from stim_gdsbp.kernels.packed import Rows


class GapSettings(NamedTuple):
    max_checks: int = 1024  # on a hypergraph, where elimination takes time cubic in them
    margin: float = 5.0  # nats; a logical operator that looks this much dearer than a known rival is not priced exactly
    polished: float = 25.0  # nats; a rival with a longer lead is not improved by moves


@dataclass
class Gaps:
    settings: GapSettings
    observables: Rows  # by part
    bits: np.ndarray  # by word and mechanism: a bit for each place that it flips
    columns: Rows  # by part: those that are watched, and closed
    paths: Paths  # with a sheet for each place
    quiet_gaps: np.ndarray  # by place and part
    has_only_edges: np.ndarray  # by part, among its watched columns
    flipping: Rows  # beside `observables.values`: the columns that flip it
    is_flipping: np.ndarray  # by column, for the present observable
    lengths: np.ndarray  # by column
    frontier: Frontier
    reached: IndexSet  # checks
    queue: np.ndarray
    cycles: Cycles
    leads: np.ndarray  # by place, as are the next six: over the nearest rival
    distances: np.ndarray  # to that rival
    cluster_gaps: np.ndarray
    sizes: np.ndarray  # these two are of the answer's mechanisms near the observable
    cores: np.ndarray
    odds: np.ndarray
    shares: np.ndarray  # of the part's unknown rivals
    classes: np.ndarray  # by rival, as is the next
    rival_odds: np.ndarray
    rival_bits: np.ndarray  # of the latest
    num_rivals: int = 0
    place: int = 0  # the next whose rival is to be found
    num_places: int = 0


def new_gaps(factoring: Factoring, graph: Graph, settings: GapSettings) -> Gaps:
    flipped, places, observables = observables_by_part(factoring)
    most, links = longest(observables), factoring.links
    bits = new_integers((most + 63) // 64, graph.num_columns)
    np.bitwise_xor.at(bits, (places >> 6, flipped), np.int64(1) << (places & 63))
    is_usable = graph.is_watched & ~graph.is_open[: graph.num_columns]
    watched, sheets = np.flatnonzero(is_usable), lay_out_sheets(factoring, graph, True)
    unshortened, quiet_gaps = find_paths(graph, sheets)
    part, rivals = factoring.parts[factoring.columns.first_detectors], most + RANKED
    return Gaps(
        settings=settings,
        observables=observables,
        bits=np.ascontiguousarray(np.hstack([bits, bits[:, links[:, 0]] ^ bits[:, links[:, 1]]])),
        columns=grouped(part[watched], watched, len(sheets.counts)),
        paths=new_paths(graph, sheets, unshortened),
        quiet_gaps=quiet_gaps,
        has_only_edges=np.bincount(part[graph.is_watched & ~factoring.is_edge], minlength=len(sheets.counts)) == 0,
        flipping=grouped(observables.starts[part[flipped]] + places, flipped, len(observables.values)),
        is_flipping=new_integers(graph.num_columns),
        lengths=np.full(graph.num_columns, IMPOSSIBLE_COST, np.int32),
        frontier=new_frontier(graph),
        reached=new_index_set(graph.num_checks),
        queue=new_indices(graph.num_columns),
        cycles=new_cycles(graph, settings.max_checks),
        leads=np.zeros(most),
        distances=new_integers(most),
        sizes=new_integers(most),
        cores=new_integers(most),
        cluster_gaps=np.zeros(most),
        odds=np.zeros(most),
        shares=np.zeros(most),
        classes=new_integers(rivals),
        rival_odds=np.zeros(rivals),
        rival_bits=new_integers(len(bits)),
    )
