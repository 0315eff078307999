"""Narrows the distance from both sides."""

import math
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import stim

from stim_gdsbp import _validate
from stim_gdsbp._progress import progress_bar
from stim_gdsbp.codes.circuits import memory_circuit
from stim_gdsbp.codes.code import Code
from stim_gdsbp.diagnosis.distance.parts import Part, parts_of
from stim_gdsbp.diagnosis.distance.proof import Proof
from stim_gdsbp.diagnosis.distance.slabs import Slabs
from stim_gdsbp.model.dem import Errors, model_of_circuit, read_errors
from stim_gdsbp.model.symptoms import Symptoms
from stim_gdsbp.operations.naming import NamedErrors

# A round moves each walker once, and takes a slice of the proof.
PATIENCE = 2500  # rounds without a lighter witness
_PROOF_STEPS, _PROOF_ROUNDS = 1_000_000, 500


@dataclass(frozen=True, kw_only=True)
class Distance:
    """What `find_distance` returns. Print it to see the witness by tick, gate, qubits and Pauli.

    Attributes:
        lower: It is proven that no fewer errors flip an observable and no detector.
        upper: The number of errors in the witness. The distance is known only if this equals `lower`.
        errors: The witness, as indices into `dem.flattened()`. It has been checked against the model.
        observables: The observables that the witness flips.
        was_interrupted: Ctrl-C ended the search early.
        dem: The error model, flattened, with its errors in their order and before its other instructions.
    """

    lower: int
    upper: int
    errors: tuple[int, ...]
    observables: tuple[int, ...]
    was_interrupted: bool
    dem: stim.DetectorErrorModel = field(repr=False, hash=False)

    def __str__(self) -> str:
        value = (
            f"exactly {self.upper}" if self.lower == self.upper else f"at least {self.lower}, and at most {self.upper}"
        )
        flipped = " ".join(f"L{index}" for index in self.observables)
        lines = [
            f"The distance is {value}. These errors flip {flipped} and no detector:",
            *str(self.errors).splitlines(),
        ]
        return "\n  ".join(lines)


def find_distance(
    source: stim.Circuit | stim.DetectorErrorModel | Code,
    seed: int = 0,
    effort: float = 1,
    *,
    observable: int | None = None,
) -> Distance:
    """Bounds the fewest errors that flip an observable and no detector, and returns a `Distance`.

    It shows its progress on a terminal. On Ctrl-C it returns the bounds that it has so far.

    >>> from stim_gdsbp.codes import rotated_toric
    >>> found = find_distance(rotated_toric(4))
    >>> found.lower, found.upper
    (4, 4)

    Args:
        source: A noisy circuit, its error model, or a code. Each error that can happen counts as one.
        seed: Fixes the search.
        effort: Multiplies the length of the search, for both bounds.
        observable: Count only errors that flip this observable. A code has its logical X's, and then its Z's.
    """
    seed = _validate.integer("seed", seed, 0)
    if not _validate.real("effort", effort, 0, 1e9):
        raise ValueError("effort must be above 0.")
    with progress_bar() as show:
        show(None, "reading the model")
        (probabilities, symptoms, is_herald), dem, circuit = _model_of(source)
        observables = list(range(dem.num_observables))
        if observable is not None:
            observables = [_validate.integer("observable", observable, 0, dem.num_observables - 1)]
        if not len(possible := np.flatnonzero(probabilities > 0)):
            raise ValueError("The source has no errors, so it has no distance. Give a circuit with its noise.")
        if is_herald is not None:  # two errors of the model could cancel there, but they exclude each other
            possible = possible[symptoms.detectors[possible] @ is_herald.astype(np.int64) == 0]
        parts = [Part(possible[part.errors], part.symptoms) for part in parts_of(symptoms[possible], observables)]
        best, was_interrupted = None, False
        try:
            for best in _narrow(parts, seed, effort):
                show(None, f"the distance is from {best[0]} to {len(best[1])}. Ctrl-C stops the search")
        except KeyboardInterrupt:
            if best is None:
                raise
            was_interrupted = True
    if best is None:
        name = "an observable" if observable is None else f"observable {observable}"
        raise ValueError(
            f"No set of errors flips {name} and no detector. "
            "Heralded errors are always detected. Check that every gate has its noise."
        )
    lower, witness = best
    flipped = _checked(symptoms[witness], observables)
    errors = NamedErrors.of(witness.tolist(), dem, circuit)
    return Distance(
        lower=lower, upper=len(errors), errors=errors, observables=flipped, was_interrupted=was_interrupted, dem=dem
    )


def _model_of(source: object) -> tuple[Errors, stim.DetectorErrorModel, stim.Circuit | None]:
    if isinstance(source, Code):
        source = memory_circuit(source, 0, 0.01)
    if not isinstance(source, stim.Circuit | stim.DetectorErrorModel):
        _validate.refuse_namesake("source", source, stim.Circuit, stim.DetectorErrorModel, Code)
        raise ValueError(
            f"source must be a stim.Circuit, a stim.DetectorErrorModel or a Code, but is a {type(source).__name__}."
        )
    if not source.num_observables:
        raise ValueError("There are no observables, so there is no distance. Declare one with OBSERVABLE_INCLUDE.")
    circuit = source.copy() if isinstance(source, stim.Circuit) else None
    if circuit is not None and "ELSE_CORRELATED_ERROR" in str(circuit):
        warnings.warn(
            "The error model takes the cases of a chain of correlated errors as independent. If the witness has two "
            "of one chain, it cannot happen, and the circuit's distance may be larger.",
            stacklevel=3,
        )
    dem = source if circuit is None else model_of_circuit(circuit)
    errors = read_errors(dem)  # first, as it refuses a model that is too large to flatten
    text = f"{dem.flattened()}\n"
    others = re.compile(r"^[dl].*\n", re.MULTILINE)
    return errors, stim.DetectorErrorModel(others.sub("", text) + "".join(others.findall(text))), circuit


def _narrow(parts: list[Part], seed: int, effort: float) -> Iterator[tuple[int, np.ndarray]]:
    """Yields the lower bound and the lightest witness, again and again."""
    searches = [(part.errors, Proof(part.symptoms), Slabs(part.symptoms, seed)) for part in parts]
    searches = [search for search in searches if len(search[2].lightest)]
    upper, rounds, last_gain = math.inf, 0, 0
    while searches:
        found = (errors[slabs.lightest if own.witness is None else own.witness] for errors, own, slabs in searches)
        lower, best = min(proof.lower for _, proof, _ in searches), min(found, key=len)
        if len(best) < upper:
            upper, last_gain = len(best), rounds
        yield lower, best
        is_proving, is_walking = rounds < effort * _PROOF_ROUNDS, rounds - last_gain < effort * PATIENCE
        if lower == upper or not (is_proving or is_walking):
            return
        for _, proof, slabs in searches:
            if is_proving and proof.witness is None and proof.lower < upper:
                proof.advance(_PROOF_STEPS)
            if proof.witness is None and proof.lower < upper:
                slabs.advance()
        rounds += 1


def _checked(witness: Symptoms, wanted: list[int]) -> tuple[int, ...]:
    """The observables that it flips."""
    fired, flipped = (np.flatnonzero(own.sum(axis=0) % 2).tolist() for own in (witness.detectors, witness.observables))
    if fired or not set(flipped) & set(wanted):
        raise RuntimeError("The search found a witness that is no logical error. Please report this, with the source.")
    return tuple(flipped)
