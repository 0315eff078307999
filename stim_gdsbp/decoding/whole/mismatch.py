"""Warns of a model that takes detectors for coin tosses, though they seldom fire in the shots.

Some tools write probabilities that hold only once a herald has fired. Read as Stim defines them, they swamp the rest.
"""

import numpy as np

from stim_gdsbp.decoding.inputs.shots import bits_at
from stim_gdsbp.decoding.whole.impossible import Alarm
from stim_gdsbp.model.dem import Errors

LIKELY = 0.1  # a model with no error as likely as this is not looked at
_COIN, _SELDOM, _SHOTS = 0.45, 0.15, 100  # chance puts so many coin tosses that low less than once in a billion


class Mismatch:
    def __init__(self, errors: Errors, detectors: np.ndarray) -> None:
        """`detectors` are the places in a shot of the errors' own."""
        logarithms = np.log(np.maximum(np.abs(1 - 2 * errors.probabilities), 1e-300))
        self._coins = detectors[np.exp(logarithms @ errors.symptoms.detectors) <= 1 - 2 * _COIN]
        self._events, self._shots = np.zeros(len(self._coins), np.int64), 0

    def watch(self, shots: np.ndarray) -> None:
        """Takes bit-packed shots, of which only the first few are looked at. Silent ones may be a mere trial."""
        if self._shots >= _SHOTS or not len(self._coins) or not shots.any():
            return
        self._events += bits_at(shots[: 10 * _SHOTS], self._coins).sum(axis=0, dtype=np.int64)
        self._shots += len(shots[: 10 * _SHOTS])
        if self._shots >= _SHOTS and self._events[rarest := self._events.argmin()] < _SELDOM * self._shots:
            Alarm(
                f"The model says that D{self._coins[rarest]} fires in about half of all shots, but it fired in "
                f"{self._events[rarest]} of {self._shots}. If the model's probabilities are conditional on heralds, as "
                "those of deltakit-stim's leakage are, they are being read wrongly, and the predictions may be worse "
                "than none. Give the heralds to a MeasurementDecoder as flags, or those probabilities as prior_changes."
            ).sound()
