"""Lays a timeline and its decoders out for the sliding kernels, and runs those."""

import threading
from typing import NamedTuple, NoReturn, cast

import numpy as np
from scipy.sparse import csr_array, hstack, vstack

from stim_gdsbp.decoding.whole.decoder import WholeDecoder
from stim_gdsbp.decoding.windows.kernels import FRESH_TALLY, WORDS_AT_ONCE, Legend, Route, Slider, slide
from stim_gdsbp.ensemble.engine import SHARED_PRIORS, EnsembleEngine
from stim_gdsbp.ensemble.scheduler import FINISHED, run_batch
from stim_gdsbp.kernels.engine import check_stop, indices
from stim_gdsbp.kernels.numba_private import address_of
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.model.symptoms import mod2
from stim_gdsbp.model.windows import Timeline

_ERRORS_PER_CALL = 1 << 14
_Spare = tuple[Packed, np.ndarray, list[tuple[Packed, Packed | None]]]  # a slider, its errors, and workspaces by cut


class Stretch(NamedTuple):
    """The same rounds of some shots, and what the windows so far have made of them. The arrays have a row a shot."""

    events: np.ndarray  # words of bits, less what has been committed. They go on a word past any that a window touches.
    flips: np.ndarray  # by observable
    tallies: np.ndarray
    origin: int  # the position of the first bit
    errors: list[np.ndarray] | None  # to be extended with rows (shot, instruction)
    doubts: np.ndarray | None = None  # beside `flips`, for gaps: the probability that each is wrong


def new_stretch(events: np.ndarray, num_observables: int, origin: int, wants_errors: bool) -> Stretch:
    flips, tallies = np.zeros((len(events), num_observables), np.uint8), FRESH_TALLY.repeat(len(events), axis=0)
    return Stretch(events, flips, tallies, origin, [] if wants_errors else None)


def _rows_of(matrix: csr_array) -> Rows:
    return Rows(indices(matrix.indptr), indices(matrix.indices))


def lay_out_route(timeline: Timeline, gives_probabilities: bool) -> Route:
    flipped = timeline.symptoms.detectors
    positions = csr_array((flipped.data, timeline.short_positions[flipped.indices], flipped.indptr), flipped.shape)
    return Route(
        loops=np.array(timeline.loops, np.int64).reshape(-1, 5),
        starts=np.array(timeline.round_starts[:: timeline.stride], np.int64),
        widths=np.array([len(cut.detectors) for cut in timeline.cuts], np.int64),
        targets=_rows_of(csr_array(hstack([positions, timeline.symptoms.observables], "csr"))),
        num_positions=flipped.shape[1],
        gives_probabilities=gives_probabilities,
    )


def _lay_out_legend(timeline: Timeline, decoders: list[WholeDecoder]) -> Legend:
    by_decoder, tables = {whole: whole.explainer.by_outcome().tocoo() for whole in set(decoders)}, []
    for cut, whole in zip(timeline.cuts, decoders):
        table = by_decoder[whole]
        kept = cut.is_committed[table.col]
        tables.append(
            mod2(table.row[kept], cut.instructions[table.col[kept]], (table.shape[0], len(timeline.symptoms)))
        )
    return Legend(
        first_rows=np.cumsum([0] + [table.shape[0] for table in tables], dtype=np.int64),
        instructions=_rows_of(csr_array(vstack(tables, "csr"))),
        longest=max(table.nnz for table in tables),
    )


class CompiledSlide:
    """Slides with no return to Python between windows. Safe to share between threads."""

    def __init__(self, timeline: Timeline, route: Route, decoders: list[WholeDecoder]) -> None:
        self._route, self._legend = route, _lay_out_legend(timeline, decoders)
        self._engines = [cast(EnsembleEngine, whole.engine) for whole in decoders]
        self._spares = [self._new_slider()]

    def __reduce__(self) -> NoReturn:
        raise TypeError("A stream holds addresses, so it cannot be pickled or copied deeply. copy.copy forks one.")

    @classmethod
    def if_possible(cls, timeline: Timeline, route: Route, decoders: list[WholeDecoder]) -> "CompiledSlide | None":
        """Given a decoder for each cut. It takes the ensemble, and no heralds, since they change the priors."""
        if not route.gives_probabilities or any(len(whole.matrix.heralds) for whole in decoders):
            return None
        compiled = cls(timeline, route, decoders)
        if not compiled._spares[0][0].addresses.all():
            return None
        compiled.run(new_stretch(np.zeros((0, 0), np.int64), 0, 0, False), 0, 0, None)  # only compiles
        return compiled

    def _new_slider(self) -> _Spare:
        by_engine = {engine: engine.own_workspace() for engine in set(self._engines)}
        workspaces, nodes = [by_engine[engine] for engine in self._engines], np.diff(self._legend.first_rows) // 3
        estimate_rows = nodes // (8 * WORDS_AT_ONCE) + 1
        syndrome = np.zeros(self._route.widths.max() // 64 + 1, np.int64)
        estimate = np.zeros((estimate_rows.max(), WORDS_AT_ONCE), np.int64)
        batch = self._engines[0].new_batch(np.zeros((1, 0)))
        entries = {space: address_of(run_batch, (space, batch, *SHARED_PRIORS, 0)) for space, _ in by_engine.values()}
        slider = Slider(
            route=self._route,
            legend=self._legend,
            addresses=np.array([(entries[space], space.address) for space, _ in workspaces], np.int64),
            no_changes=SHARED_PRIORS,
            batch=batch._replace(
                syndromes=syndrome.view(np.uint8)[None], estimates=estimate.view(np.uint8).reshape(1, -1)
            ),
            syndrome_words=syndrome,
            estimate_words=estimate,
            estimate_rows=estimate_rows,
            listed=np.zeros(nodes.max() + 1, np.int64),
            is_on=np.zeros(len(self._route.targets.starts), bool),
            errors=np.zeros((self._legend.longest + _ERRORS_PER_CALL, 2), np.int64),
        )
        return Packed(slider), slider.errors, workspaces

    def run(self, stretch: Stretch, first: int, stop: int, cancel: threading.Event | None) -> None:
        try:
            spare = self._spares.pop()
        except IndexError:
            spare = self._new_slider()
        (slider, written, workspaces), (events, flips, tallies, origin, errors, _) = spare, stretch
        while True:
            status, cut, count = slide(slider, events, flips, tallies, origin, first, stop)
            if errors is not None:
                errors.append(written[:count].copy())
            if status == FINISHED:
                break
            check_stop(cancel)
            self._engines[cut].meet_need(workspaces[cut], status)
        self._spares.append(spare)  # not after an interrupt, which may leave it half-written
