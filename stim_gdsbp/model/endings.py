"""A model whose last repeat block runs any number of times, and may stop partway through a repetition.

Stim often writes two rounds of a circuit as one repetition. An odd number of rounds is then the model with that
repetition completed, less a stretch of detectors that is just like its neighbours in a longer run.
"""

import copy

import numpy as np
from scipy.sparse import csr_array

from stim_gdsbp.model.dem import Block, Errors, FoldedModel
from stim_gdsbp.model.symptoms import KeyIndex, Symptoms, mod2, row_of_entry, scramble
from stim_gdsbp.model.windows import first_and_last_rounds

_Read = tuple[Errors, np.ndarray]  # with the round of each detector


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

    def without(self, surplus: int, short: _Read, longer: _Read) -> _Read:
        """Takes out so many detectors before the ending. Their errors keep their numbers, but never happen.

        A `longer` run shows that one such stretch is like the next, as the start of a short one may be like neither.
        """
        (errors, rounds), stop, later = short, len(short[1]) - self.ending, len(longer[1]) - self.ending
        start, width = stop - surplus, len(rounds)
        if start < 0:
            raise UnevenEnd
        for place in later - surplus, later - 2 * surplus:
            if not _are_alike(_stretch(*short, start, surplus), _stretch(*longer, place, surplus)):
                raise UnevenEnd
        symptoms, firsts = errors.symptoms, first_and_last_rounds(errors.symptoms.detectors, np.arange(width))[0]
        is_gone, step = (firsts >= start) & (firsts < stop), longer[1][later - 1] - longer[1][later - 1 - surplus]
        if not step:
            raise UnevenEnd
        kept = mod2(np.flatnonzero(~is_gone), np.flatnonzero(~is_gone), (len(firsts),) * 2)
        moved = kept @ _shifted(symptoms.detectors, surplus * (firsts >= stop), width)
        left = csr_array(moved[:, : width - surplus]), csr_array(kept @ symptoms.observables)
        is_tagged = None if errors.is_tagged is None else np.delete(errors.is_tagged, slice(start, stop))
        errors = Errors(errors.probabilities * ~is_gone, Symptoms(*(part.sorted_indices() for part in left)), is_tagged)
        return errors, np.append(rounds[:start], rounds[stop:] - step)


def _stretch(errors: Errors, rounds: np.ndarray, start: int, length: int) -> tuple[np.ndarray, ...]:
    """The rounds and distinct symptoms of the errors that start there, counted from its start, and their rates."""
    firsts = first_and_last_rounds(errors.symptoms.detectors, np.arange(len(rounds)))[0]
    own = np.flatnonzero((firsts >= start) & (firsts < start + length))
    symptoms = errors.symptoms[own]
    moved = Symptoms(_shifted(symptoms.detectors, np.full(len(own), start), len(rounds)), symptoms.observables)
    keys, kinds = np.unique(moved.keys[:, 0], return_inverse=True)
    biases = np.ones(len(keys))  # equal errors may be written as one instruction or as several
    np.multiply.at(biases, kinds, 1 - 2 * errors.probabilities[own])
    return rounds[start : start + length] - rounds[start], keys, 1 - biases


def _are_alike(one: tuple[np.ndarray, ...], other: tuple[np.ndarray, ...]) -> bool:
    return all(map(np.array_equal, one[:2], other[:2])) and np.allclose(one[2], other[2], rtol=1e-6, atol=1e-14)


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
