"""Lays a timeline and its decoders out for the sliding kernels, and runs those."""

import threading
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, vstack

from stim_gdsbp.decoding.sliding import FRESH_TALLY, WORDS_AT_ONCE, Legend, Route, Slider, slide
from stim_gdsbp.decoding.whole import WholeDecoder
from stim_gdsbp.ensemble.engine import SHARED_PRIORS, EnsembleEngine
from stim_gdsbp.ensemble.scheduler import FINISHED, run_batch
from stim_gdsbp.kernels.engine import check_stop, indices
from stim_gdsbp.kernels.index_set import new_index_set
from stim_gdsbp.kernels.numba_private import address_of
from stim_gdsbp.kernels.packed import Packed, Rows
from stim_gdsbp.model.windows import Timeline

_ERRORS_PER_CALL = 1 << 14


class Stretch(NamedTuple):
    """The same rounds of some shots, and what the windows so far have made of them. The arrays have a row a shot."""

    events: np.ndarray  # words of bits, less what has been committed. They go on a word past any that a window touches.
    flips: np.ndarray  # by observable
    tallies: np.ndarray
    origin: int  # the position of the first bit
    errors: list[np.ndarray] | None  # to be extended with rows (shot, instruction)


def new_stretch(events: np.ndarray, num_observables: int, origin: int, wants_errors: bool) -> Stretch:
    flips, tallies = np.zeros((len(events), num_observables), np.uint8), FRESH_TALLY.repeat(len(events), axis=0)
    return Stretch(events, flips, tallies, origin, [] if wants_errors else None)


def _rows_of(matrix: csr_array) -> Rows:
    return Rows(indices(matrix.indptr), indices(matrix.indices))


def lay_out_route(timeline: Timeline, gives_probabilities: bool) -> Route:
    cuts, detectors = timeline.cuts, timeline.symptoms.detectors
    committed = [(cut.instructions + 1) * cut.is_committed for cut in cuts]
    return Route(
        loops=np.array(timeline.loops, np.int64).reshape(-1, 5),
        starts=np.array(timeline.round_starts[:: timeline.stride], np.int64),
        widths=np.array([len(cut.detectors) for cut in cuts], np.int64),
        committed=Rows(np.cumsum([0, *map(len, committed)], dtype=np.int64), indices(np.concatenate(committed))),
        positions=Rows(indices(detectors.indptr), indices(timeline.short_positions[detectors.indices])),
        observables=_rows_of(timeline.symptoms.observables),
        gives_probabilities=gives_probabilities,
    )


class CompiledSlide:
    """Slides with no return to Python between windows. Safe to share between threads."""

    def __init__(self, timeline: Timeline, route: Route, decoders: dict[bytes, WholeDecoder], entry: int) -> None:
        self._route, self._entry, self._spares = route, entry, list[tuple[Packed, np.ndarray, list]]()
        self._engines = [whole.engine for whole in decoders.values() if isinstance(whole.engine, EnsembleEngine)]
        tables = [whole.explainer.by_outcome() for whole in decoders.values()]
        numbers, self._most_errors = {name: k for k, name in enumerate(decoders)}, max(t.shape[1] for t in tables)
        for table in tables:
            table.resize(table.shape[0], self._most_errors)
        self._legend = Legend(
            problems=np.array([numbers[cut.problem] for cut in timeline.cuts], np.int64),
            first_rows=np.cumsum([0] + [table.shape[0] for table in tables], dtype=np.int64),
            errors=_rows_of(csr_array(vstack(tables, "csr"))),
        )
        self.run(new_stretch(np.zeros((0, 0), np.int64), 0, 0, False), 0, 0, None)  # only compiles

    @classmethod
    def if_possible(
        cls, timeline: Timeline, route: Route, decoders: dict[bytes, WholeDecoder]
    ) -> "CompiledSlide | None":
        """It takes the ensemble, and no heralds, since they change the priors."""
        if not route.gives_probabilities or any(len(whole.matrix.heralds) for whole in decoders.values()):
            return None
        batch = next(iter(decoders.values())).engine.new_batch(np.zeros((0, 0)))
        entry = address_of(run_batch, (batch, *SHARED_PRIORS, 0))
        return cls(timeline, route, decoders, entry) if entry else None

    def _new_slider(self) -> tuple[Packed, np.ndarray, list]:
        workspaces = [engine.own_workspace() for engine in self._engines]
        estimate_rows = np.diff(self._legend.first_rows) // 3 // (8 * WORDS_AT_ONCE) + 1
        syndrome = np.zeros(self._route.widths.max() // 64 + 1, "<i8")
        estimate = np.zeros((estimate_rows.max(), WORDS_AT_ONCE), "<i8")
        batch = self._engines[0].new_batch(np.zeros((1, 0)))
        slider = Slider(
            route=self._route,
            legend=self._legend,
            entry=self._entry,
            spaces=np.array([space.address for space, _ in workspaces], np.int64),
            no_changes=SHARED_PRIORS,
            batch=batch._replace(
                syndromes=syndrome.view(np.uint8)[None], estimates=estimate.view(np.uint8).reshape(1, -1)
            ),
            syndrome_words=syndrome,
            estimate_words=estimate,
            estimate_rows=estimate_rows,
            listed=new_index_set(self._most_errors),
            is_on=np.zeros(self._most_errors, bool),
            errors=np.zeros((self._most_errors + _ERRORS_PER_CALL, 2), np.int64),
        )
        return Packed(slider), slider.errors, workspaces

    def run(self, stretch: Stretch, first: int, stop: int, cancel: threading.Event | None) -> None:
        try:
            spare = self._spares.pop()
        except IndexError:
            spare = self._new_slider()
        (slider, written, workspaces), (events, flips, tallies, origin, errors) = spare, stretch
        while True:
            status, problem, count = slide(slider, events, flips, tallies, origin, first, stop)
            if errors is not None:
                errors.append(written[:count].copy())
            if status == FINISHED:
                break
            check_stop(cancel)
            self._engines[problem].meet_need(workspaces[problem], status)
        self._spares.append(spare)  # not after an interrupt, which may leave it half-written
