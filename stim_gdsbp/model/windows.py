"""Cuts a model into overlapping windows, without unrolling its long repeat blocks.

Each long block is shortened by a whole number of strides, and the short model is cut up. The windows in the middle
of the block then repeat as often as was taken out. A detector's *position* is its place in order of round.
"""

import bisect
import hashlib
import math
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.heralds import find_heralds, kinds_of
from stim_gdsbp.model.symptoms import Symptoms, row_of_entry, scramble, xor_by_row

Reader = Callable[[Block], tuple[Errors, np.ndarray]]  # a model's errors, and the round of each detector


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
    heralds: np.ndarray  # each detector's kind
    is_open: np.ndarray  # by error: it also flips later detectors
    preferences: np.ndarray | None = None  # by error: its probability's factor, where it must stand for those like it

    @property
    def name(self) -> bytes:
        parts = self.errors.probabilities, self.errors.symptoms.keys, self.heralds, self.is_open, self.preferences
        return hashlib.sha256(b"|".join(part.tobytes() for part in parts if part is not None)).digest()


class Place(NamedTuple):
    """A window, with what to add to its indices to get those of the full model."""

    cut: Cut
    detector_offset: int
    instruction_offset: int
    start: int  # the position of its first detector in the full model


class Loop(NamedTuple):
    """Windows of the short model that the full model goes through several times more."""

    first: int
    windows: int
    laps: int
    detectors: int  # in a lap
    instructions: int


class _Fold(NamedTuple):
    """A period of a shortened block."""

    removed: int  # periods
    detectors: int  # in a period
    instructions: int
    middle: int  # a detector of the short model, with a period and a window to spare on either side
    slack: int  # detectors


