"""A model whose last repeat block runs any number of times, and may stop partway through a repetition.

Stim often writes two rounds of a circuit as one repetition. An odd number of rounds is then the model with that
repetition completed, less a stretch of detectors that is just like the stretch before it.
"""

import copy

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.symptoms import KeyIndex, Symptoms, mod2, row_of_entry, scramble
from stim_gdsbp.model.windows import first_and_last_rounds


class UnevenEnd(ValueError):
    """The model cannot end after that many detectors."""


class Endless:
    def __init__(self, model: FoldedModel) -> None:
        items = model.root.items
        loops = [(k, item) for k, item in enumerate(items) if isinstance(item, Block) and model.extent(item).shift]
        if not loops:
            raise ValueError(
                "An open-ended stream needs a model with a repeat block, and this has none. Stim writes one for a "
                "circuit whose REPEAT block runs often enough, so build the decoder for, say, 1000 rounds."
            )
        self._model, (self._place, self.block) = model, loops[-1]
        once, whole = Block(1, self.block.items), model.extent(model.root)
        self.body, self._detectors = model.extent(once), whole.detectors
        last = min(self._lowest_detector(once), self._lowest_detector(Block(1, items[self._place + 1 :])))
        # So many detectors at the end of the model have other errors than they would if the block ran on.
        self.ending = max(whole.detectors - model.extent(Block(1, items[: self._place + 1])).shift - last, 1)

    def _lowest_detector(self, block: Block) -> int:
        model, lines = self._model, self._model.unrolled_lines(block)
        lowest = np.full(len(model.kinds), self._detectors, np.int64)
        np.minimum.at(lowest, model.detector_lines, model.detector_ids)
        return int((lowest[lines] + np.cumsum(model.shifts[lines])).min(initial=self._detectors))

    def repeated(self, repetitions: int) -> FoldedModel:
        model, items = copy.copy(self._model), list(self._model.root.items)
        items[self._place : self._place + 1] = [Block(repetitions, self.block.items)] * (repetitions > 0)
        model.root = Block(1, items)
        return model

    def repetitions_for(self, detectors: int) -> tuple[int, int]:
        """The fewest repetitions that give so many detectors, and how many more they give."""
        fewer, surplus = divmod(self._detectors - detectors, self.body.shift)
        if fewer > self.block.repetitions:
            raise UnevenEnd
        return self.block.repetitions - fewer, surplus

    def without(self, surplus: int, errors: Errors, rounds: np.ndarray) -> tuple[Errors, np.ndarray]:
        """Takes out so many detectors before the ending. Their errors keep their numbers, but never happen."""
        stop = len(rounds) - self.ending
        start, earlier = stop - surplus, stop - 2 * surplus
        if earlier < 0 or np.ptp(steps := rounds[start:stop] - rounds[earlier:start]) or not steps[0]:
            raise UnevenEnd
        symptoms, width = errors.symptoms, len(rounds)
        firsts = first_and_last_rounds(symptoms.detectors, np.arange(width))[0]
        is_gone, is_before = (firsts >= start) & (firsts < stop), (firsts >= earlier) & (firsts < start)
        moved = Symptoms(_shifted(symptoms.detectors, surplus * (firsts >= start), width), symptoms.observables)
        both = np.flatnonzero(is_gone | is_before)
        kinds = moved[both].distinct()[1]
        biases = np.ones((2, kinds.max(initial=0) + 1))  # equal errors may be written as one instruction or as several
        np.multiply.at(biases, (is_gone[both].astype(np.int64), kinds), 1 - 2 * errors.probabilities[both])
        if not np.allclose(1 - biases[0], 1 - biases[1], rtol=1e-6, atol=1e-14):
            raise UnevenEnd
        kept = mod2(np.flatnonzero(~is_gone), np.flatnonzero(~is_gone), (len(firsts),) * 2)
        detectors = csr_array((kept @ moved.detectors)[:, : width - surplus]).sorted_indices()
        left = Symptoms(detectors, csr_array(kept @ symptoms.observables).sorted_indices())
        return Errors(errors.probabilities * ~is_gone, left), np.append(rounds[:start], rounds[stop:] - steps[0])


def _shifted(detectors: csr_array, shifts: np.ndarray, width: int) -> csr_array:
    rows = row_of_entry(detectors)
    return mod2(rows, detectors.indices - shifts[rows], (detectors.shape[0], width))


def same_errors(instructions: np.ndarray, source: Errors, target: Errors) -> np.ndarray:
    """For instructions of one model: one of another with the same symptom and probability, or -1."""

    def keys(errors: Errors) -> np.ndarray:
        rates = errors.probabilities.astype(np.float32).view(np.uint32)
        return errors.symptoms.keys ^ scramble(rates, 4)[:, None]

    found, inside = np.full(len(instructions), -1, np.int64), np.flatnonzero(instructions < len(source.probabilities))
    own, theirs = instructions[inside], keys(target)
    wanted = keys(source)[own]
    has_stayed = (own < len(theirs)) & (theirs[np.minimum(own, len(theirs) - 1)] == wanted).all(axis=1)
    found[inside] = np.where(has_stayed, own, KeyIndex(theirs).find(wanted))
    return found
