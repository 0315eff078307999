"""Reads a detector error model into arrays.

Walking Stim's Python objects takes about 10 microseconds an error, so this scans Stim's own text form with numpy.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import stim
from scipy.sparse import csr_array

from stim_gdsbp import _limits, _validate
from stim_gdsbp.model.loss import warn_if_loss_is_ignored
from stim_gdsbp.model.symptoms import Symptoms, mod2

HERALD_TAG = "gds-herald"
_TRY_WINDOWS = (
    "A long memory can be decoded in windows, which do not unroll it: give window=Window(), "
    "the flag --window_size auto, or the decoder gds-ensemble-window. "
)


class Errors(NamedTuple):
    """The error instructions of a flattened model, in order."""

    probabilities: np.ndarray
    symptoms: Symptoms
    is_tagged: np.ndarray | None = None  # by detector: it has the tag of a herald


@dataclass
class Block:
    """A repeat block, or the whole model. Its items are runs of plain lines, and inner blocks."""

    repetitions: int
    items: list["range | Block"] = field(default_factory=list)


class Extent(NamedTuple):
    """What a block amounts to, in Python integers, which cannot overflow."""

    instructions: int = 0
    errors: int = 0
    targets: int = 0
    shift: int = 0
    detectors: int = 0


class FoldedModel:
    """A model with its repeat blocks still rolled up. The arrays have an entry for each line of its text."""

    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        _validate.instance("dem", dem, stim.DetectorErrorModel, "For a circuit, use from_stim_circuit.")
        text = str(dem).encode() + b"\n"
        self._tagged_lines = _lines_that_start(text, f"detector[{HERALD_TAG}]".encode())
        if b"[" in text:
            text = re.sub(rb"\[[^\]\n]*\]", b"", text)  # tags, in which Stim escapes any "]"
        self._text = text = re.sub(rb"\n +", b"\n", text)
        data = np.frombuffer(text, np.uint8)
        self._ends = np.flatnonzero(data == ord("\n"))
        self._starts = np.append(0, self._ends[:-1] + 1)
        self.kinds = data[self._starts]  # each instruction has its own first letter
        self._is_error = self.kinds == ord("e")
        self._probabilities = np.zeros(len(self.kinds))
        self._probabilities[self._is_error] = [float(p) for p in re.findall(rb"error\(([^)]*)\)", text)]

        self.detector_lines, self.detector_ids = self._targets(data, "D")
        self._observable_lines, self._observable_ids = self._targets(data, "L")
        self.num_observables = int(self._observable_ids.max(initial=-1)) + 1
        _limits.enforce("OBSERVABLES", self.num_observables)
        self._reach = np.zeros(len(self.kinds), np.int64)
        np.maximum.at(self._reach, self.detector_lines, self.detector_ids + 1)
        _limits.enforce("DETECTORS", int(self._reach.max()))
        target_lines = np.append(self.detector_lines, self._observable_lines)
        self._target_counts = np.bincount(target_lines, minlength=len(self.kinds))
        self.shifts = np.zeros(len(self.kinds), np.int64)
        for line in np.flatnonzero(self.kinds == ord("s")).tolist():
            shift = int(self._line(line).split()[-1])
            _limits.enforce("DETECTORS", shift)
            self.shifts[line] = shift
        self.root = self._nest()

    def _line(self, line: int) -> bytes:
        return self._text[self._starts[line] : self._ends[line]]

    def arguments(self, line: int) -> list[float]:
        inside = self._line(line).partition(b"(")[2].partition(b")")[0]
        return [float(number) for number in inside.split(b",")] if inside else []

    def _targets(self, data: np.ndarray, letter: str) -> tuple[np.ndarray, np.ndarray]:
        """The line and the number of each target such as D12. No other capital letters occur."""
        places = np.flatnonzero(data == ord(letter))
        numbers = np.zeros(len(places), np.int64)
        cursor = places + 1
        while (is_digit := (digits := data[cursor] - np.uint8(ord("0"))) < 10).any():
            numbers = np.where(is_digit, numbers * 10 + digits, numbers)
            cursor += is_digit
        counts = np.diff(np.searchsorted(places, self._ends), prepend=0)
        return np.repeat(np.arange(len(counts)), counts), numbers

    def _nest(self) -> Block:
        stack, start = [Block(1)], 0
        for line in np.flatnonzero((self.kinds == ord("r")) | (self.kinds == ord("}"))).tolist():
            stack[-1].items.append(range(start, line))
            start = line + 1
            if self.kinds[line] == ord("r"):
                _limits.enforce("NESTING", len(stack))
                stack.append(Block(int(self._line(line).split()[1])))
            elif (block := stack.pop()).repetitions:
                stack[-1].items.append(block)
        stack[0].items.append(range(start, len(self.kinds)))
        return stack[0]

    def extent(self, item: range | Block) -> Extent:
        if isinstance(item, range):
            run = slice(item.start, item.stop)
            reach = (np.cumsum(self.shifts[run]) + self._reach[run])[self._reach[run] > 0]
            errors, targets, shift = (
                int(array[run].sum()) for array in (self._is_error, self._target_counts, self.shifts)
            )
            return Extent(len(item), errors, targets, shift, int(reach.max(initial=0)))
        sums_so_far, detectors = [0, 0, 0, 0], 0
        for inner in map(self.extent, item.items):
            if inner.detectors:
                detectors = max(detectors, sums_so_far[3] + inner.detectors)
            sums_so_far = [total + more for total, more in zip(sums_so_far, inner)]
        if detectors:
            detectors += sums_so_far[3] * (item.repetitions - 1)
        instructions, errors, targets, shift = (total * item.repetitions for total in sums_so_far)
        return Extent(instructions, errors, targets, shift, detectors)

    def unrolled_lines(self, root: Block, may_suggest_windows: bool = False) -> np.ndarray:
        """The lines in the order in which they take effect."""
        extent = self.extent(root)
        advice = _TRY_WINDOWS * (may_suggest_windows and extent.shift > 0)
        _limits.enforce("INSTRUCTIONS", extent.instructions, advice=advice)
        _limits.enforce("TARGETS", extent.targets, advice=advice)
        _limits.enforce("DETECTORS", extent.detectors, advice=advice)

        def unroll(item: range | Block) -> np.ndarray:
            if isinstance(item, range):
                return np.arange(item.start, item.stop)
            once = np.concatenate([unroll(inner) for inner in item.items])
            return np.tile(once, item.repetitions) if len(once) else once

        return unroll(root)

    def errors(self, root: Block, may_suggest_windows: bool = False) -> Errors:
        lines = self.unrolled_lines(root, may_suggest_windows)
        is_error = self._is_error[lines]
        offsets, width = np.cumsum(self.shifts[lines]), self.extent(root).detectors
        is_tagged, places = np.zeros(width, bool), np.flatnonzero(np.isin(lines, self._tagged_lines))
        is_tagged[self._reach[lines[places]] - 1 + offsets[places]] = True
        lines, offsets = lines[is_error], offsets[is_error]
        count = len(self.kinds)
        local = mod2(self.detector_lines, self.detector_ids, (count, int(self._reach.max())))[lines]
        indices = local.indices + np.repeat(offsets, np.diff(local.indptr))
        detectors = csr_array((local.data, indices, local.indptr), (len(lines), width))
        observables = mod2(self._observable_lines, self._observable_ids, (count, self.num_observables))[lines]
        return Errors(self._probabilities[lines], Symptoms(detectors, observables), is_tagged)


def _lines_that_start(text: bytes, start: bytes) -> list[int]:
    return [k for k, line in enumerate(text.split(b"\n")) if line.lstrip().startswith(start)] if start in text else []


def read_errors(dem: stim.DetectorErrorModel) -> Errors:
    model = FoldedModel(dem)
    return model.errors(model.root, may_suggest_windows=True)


def write_errors(errors: Errors) -> stim.DetectorErrorModel:
    detectors, observables = errors.symptoms.detectors, errors.symptoms.observables
    lines = []
    for row, probability in enumerate(errors.probabilities.tolist()):
        targets = [
            f"{letter}{index}"
            for letter, matrix in (("D", detectors), ("L", observables))
            for index in matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]].tolist()
        ]
        lines.append(f"error({probability!r}) {' '.join(targets)}")
    if errors.is_tagged is not None:
        lines += [f"detector[{HERALD_TAG}] D{index}" for index in np.flatnonzero(errors.is_tagged)]
    if detectors.shape[1]:
        lines.append(f"detector D{detectors.shape[1] - 1}")
    if observables.shape[1]:
        lines.append(f"logical_observable L{observables.shape[1] - 1}")
    return stim.DetectorErrorModel("\n".join(lines))


def model_of_circuit(circuit: stim.Circuit, to_unroll: bool = True) -> stim.DetectorErrorModel:
    _validate.instance("circuit", circuit, stim.Circuit, "For an error model, use from_detector_error_model.")
    _limits.enforce("OBSERVABLES", circuit.num_observables, "The circuit")
    if to_unroll:  # Stim would otherwise set to work on a loop that it may not be able to fold
        _limits.enforce("DETECTORS", circuit.num_detectors, "The circuit", _TRY_WINDOWS)
    warn_if_loss_is_ignored(circuit)
    return with_tagged_heralds(circuit).detector_error_model(approximate_disjoint_errors=True)


def with_tagged_heralds(circuit: stim.Circuit) -> stim.Circuit:
    """Tags each detector that is just the record of a heralded channel in its block. Stim's model keeps such tags."""
    if "HERALDED_" not in str(circuit):
        return circuit
    tagged, records, heralds = stim.Circuit(), 0, set[int]()
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            body = item.body_copy()
            tagged.append(stim.CircuitRepeatBlock(item.repeat_count, with_tagged_heralds(body), tag=item.tag))
            records += item.repeat_count * body.num_measurements
            continue
        if item.name.startswith("HERALDED_"):
            heralds.update(range(records, records + item.num_measurements))
        elif item.name == "DETECTOR" and len(read := item.targets_copy()) == 1 and records + read[0].value in heralds:
            item = stim.CircuitInstruction("DETECTOR", read, item.gate_args_copy(), tag=HERALD_TAG)
        tagged.append(item)
        records += item.num_measurements
    return tagged
