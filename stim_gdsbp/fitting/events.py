"""Takes shots a batch at a time, and finds the detectors that no error model explains."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.sparse
import scipy.special
import stim

from stim_gdsbp.decoding.inputs.shots import as_array, pack_shots, unpack
from stim_gdsbp.fitting.mechanisms import Mechanisms

# Each call goes through the shots again. A batch has a row of 0 and 1 for each shot: detectors, then any observables.
Batches = Callable[[], Iterable[np.ndarray]]

CONVERT = "Convert them with circuit.compile_m2d_converter() or `stim m2d`."
_BITS_PER_BATCH = 1 << 22
_RANDOM = 0.45  # a detector that fires more often than this says next to nothing
_CHANCE = 1e-9  # that a healthy detector is taken for a random one
_MISSED_EVENTS = 50  # that a detector should have had, before its silence counts
_MOST_RANDOM = 0.2  # of all detectors
_MOST_NAMED = 8
_LONGEST_PERIOD = 256  # in shots. Anything slower may be drift.
_SHARP_PEAK = 20  # interquartile ranges, which chance gives less than once in a billion
_LARGE_SWING = 0.1


def batch_size(width: int) -> int:
    return 64 * int(np.clip(_BITS_PER_BATCH // 64 // width, 8, 256))


def batches_of(
    source: stim.Circuit | stim.DetectorErrorModel, shots: Any, observables: Any, packed: tuple[bool, bool]
) -> Batches:
    """`packed` says whether the shots are bit-packed, and whether the observables are."""
    if scipy.sparse.issparse(shots):
        shots = shots.tocsr()
    elif getattr(shots, "ndim", None) == 1:
        raise ValueError(f"shots must have one row per shot, but has shape {shots.shape}.")
    else:
        shots = as_array("shots", shots, 2)
    width, count = source.num_detectors, source.num_observables
    if observables is not None:
        observables = np.asarray(observables)
        observables = observables[:, None] if observables.ndim == 1 else observables
        if observables.shape != (shape := (shots.shape[0], (count + 7) // 8 if packed[1] else count)):
            raise ValueError(
                f"observables needs a row for each shot, so shape {shape}, but has shape {observables.shape}. "
                "If it is bit-packed, and only then, pass bit_packed_observables=True."
            )

    def batches() -> Iterator[np.ndarray]:
        for start in range(0, shots.shape[0], size := batch_size(width)):
            rows = slice(start, start + size)
            try:
                bits = unpack(pack_shots(shots[rows], width, packed[0]), width)
            except ValueError as error:
                place = f"Counting from shot {start}: " * (start > 0)
                raise ValueError(f"{place}{error}{_advice(source, shots.shape[1], packed[0])}") from None
            yield bits if observables is None else np.hstack([bits, _flips(observables[rows], count, packed[1])])

    next(batches(), None)  # shots of the wrong width are refused before any work
    return batches


def _advice(source: stim.Circuit | stim.DetectorErrorModel, columns: int, bit_packed: bool) -> str:
    def fits(bits: int) -> bool:
        return bits != source.num_detectors and columns == ((bits + 7) // 8 if bit_packed else bits)

    advice = ""
    if isinstance(source, stim.Circuit) and fits(source.num_measurements):
        advice += f" They are as wide as the circuit's raw measurements, but the fit needs detection events. {CONVERT}"
    if fits(source.num_detectors + source.num_observables):
        advice += " If they end with the observables, give those apart."
    return advice


def _flips(observables: np.ndarray, count: int, bit_packed: bool) -> np.ndarray:
    try:
        return unpack(pack_shots(observables, count, bit_packed), count)
    except ValueError:
        raise ValueError(
            f"observables must hold only 0 and 1, or else {count} bits in bytes with bit_packed_observables=True."
        ) from None


def overall_scale(mechanisms: Mechanisms, events: np.ndarray, shots: int) -> float:
    """How much noisier the shots are than the start."""
    detectors = mechanisms.symptoms.detectors
    seen = -np.log1p(-2 * np.minimum(events[: detectors.shape[1]] / shots, _RANDOM))
    return float(seen.sum() / (mechanisms.start @ detectors).sum())


def screen(mechanisms: Mechanisms, events: np.ndarray, shots: int, is_trusted: bool) -> tuple[np.ndarray, list[str]]:
    """From the number of events in each column, a mask of the columns to fit, and a note on the others."""
    width = mechanisms.symptoms.detectors.shape[1]
    if not events[:width].any():
        raise ValueError(f"None of the {shots:,} shots has a detection event, so there is nothing to fit.")
    notes = [] if is_trusted else _notes_on_measurements(events[:width], shots)
    strengths = (mechanisms.start @ mechanisms.flips)[: len(events)]
    is_detector = np.arange(len(events)) < width
    # An observable may well be random, after many rounds.
    is_random = scipy.special.bdtrc(events - 1, shots, np.where(is_detector, _RANDOM, 0.5)) < _CHANCE
    expected = -shots * np.expm1(-overall_scale(mechanisms, events, shots) * strengths) / 2
    is_stuck = is_random & (events == shots)
    is_random &= ~is_detector | (not is_trusted)
    kinds = {
        "Dead, as they never fire": (events == 0) & (expected > _MISSED_EVENTS),
        "Stuck, as they fire in every shot": is_stuck,
        "Random or inverted, as they fire in about half of the shots or more": is_random & ~is_stuck,
        "Unexplained, as they fire though no error of the source flips them": (events > 0) & (strengths == 0),
    }
    notes += [
        f"{kind}: {_names(np.flatnonzero(mask), width)}. The fit left them out, but a decoder will still trust them. "
        "Check their measurements and their definitions in the circuit."
        for kind, mask in kinds.items()
        if mask.any()
    ]
    if mechanisms.circuit and "MPAD" in str(mechanisms.circuit.plain) and ((events > 0) & (strengths == 0)).any():
        notes.append(
            "The circuit has MPAD, which is what without_noise() makes of a heralded channel. If the unexplained "
            "detectors are heralds, give a circuit that still has those channels, at any rate."
        )
    is_usable = ~np.any(list(kinds.values()), axis=0)
    if not events[is_usable & is_detector].any():
        raise ValueError(f"No detector is left to fit. {' '.join(notes)}")
    return is_usable, notes


def _notes_on_measurements(events: np.ndarray, shots: int) -> list[str]:
    """Many random detectors together need far less evidence than one alone."""

    def many_exceed(rate: float) -> bool:
        exceeds = (events > rate * shots) & (scipy.special.bdtrc(events - 1, shots, rate / 2) < 0.001)
        return bool(exceeds.sum() > max(_MOST_RANDOM * len(events), 1))

    question = f"Are these raw measurements, in place of detection events? {CONVERT}"
    if many_exceed(_RANDOM):
        raise ValueError(
            f"Many detectors fire in about half of the shots or more. {question} If you did, check the sweep bits and "
            "the order of the measurements. If the device is that noisy, pass trust_shots=True or --trust_shots."
        )
    # A binary file that is read with the wrong width mixes its padding into every detector.
    return [f"Many detectors fire in over a third of the shots. {question}"] * many_exceed(1 / 3)


def notes_on_periods(shots: np.ndarray) -> list[str]:
    """A binary file that is read in the wrong format or width gives rows whose statistics repeat."""
    bits = shots[:, shots.any(axis=0) & ~shots.all(axis=0)].astype(np.float32)
    if not bits.size or len(bits) < _LONGEST_PERIOD:
        return []
    spectra = np.abs(np.fft.rfft(bits, axis=0)[len(bits) // _LONGEST_PERIOD :]) ** 2
    power = (spectra / (len(bits) * bits.var(axis=0))).mean(axis=1)  # about 1, if the shots are independent
    low, middle, high = (scipy.ndimage.percentile_filter(power, share, 65) for share in (25, 50, 75))
    swing = 2 * np.sqrt(np.maximum(power - middle, 0) / len(bits) / bits.mean())  # of a rate, over that rate
    if not ((power - middle > _SHARP_PEAK * (high - low)) & (swing > _LARGE_SWING)).any():
        return []
    return [
        "The detectors' rates rise and fall with a fixed period from shot to shot. Was a file read in the wrong "
        "format, such as ptb64 as b8, or without allowing for its appended observables?"
    ]


def _names(columns: np.ndarray, width: int) -> str:
    names = [f"D{column}" if column < width else f"L{column - width}" for column in columns[:_MOST_NAMED]]
    return ", ".join(names) + f" and {len(columns) - len(names)} more" * (len(columns) > len(names))
