"""What fit_error_model returns."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np
import stim

from stim_gdsbp import _validate
from stim_gdsbp.fitting.circuits import fitted_circuit
from stim_gdsbp.fitting.correlations import Correlation
from stim_gdsbp.fitting.effects import Effects, Learned
from stim_gdsbp.fitting.mechanisms import Mechanisms, mechanisms_of
from stim_gdsbp.fitting.operations import FittedOperation
from stim_gdsbp.operations.steps import steps_of

_SHOWN = 5
_NOTABLE_WIDENING = 1.2


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ErrorModelFit:
    """What `fit_error_model` returns. Print it for a summary.

    Attributes:
        dem: The fitted model. It has the source's detectors, coordinates, tags and repeat blocks, and is decomposed
            into edges if it can be.
        operations: For a circuit, a `FittedOperation` for each operation. Those that exceed the usual rate of their
            gate by the largest factor come first. For an error model it is empty.
        widening: The intervals take each operation to keep one rate in all rounds, and the mix of Pauli errors that it
            started with. Where the shots depart from that, all intervals are widened by this factor.
        shots: The number of shots.
        held_out_shots: Every tenth shot was held back until the model had been scored on it. This is their number.
        log_likelihood: The mean log-likelihood of a held-out shot's detection events, in nats, or nan if there is no
            such shot. Higher is better. It takes each detector as depending on a few earlier ones only.
        start_log_likelihood: The same for the starting point, scaled to give as many detection events as the shots.
        correlations: Up to 20 pairs of detectors that fire together more often than `dem` says, the most significant
            first. Each is a tuple of the two detectors, the probability of an error that would make up the
            difference, and the significance in standard deviations.
        notes: What you should know before you trust the fit. Each was also given as a warning.
    """

    dem: stim.DetectorErrorModel
    operations: tuple[FittedOperation, ...]
    widening: float
    shots: int
    held_out_shots: int
    log_likelihood: float
    start_log_likelihood: float
    correlations: tuple[Correlation, ...]
    notes: tuple[str, ...]
    _learned: Learned = field(init=False)
    _fingerprints: np.ndarray = field(init=False)
    _is_old: bool = field(init=False, default=True)  # as `layers_of` takes it. Only old pickles keep the default.
    _source: str | None = field(init=False, default=None)  # a circuit's text, since its pickle would round it

    @functools.cached_property
    def circuit(self) -> stim.Circuit:
        """The source circuit with the fitted noise written in. It keeps its `REPEAT` blocks and tags."""
        if self._source is None:
            raise ValueError(
                "This fit does not hold a circuit: it was made from an error model, or by version 0.2. "
                "For the latter, give its circuit to circuit_for."
            )
        return self.circuit_for(stim.Circuit(self._source))

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "circuit"}

    def circuit_for(self, circuit: stim.Circuit) -> stim.Circuit:
        """Writes the fitted noise into another circuit with the same operations, such as the other basis.

        A reset or measurement in another basis gets the rate of the fitted one on its qubit. Any other operation that
        was not fitted gets the mean rate of its gate, with a warning.

        Args:
            circuit: With noise in the same places as the source of the fit, or with none if that had none.
        """
        _validate.instance("circuit", circuit, stim.Circuit, "For an error model, use dem_for.")
        if not self.operations:
            raise ValueError("This fit was made from an error model, which has no operations. Fit the circuit.")
        if self._source is None:
            mechanisms = self._like_the_source(circuit)
            return fitted_circuit(mechanisms, self._learned, mechanisms)
        source = stim.Circuit(self._source)
        if (is_noisy := _is_noisy(source)) != _is_noisy(circuit):
            raise ValueError(
                f"The fitted circuit was given {'with' if is_noisy else 'without'} noise, so give this one likewise. "
                "The places of the noise decide what an operation's rate means."
            )
        fitted = mechanisms_of(source)
        return fitted_circuit(fitted, self._learned, fitted if circuit == source else mechanisms_of(circuit))

    def dem_for(self, source: stim.Circuit | stim.DetectorErrorModel) -> stim.DetectorErrorModel:
        """Returns the fitted model for the same experiment with another number of rounds.

        Args:
            source: Written like the source of the fit, with the same qubits and with the same noise or none.
        """
        mechanisms = self._like_the_source(source)
        effects = Effects(mechanisms)
        effects.adopt(self._learned)
        return mechanisms.template.model(effects.strengths())

    def _like_the_source(self, source: stim.Circuit | stim.DetectorErrorModel) -> Mechanisms:
        mechanisms = mechanisms_of(source, self._is_old)
        if not np.isin(mechanisms.fingerprints, self._fingerprints).all():
            raise ValueError(
                "This source has operations or noise that the fitted one lacks, and only the number of rounds may "
                "differ. Give a circuit for a circuit, or a model with time coordinates for a model, and the same "
                "noise or none. Fit a run of at least three rounds, so that it holds every kind of round."
            )
        return mechanisms

    def __repr__(self) -> str:
        return f"<ErrorModelFit of {self.dem.num_errors:,} errors to {self.shots:,} shots>"

    def __str__(self) -> str:
        lines = [
            f"Fitted {self.dem.num_errors:,} errors on {self.dem.num_detectors:,} detectors to {self.shots:,} shots."
        ]
        if not math.isnan(self.log_likelihood):
            lines.append(
                f"Log-likelihood per shot, on {self.held_out_shots:,} held-out shots: {self.log_likelihood:.3f}, "
                f"from {self.start_log_likelihood:.3f} at the start."
            )
        if self.operations:
            lines.append("The worst operations for their kind, with 95% intervals:")
            lines += [f"  {operation}" for operation in self.operations[:_SHOWN]]
        if self.widening >= _NOTABLE_WIDENING:
            lines.append(f"The intervals were widened {self.widening:.1f} times, as one rate each fits imperfectly.")
        if self.correlations:
            lines.append("The strongest correlations that the model leaves out:")
            lines += [
                f"  D{first} D{second}: {probability:.2%}, at {sigmas:.1f} standard deviations"
                for first, second, probability, sigmas in self.correlations[:_SHOWN]
            ]
        else:
            lines.append("No pair of detectors was found to fire together more often than the model says.")
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def _is_noisy(circuit: stim.Circuit) -> bool:
    return any(step.is_noisy for step in steps_of(circuit))