class Timeline:
    """Old pickles hold one of these, with only the attributes that `__init__` sets."""

    def __init__(
        self,
        model: FoldedModel,
        read: Reader,
        size: int,
        stride: int,
        period: int | None,
        heralds: tuple[int, ...] | None,
    ) -> None:
        """`period`: detectors a round if rounds come from counting those, 1 if from coordinates, None to unroll."""
        self.size, self.stride = size, stride
        self.extent = model.extent(model.root)
        self._repeats: dict[int, tuple[int, _Fold]] = {}  # by first window: how many repeat, and how
        root, folds = (model.root, []) if period is None else shorten(model, size, stride, period)
        if heralds:
            root, folds = model.root, []
        self._cut_up(*read(root), heralds)
        if not all(self._find_repeat(fold) for fold in folds):
            self._repeats.clear()
            self._cut_up(*read(model.root), heralds)

    @property
    def cuts(self) -> list[Cut]:
        return self._cuts

    @cached_property
    def loops(self) -> list[Loop]:
        return [
            Loop(first, count, fold.removed, fold.detectors, fold.instructions)
            for first, (count, fold) in sorted(self._repeats.items())
        ]

    @cached_property
    def round_starts(self) -> list[int]:
        """The positions at which the short model's rounds start, and then its end."""
        *others, last = (np.diff(cut.round_starts) for cut in self._cuts)
        return [0, *np.cumsum(np.concatenate([*(sizes[: self.stride] for sizes in others), last])).tolist()]

    @cached_property
    def short_positions(self) -> np.ndarray:
        """By detector of the short model."""
        return np.argsort(self._by_round).astype(np.int64)

    @cached_property
    def is_in_order(self) -> bool:
        """Whether each detector's index is its position."""
        return bool((np.diff(self._by_round) > 0).all())

    @cached_property
    def widest(self) -> int:
        return max(len(cut.detectors) for cut in self._cuts)

    @cached_property
    def num_windows(self) -> int:
        return len(self._cuts) + sum(loop.windows * loop.laps for loop in self.loops)

    @cached_property
    def num_rounds(self) -> int:
        return len(self.round_starts) - 1 + (self.num_windows - len(self._cuts)) * self.stride

    def _short_round(self, number: int) -> tuple[int, int, int]:
        """The short model's round that stands for this one, and the offsets of its detectors and instructions."""
        detectors = instructions = 0
        for first, windows, most, lap_detectors, lap_instructions in self.loops:
            if (laps := (number // self.stride - first) // windows) > 0:
                laps = laps if laps < most else most
                number -= laps * windows * self.stride
                detectors, instructions = detectors + laps * lap_detectors, instructions + laps * lap_instructions
        return number, detectors, instructions

    def place(self, window: int) -> Place:
        short, detectors, instructions = self._short_round(window * self.stride)
        return Place(self._cuts[short // self.stride], detectors, instructions, self.round_starts[short] + detectors)

    def start_of(self, number: int) -> int:
        """The position at which a round starts."""
        short, detectors, _ = self._short_round(number)
        return self.round_starts[short] + detectors

    def detectors_of(self, number: int) -> np.ndarray:
        short, detectors, _ = self._short_round(number)
        return np.add(
            self._by_round[self.round_starts[short] : self.round_starts[short + 1]], detectors, dtype=np.int64
        )

    def rounds_within(self, detectors: int) -> int:
        """The number of whole rounds before a position."""
        rounds = 0
        for first, windows, most, lap_detectors, _ in self.loops:
            laps = min(max((detectors - self.round_starts[first * self.stride]) // lap_detectors, 0), most)
            detectors, rounds = detectors - laps * lap_detectors, rounds + laps * windows * self.stride
        return rounds + bisect.bisect_right(self.round_starts, detectors) - 1

    def positions_of(self, detectors: np.ndarray) -> np.ndarray:
        short = detectors
        for first, _, most, lap_detectors, _ in self.loops:
            laps = np.clip((short - self.round_starts[first * self.stride]) // lap_detectors, 0, most)
            short = short - laps * lap_detectors
        return self.short_positions[short] + (detectors - short)

    @cached_property
    def _lowest_instructions(self) -> list[int]:
        lowest = [cut.instructions[0] if len(cut.instructions) else len(self.symptoms) for cut in self._cuts]
        return np.minimum.accumulate(lowest[::-1])[::-1].tolist()

    def lowest_instruction(self, window: int) -> int:
        """That this window or a later one holds."""
        short, _, instructions = self._short_round(window * self.stride)
        return self._lowest_instructions[short // self.stride] + instructions

    def committed_before(self, window: int, instructions: np.ndarray) -> np.ndarray:
        """Those of the instructions that neither this window nor a later one holds."""
        short, _, offset = self._short_round(window * self.stride)
        earlier = (cut.instructions[-1] for cut in self._cuts[: short // self.stride] if len(cut.instructions))
        left = instructions[instructions <= max(earlier, default=-1) + offset]
        while len(left) and window < self.num_windows and self.lowest_instruction(window) <= left.max():
            place, window = self.place(window), window + 1
            left = left[~np.isin(left - place.instruction_offset, place.cut.instructions)]
        return left

    def _cut_up(self, errors: Errors, rounds: np.ndarray, heralds: tuple[int, ...] | None) -> None:
        self.symptoms = symptoms = errors.symptoms
        total = int(rounds.max(initial=0)) + 1
        firsts, lasts = first_and_last_rounds(symptoms.detectors, rounds)
        if (span := int((lasts - firsts).max(initial=0))) > self.size < total:
            raise ValueError(
                f"An error flips detectors {span} rounds apart, which a window of {self.size} rounds cannot see. "
                "Use Window() or a larger size or, if the detectors' coordinate is not time, a Window of your own "
                "with detectors_per_round or rounds."
            )
        kinds = find_heralds(symptoms[symptoms.distinct()[0]], kinds_of(heralds, len(rounds)), errors.is_tagged)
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
            is_committed, is_open = (
                (firsts[instructions] < start + self.stride) | (stop == total),
                lasts[instructions] >= stop,
            )
            probabilities = errors.probabilities[instructions]
            problem = Problem(
                Errors(probabilities, Symptoms(local, whole.observables)),
                kinds[self._by_round[low:high]],
                is_open,
                _preferences(probabilities, whole, columns) if (is_open & is_committed).any() else None,
            )
            self.problems.setdefault(name := problem.name, problem)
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


def _preferences(probabilities: np.ndarray, whole: Symptoms, positions: np.ndarray) -> np.ndarray:
    """A window cannot tell apart errors that differ only beyond its end, but may have to commit to one.

    It takes the likeliest symptom, with ties broken by a hash, however Stim has ordered and split the instructions.
    """
    hashes = xor_by_row(whole.detectors, scramble(positions, 0)) ^ xor_by_row(
        whole.observables, scramble(whole.observables.indices, 1)
    )
    kinds = np.unique(hashes, return_inverse=True)[1]
    biases = np.ones(len(kinds))
    np.multiply.at(biases, kinds, 1 - 2 * probabilities)
    totals = (1 - np.abs(biases[kinds])) / 2 * (1 + 1e-6 * hashes / 2.0**64)
    # Of the instructions with that symptom, the likeliest stays ahead.
    return np.divide(totals, probabilities, np.ones(len(kinds)), where=probabilities > 1e-9) + 1e-10


def cut_short(problem: Problem, width: int) -> tuple[Problem, np.ndarray]:
    """The problem on its first detectors only, and the errors that it keeps."""
    symptoms = problem.errors.symptoms
    starts_later, ends_later = first_and_last_rounds(symptoms.detectors, np.arange(len(problem.heralds)) >= width)
    kept = np.flatnonzero(starts_later == 0)
    seen = Symptoms(csr_array(symptoms.detectors[kept][:, :width]), symptoms.observables[kept])
    is_open = (problem.is_open | (ends_later > 0))[kept]
    return Problem(Errors(problem.errors.probabilities[kept], seen), problem.heralds[:width], is_open), kept


def first_and_last_rounds(detectors: csr_array, rounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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


def shorten(model: FoldedModel, size: int, stride: int, per_round: int) -> tuple[Block, list[_Fold]]:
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
