"""Cuts a model into overlapping windows, without unrolling its long repeat blocks.

Each long block is shortened by a whole number of strides, and the short model is cut up. The windows in the middle
of the block then repeat as often as was taken out.
"""

import hashlib
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.heralds import find_heralds
from stim_gdsbp.model.symptoms import Symptoms, row_of_entry

Clock = Callable[[Block], np.ndarray]  # the time of each detector of a model


class Cut(NamedTuple):
    """One window. It holds the errors whose first detector is in its rounds. Indices are those of the short model."""

    problem: bytes  # equal for windows that can share a decoder
    detectors: np.ndarray  # in order of round
    round_starts: np.ndarray  # places in `detectors`, and then the end
    instructions: np.ndarray
    is_committed: np.ndarray  # beside `instructions`
    is_last: bool


class Problem(NamedTuple):
    """What a window decodes, on its own detectors."""

    errors: Errors
    heralds: np.ndarray
    is_open: np.ndarray  # by error: it also flips later detectors


class Place(NamedTuple):
    """A window, with what to add to its indices to get those of the full model."""

    cut: Cut
    detector_offset: int
    instruction_offset: int


class _Fold(NamedTuple):
    """A period of a shortened block."""

    removed: int  # periods
    detectors: int  # in a period
    instructions: int
    middle: int  # a detector of the short model, with a period and a window to spare on either side
    slack: int  # detectors


class Timeline:
    def __init__(
        self, model: FoldedModel, clock: Clock, size: int, stride: int, period: int | None, heralds: np.ndarray | None
    ) -> None:
        """`period`: detectors a round if the clock counts those, 1 if it reads coordinates, None to unroll all."""
        self.size, self.stride = size, stride
        self.extent = model.extent(model.root)
        self._repeats: dict[int, tuple[int, _Fold]] = {}  # by first window: how many repeat, and how
        root, folds = (model.root, []) if period is None else _shorten(model, size, stride, period)
        if heralds is not None and len(heralds):
            root, folds = model.root, []
        self._cut_up(model, root, clock, heralds)
        if not all(self._find_repeat(fold) for fold in folds):
            self._repeats.clear()
            self._cut_up(model, model.root, clock, heralds)

    def __iter__(self) -> Iterator[Place]:
        detectors = instructions = 0
        for index, cut in enumerate(self._cuts):
            if index in self._repeats:
                count, fold = self._repeats[index]
                for _ in range(fold.removed):
                    for repeated in self._cuts[index : index + count]:
                        yield Place(repeated, detectors, instructions)
                    detectors, instructions = detectors + fold.detectors, instructions + fold.instructions
            yield Place(cut, detectors, instructions)

    def _cut_up(self, model: FoldedModel, root: Block, clock: Clock, heralds: np.ndarray | None) -> None:
        errors = model.errors(root)
        self.symptoms = symptoms = errors.symptoms
        rounds = np.unique(clock(root), return_inverse=True)[1]
        total = int(rounds.max(initial=0)) + 1
        firsts, lasts = _first_and_last_rounds(symptoms.detectors, rounds)
        if (span := int((lasts - firsts).max(initial=0))) > self.size < total:
            raise ValueError(
                f"An error flips detectors {span} rounds apart, which a window of {self.size} rounds cannot see. "
                "Use a larger size or, if the detectors' coordinate is not time, a Window(size, stride) of your own "
                "with detectors_per_round or rounds."
            )
        if heralds is None:
            is_herald = find_heralds(symptoms[symptoms.distinct()[0]], None)
        else:
            is_herald = np.bincount(heralds, minlength=len(rounds)) > 0
        self._by_round, by_first = np.argsort(rounds, kind="stable"), np.argsort(firsts, kind="stable")
        round_starts, error_starts = (np.searchsorted(np.sort(r), np.arange(total + 1)) for r in (rounds, firsts))
        positions = np.argsort(self._by_round)

        self._cuts: list[Cut] = []
        self.problems: dict[bytes, Problem] = {}
        for start in range(0, max(total - self.size, 0) + self.stride, self.stride):
            stop = min(start + self.size, total)
            low, high = round_starts[start], round_starts[stop]
            instructions = np.sort(by_first[error_starts[start] : error_starts[stop]])
            whole = symptoms[instructions]
            rows, columns = row_of_entry(whole.detectors), positions[whole.detectors.indices] - low
            seen = columns < high - low
            local = csr_array((np.ones(seen.sum(), np.uint8), (rows[seen], columns[seen])), (len(whole), high - low))
            problem = Problem(
                Errors(errors.probabilities[instructions], Symptoms(local, whole.observables)),
                is_herald[self._by_round[low:high]],
                lasts[instructions] >= stop,
            )
            parts = problem.errors.probabilities, problem.errors.symptoms.keys, problem.heralds, problem.is_open
            name = hashlib.sha256(b"|".join(part.tobytes() for part in parts)).digest()
            self.problems.setdefault(name, problem)
            is_committed = (firsts[instructions] < start + self.stride) | (stop == total)
            starts = round_starts[start : stop + 1] - low
            self._cuts.append(Cut(name, self._by_round[low:high], starts, instructions, is_committed, stop == total))

    def _find_repeat(self, fold: _Fold) -> bool:
        """Looks for a window that comes again one period later, which it does if time advances with the block."""
        if abs(self._by_round - np.arange(len(self._by_round))).max() > fold.slack:
            return False
        leads = [cut.detectors[0] for cut in self._cuts]
        first = next((index for index, lead in enumerate(leads) if lead >= fold.middle), None)
        if first is None or leads[first] + fold.detectors not in leads:
            return False
        again = leads.index(leads[first] + fold.detectors)
        early, late = self._cuts[first], self._cuts[again]
        self._repeats[first] = again - first, fold
        return (
            again > first
            and early.problem == late.problem
            and not late.is_last
            and np.array_equal(early.detectors + fold.detectors, late.detectors)
            and np.array_equal(early.instructions + fold.instructions, late.instructions)
        )


def _first_and_last_rounds(detectors: csr_array, rounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By error. One that no detector sees goes with the last one before it that some detector does."""
    is_seen = np.diff(detectors.indptr) > 0
    if not is_seen.any():
        return np.zeros(len(is_seen), np.int64), np.zeros(len(is_seen), np.int64)
    firsts, lasts = (
        extreme.reduceat(rounds[detectors.indices], detectors.indptr[:-1][is_seen])[
            np.maximum(np.cumsum(is_seen) - 1, 0)
        ]
        for extreme in (np.minimum, np.maximum)
    )
    return firsts, np.where(is_seen, lasts, firsts)


def _shorten(model: FoldedModel, size: int, stride: int, per_round: int) -> tuple[Block, list[_Fold]]:
    short, folds = Block(1), []
    shift = reach = 0  # of the short model so far
    for item in model.root.items:
        if isinstance(item, Block) and (body := model.extent(Block(1, item.items))).shift:
            period = stride * (per_round // math.gcd(per_round, body.shift))  # in repetitions
            slack = max(reach - shift, body.detectors, body.shift)
            margin = 2 * -(-slack // body.shift) + 1
            needed = 2 * margin + 2 * period + -(-size * max(per_round, body.shift) // body.shift)
            if (removed := (item.repetitions - needed) // period) > 0:
                item = Block(item.repetitions - removed * period, item.items)
                folds.append(
                    _Fold(removed, period * body.shift, period * body.errors, shift + margin * body.shift, slack)
                )
        short.items.append(item)
        extent = model.extent(item)
        shift, reach = shift + extent.shift, max(reach, shift + extent.detectors)
    return short, folds
