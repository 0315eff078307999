"""The Decoder."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Literal, overload

import numpy as np
import scipy.sparse
import stim

from stim_gdsbp import _validate
from stim_gdsbp.decoding import migration
from stim_gdsbp.decoding.algorithms import Algorithm, Ensemble, Window, refuse_fixed_prior, resolve
from stim_gdsbp.decoding.calibration import Calibration, checked_observables, fit_calibration
from stim_gdsbp.decoding.inputs import own_priors
from stim_gdsbp.decoding.inputs.columns import matrix_of_columns, observes_each_error
from stim_gdsbp.decoding.inputs.own_priors import OwnProbabilities
from stim_gdsbp.decoding.inputs.shots import as_array, pack_shots, unpack
from stim_gdsbp.decoding.pieces import errors_of, in_threads, weighed
from stim_gdsbp.decoding.result import Result, gaps_of
from stim_gdsbp.decoding.stream import Stream
from stim_gdsbp.decoding.whole.decoder import Answers, Request, WholeDecoder, joined
from stim_gdsbp.decoding.windows.decoder import WindowedDecoder
from stim_gdsbp.decoding.windows.open_end import OpenEnd
from stim_gdsbp.decoding.windows.timelines import timeline_of
from stim_gdsbp.model.dem import model_of_circuit
from stim_gdsbp.model.heralds import declared_heralds
from stim_gdsbp.model.matrix import GDSMatrix, model_of
from stim_gdsbp.model.windows import Timeline

_PREDICTIONS_ONLY = Request()
_ESTIMATES_AT_ONCE = 1 << 26  # shots times nodes

# What a decoder is built from. A tuple holds the arguments of `timeline_of`.
_Source = GDSMatrix | Timeline | tuple[stim.DetectorErrorModel, Window, tuple[int, ...] | None]

migration.add_stand_ins()


class Decoder:
    """Predicts observable flips from detection events. One Decoder can be shared between threads.

    >>> dem = stim.DetectorErrorModel("error(0.1) D0 L0 \\n error(0.1) D0 D1 \\n error(0.1) D1 D2 \\n error(0.1) D2")
    >>> decoder = Decoder.from_detector_error_model(dem)
    >>> decoder.decode([1, 0, 0]).tolist()
    [1]
    >>> decoder.decode_to_errors([0, 1, 1]).tolist()
    [2]
    """

    _core: WholeDecoder | WindowedDecoder
    _calibration: Calibration | None = None
    _open_end: OpenEnd | None = None

    def __init__(
        self, matrix: GDSMatrix, algorithm: str | Algorithm = "gds-ambp", *, window: Window | None = None
    ) -> None:
        """Builds a decoder for a GDS matrix.

        Args:
            matrix: The checks and their priors. The class methods build one from a circuit, a model or a check matrix.
            algorithm: A decoder's name, such as "gds-ensemble", or settings: Ensemble, AMBP or MBP.
            window: With this, a long memory is decoded a few rounds at a time.
        """
        _validate.instance("matrix", matrix, GDSMatrix, "Or use from_detector_error_model or from_stim_circuit.")
        if window is None:
            self._build(matrix, resolve(algorithm))
        else:
            dem, heralds = model_of(matrix)
            self._build((dem, window, heralds), resolve(algorithm))

    def _build(self, source: _Source, algorithm: Algorithm) -> None:
        self._source, self._algorithm = source, algorithm
        if isinstance(source, GDSMatrix):
            self._core = WholeDecoder(source, algorithm)
        else:
            timeline = timeline_of(*source) if isinstance(source, tuple) else source
            self._core = WindowedDecoder(timeline, algorithm).prepared()
        self._mismatch = self._core.mismatch()

    def __getstate__(self) -> dict[str, Any]:
        """Only what rebuilds it, since the working arrays differ between versions."""
        return {name: value for name, value in vars(self).items() if name not in ("_core", "_open_end", "_mismatch")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(migration.migrated(state))
        self._build(self._source, self._algorithm)

    @classmethod
    def from_detector_error_model(
        cls,
        dem: stim.DetectorErrorModel,
        algorithm: str | Algorithm = "gds-ambp",
        *,
        window: Window | None = None,
        heralds: Iterable[int] | None = None,
    ) -> "Decoder":
        """Builds a decoder for a Stim detector error model, which need not be decomposed into edges.

        `heralds` lists the detectors that herald an erasure, whose errors exclude each other. No others are looked for.
        """
        algorithm = resolve(algorithm)
        if window is None:
            return cls(GDSMatrix.from_detector_error_model(dem, heralds=heralds), algorithm)
        _validate.instance("dem", dem, stim.DetectorErrorModel, "For a circuit, use from_stim_circuit.")
        decoder = cls.__new__(cls)  # the whole matrix is never built
        decoder._build((dem.copy(), window, declared_heralds(heralds, dem.num_detectors)), algorithm)
        return decoder

    @classmethod
    def from_stim_circuit(
        cls,
        circuit: stim.Circuit,
        algorithm: str | Algorithm = "gds-ambp",
        *,
        window: Window | None = None,
        heralds: Iterable[int] | None = None,
    ) -> "Decoder":
        """Builds a decoder for a circuit's detector error model, made with `approximate_disjoint_errors=True`.

        Unless you list the `heralds`, they are the detectors of the circuit's heralded channels.
        """
        dem = model_of_circuit(circuit, window is None)
        return cls.from_detector_error_model(dem, algorithm, window=window, heralds=heralds)

    @classmethod
    def from_check_matrix(
        cls,
        check_matrix: Any,
        *,
        error_probabilities: Any = None,
        faults_matrix: Any = None,
        algorithm: str | Algorithm = "gds-ensemble",
        **unsupported: Any,
    ) -> "Decoder":
        """Builds a decoder that predicts observables from the syndromes of a binary check matrix, as in PyMatching.

        The columns are independent errors. They stand for the error instructions in `priors` and `decode_to_errors`.

        >>> checks, faults = [[1, 1, 0], [0, 1, 1]], [[1, 0, 0]]
        >>> Decoder.from_check_matrix(checks, error_probabilities=0.1, faults_matrix=faults).decode([1, 0]).tolist()
        [1]

        Args:
            check_matrix: Dense or scipy.sparse, with one row per check. A column may flip any number of checks.
            error_probabilities: One probability for all columns, or one for each. It is required.
            faults_matrix: One row per observable, which marks the columns that flip it. By default each column is an
                observable, so that the prediction is the error. `CheckMatrixDecoder` finds that faster.
            algorithm: A decoder's name, or settings.
            unsupported: PyMatching's other options, such as `weights`, are refused with advice on what to use.
        """
        if unsupported:
            raise TypeError(
                f"from_check_matrix does not take {', '.join(unsupported)}. In place of weights w, give "
                "error_probabilities=1 / (1 + np.exp(w)). For repeated measurements, decode a memory_circuit."
            )
        algorithm = resolve(algorithm)
        return cls(matrix_of_columns(check_matrix, error_probabilities, faults_matrix), algorithm)

    @property
    def algorithm(self) -> Algorithm:
        """The settings that this decoder runs with."""
        return self._algorithm

    @property
    def window(self) -> Window | None:
        """The windows that this decoder slides, if any, with the size and stride that it has chosen."""
        if not isinstance(self._core, WindowedDecoder):
            return None
        given = self._source[1] if isinstance(self._source, tuple) else Window()
        return dataclasses.replace(given, size=self._core.timeline.size, stride=self._core.timeline.stride)

    @property
    def num_detectors(self) -> int:
        """The number of bits in a shot."""
        return self._core.num_detectors

    @property
    def num_observables(self) -> int:
        """The number of bits in a prediction."""
        return self._core.num_observables

    @property
    def decode_returns_observables(self) -> bool:
        """Tells qldpc not to take a prediction for an error. It is false only if each error is its own observable."""
        return isinstance(self._core, WindowedDecoder) or not observes_each_error(self._core.matrix)

    @overload
    def decode(
        self, shot: Any, *, priors: Any = ..., prior_changes: Any = ..., return_weight: Literal[False] = ...
    ) -> np.ndarray: ...

    @overload
    def decode(
        self, shot: Any, *, priors: Any = ..., prior_changes: Any = ..., return_weight: Literal[True]
    ) -> tuple[np.ndarray, float]: ...

    def decode(self, shot: Any, *, priors: Any = None, prior_changes: Any = None, return_weight: bool = False) -> Any:
        """Predicts the flip of each observable for one shot. With `return_weight`, it returns that and its weight."""
        shots = as_array("shot", shot, 1)[None]
        if not return_weight:
            return self.decode_batch(shots, priors=priors, prior_changes=prior_changes)[0]
        predictions, weights = self.decode_batch(shots, priors=priors, prior_changes=prior_changes, return_weights=True)
        return predictions[0], float(weights[0])

    @overload
    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        priors: Any = ...,
        prior_changes: Any = ...,
        threads: int = ...,
        return_weights: Literal[False] = ...,
    ) -> np.ndarray: ...

    @overload
    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = ...,
        bit_packed_predictions: bool = ...,
        priors: Any = ...,
        prior_changes: Any = ...,
        threads: int = ...,
        return_weights: Literal[True],
    ) -> tuple[np.ndarray, np.ndarray]: ...

    def decode_batch(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        bit_packed_predictions: bool = False,
        priors: Any = None,
        prior_changes: Any = None,
        threads: int = 1,
        return_weights: bool = False,
    ) -> Any:
        """Predicts the flip of each observable, with one row per shot.

        Args:
            shots: Detection events with one row per shot, as bools or numbers, dense or scipy.sparse.
            bit_packed_shots: The shots have 8 detectors per byte, lowest bit first, as Stim packs them.
            bit_packed_predictions: Pack the result in the same way.
            priors: The probability of each error instruction of the flattened model, in a row per shot or one for all.
            prior_changes: A scipy.sparse matrix with a row per shot and a column per error instruction. Its stored
                entries replace the model's probabilities, or those of `priors`. Its cost follows their number.
            threads: The number of cores to use. The answers do not depend on it.
            return_weights: Return a pair: the predictions, and each shot's `Result.weight`.
        """
        packed, own = self._checked(shots, bit_packed_shots, priors, prior_changes)
        if return_weights:
            if isinstance(self._core, WindowedDecoder):
                raise ValueError("Weights need one matrix, and windows have none. Build the decoder without a window.")
            predictions, weights = weighed(self._core, packed, own, threads, _ESTIMATES_AT_ONCE)
        else:
            predictions = self._decode(packed, own, threads, _PREDICTIONS_ONLY).predictions
        if not bit_packed_predictions:
            predictions = unpack(predictions, self.num_observables)
        return (predictions, weights) if return_weights else predictions

    def decode_detailed(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        priors: Any = None,
        prior_changes: Any = None,
        threads: int = 1,
        posteriors: bool = False,
        gaps: bool = False,
    ) -> Result:
        """Decodes like `decode_batch`, and returns a `Result`.

        Args:
            posteriors: Also return the posteriors of MBP or AMBP, which take 16 bytes per node and shot.
            gaps: Also return the ensemble's gap for each observable, and sharpen its probabilities by them.
        """
        if posteriors and (isinstance(self._algorithm, Ensemble) or isinstance(self._core, WindowedDecoder)):
            raise ValueError("Posteriors need MBP or AMBP, and no window.")
        request = Request(estimates=True, posteriors=bool(posteriors), weights=True, gaps=bool(gaps))
        answers = self._decode(*self._checked(shots, bit_packed_shots, priors, prior_changes), threads, request)
        result = Result(
            predictions=unpack(answers.predictions, self.num_observables),
            converged=answers.converged,
            iterations=answers.iterations,
            confidence=answers.confidences,
            error_probability=answers.error_probabilities if isinstance(self._algorithm, Ensemble) else None,
            gaps=gaps_of(answers.flip_probabilities) if gaps else None,
        )
        if isinstance(self._core, WindowedDecoder):
            return result
        count = self._core.matrix.num_quaternary
        return dataclasses.replace(
            result,
            weight=answers.weights,
            alpha=answers.alphas,
            paulis=answers.estimates[:, :count],
            flips=answers.estimates[:, count:],
            pauli_posteriors=answers.posteriors[:, :count] if posteriors else None,
            flip_posteriors=answers.posteriors[:, count:, 1] if posteriors else None,
        )

    def decode_to_errors(self, shot: Any, *, priors: Any = None, prior_changes: Any = None) -> np.ndarray:
        """Returns the estimate for one shot, as indices among the error instructions of the flattened model.

        Together they flip the predicted observables and, if the shot converged, exactly its detectors.
        """
        self._require_a_model("decode_to_errors")
        packed, own = self._checked(as_array("shot", shot, 1)[None], False, priors, prior_changes)
        return self._core.explain(packed, own, _PREDICTIONS_ONLY).instructions

    def decode_batch_to_errors(
        self,
        shots: Any,
        *,
        bit_packed_shots: bool = False,
        priors: Any = None,
        prior_changes: Any = None,
        threads: int = 1,
    ) -> scipy.sparse.csr_array:
        """Returns what `decode_to_errors` does, as a sparse matrix with a row per shot and a column per instruction.

        Its entries are ones, of type int64. The arguments are as for `decode_batch`.
        """
        self._require_a_model("decode_batch_to_errors")
        return errors_of(self._core, *self._checked(shots, bit_packed_shots, priors, prior_changes), threads)

    def calibrated(
        self,
        shots: Any,
        observables: Any,
        *,
        bit_packed_shots: bool = False,
        bit_packed_observables: bool = False,
        priors: Any = None,
        prior_changes: Any = None,
        threads: int = 1,
    ) -> "Decoder":
        """Returns a decoder with the same predictions, whose probabilities and gaps are fitted to labelled shots.

        They keep their order, so postselection drops the same shots. It needs the ensemble, and 20 logical errors.

        Args:
            shots: Detection events, real or simulated. They and the other arguments are as for `decode_batch`.
            observables: The true flip of each observable, with one row per shot.
            bit_packed_observables: Those have 8 observables per byte, as Stim packs them.
        """
        if not isinstance(self._algorithm, Ensemble):
            raise ValueError('MBP and AMBP give no probability to calibrate. Use "gds-ensemble".')
        packed, own = self._checked(shots, bit_packed_shots, priors, prior_changes)
        actual = checked_observables(observables, len(packed), self.num_observables, bit_packed_observables)
        decoder = object.__new__(type(self))
        vars(decoder).update(vars(self), _calibration=None)
        plain, sharp = (decoder._decode(packed, own, threads, Request(gaps=gaps)) for gaps in (False, True))
        decoder._calibration = fit_calibration(plain, sharp, actual)
        return decoder

    def stream(self, *, open_ended: bool = False) -> Stream:
        """Starts a `Stream`, which takes one shot as its rounds arrive. The decoder must have a window.

        If it is `open_ended`, the model's last repeat block runs until you give the readout to `Stream.finish`.
        """
        if not isinstance(self._core, WindowedDecoder):
            raise ValueError("Streaming needs windows. Build the decoder with window=Window().")
        if not open_ended:
            return Stream(self._core)
        if not isinstance(self._source, tuple):
            raise ValueError("An open-ended stream needs the model, which this old pickle lacks. Build a new decoder.")
        self._open_end = self._open_end or OpenEnd(*self._source, self._core)
        return Stream(self._open_end.running, self._open_end)

    def _require_a_model(self, what: str) -> None:
        if self._core.num_errors is None:
            raise ValueError(
                f"{what} refers to error instructions, and this matrix did not come from a detector error model. "
                "Build the decoder from matrix.to_detector_error_model()."
            )

    def _checked(
        self, shots: Any, bit_packed: bool, priors: Any, prior_changes: Any
    ) -> tuple[np.ndarray, OwnProbabilities | None]:
        packed = pack_shots(shots, self.num_detectors, bit_packed)
        if priors is None and prior_changes is None:
            return packed, None
        self._require_a_model("prior_changes" if priors is None else "priors")
        refuse_fixed_prior(self._algorithm)
        return packed, own_priors.checked(priors, prior_changes, (len(packed), self._core.num_errors or 0))

    def _answer(self, shots: Any, bit_packed: bool, threads: int = 1, gaps: bool = False) -> Answers:
        return self._decode(pack_shots(shots, self.num_detectors, bit_packed), None, threads, Request(gaps=gaps))

    def _decode(self, packed: np.ndarray, own: OwnProbabilities | None, threads: int, request: Request) -> Answers:
        if request.gaps and not isinstance(self._algorithm, Ensemble):
            raise ValueError('Gaps need the ensemble. Build the decoder with "gds-ensemble".')
        if own is None and self._mismatch is not None:
            self._mismatch.watch(packed)
        answers = joined(in_threads(self._core.decode, packed, own, request, threads), len(packed))
        return answers if self._calibration is None else self._calibration.apply(answers)
