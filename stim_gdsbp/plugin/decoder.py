"""The sinter.Decoder. The start-up hook imports this with sinter, so numba and scipy are imported only on use."""

import pathlib
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

import numpy as np
import sinter
import stim

from stim_gdsbp import _validate
from stim_gdsbp.decoding.algorithms import Algorithm, Ensemble, Window, resolve

if TYPE_CHECKING:
    from stim_gdsbp.decoding.decoder import Decoder
    from stim_gdsbp.decoding.whole.decoder import Answers

_BYTES_PER_READ = 1 << 22


@dataclass(frozen=True)
class SinterDecoder(sinter.Decoder):
    """A decoder for sinter's `custom_decoders`, with your own settings.

    sinter tells results apart by the decoder's name and not by its settings, so give each setting its own name.

    Attributes:
        algorithm: A name or settings, as for Decoder.
        window: Sliding windows, as for Decoder.
        discard_unconverged: Count shots that do not converge as discards.
        min_confidence: Count shots with a lower confidence as discards.
    """

    algorithm: str | Algorithm = "gds-ambp"
    _: KW_ONLY
    window: Window | None = None
    discard_unconverged: bool = False
    min_confidence: float | None = None

    def __post_init__(self) -> None:
        resolve(self.algorithm)
        if self.window is not None:
            _validate.instance("window", self.window, Window)
        _validate.instance("discard_unconverged", self.discard_unconverged, bool)
        if self.min_confidence is not None:
            _validate.real("min_confidence", self.min_confidence)

    @property
    def _discards(self) -> bool:
        return self.discard_unconverged or self.min_confidence is not None

    def _is_discarded(self, converged: np.ndarray, confidences: np.ndarray) -> np.ndarray:
        least = -np.inf if self.min_confidence is None else self.min_confidence
        return (~converged & self.discard_unconverged) | (confidences < least)

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> "CompiledDecoder":
        from stim_gdsbp.decoding.decoder import Decoder

        return CompiledDecoder(
            self, Decoder.from_detector_error_model(dem, self.algorithm, window=self._window_for(dem))
        )

    def _window_for(self, dem: stim.DetectorErrorModel) -> Window | None:
        return self.window

    def with_counts(self) -> sinter.Sampler:
        """Returns this decoder as a sampler, which adds `converged` and `iterations` to sinter's custom_counts."""
        from stim_gdsbp.plugin.counting import CountingSampler

        return CountingSampler(self.compile_decoder_for_dem)

    def with_gaps(self) -> sinter.Sampler:
        """Returns this decoder as a sampler, which counts the shots that it keeps by their smallest gap, in whole dB.

        The custom count `C12` is of the correct shots at 12 dB, and `E12` of the wrong ones.
        """
        from stim_gdsbp.plugin.counting import CountingSampler

        if not isinstance(resolve(self.algorithm), Ensemble):
            raise ValueError('Gaps need the ensemble. Use SinterDecoder("gds-ensemble").')
        return CountingSampler(self.compile_decoder_for_dem, counts_gaps=True)

    def with_loss(self, *, reset_reloads: bool = True, flag_probability: float = 1.0) -> sinter.Sampler:
        """Returns a sampler that runs `sample_with_loss`, with these options, and a `MeasurementDecoder`."""
        from stim_gdsbp.plugin.loss import SamplerWithLoss

        _validate.instance("reset_reloads", reset_reloads, bool)
        return SamplerWithLoss(self, reset_reloads, _validate.probability("flag_probability", flag_probability))

    def decode_via_files(
        self,
        *,
        num_shots: int,
        num_dets: int,
        num_obs: int,
        dem_path: pathlib.Path,
        dets_b8_in_path: pathlib.Path,
        obs_predictions_b8_out_path: pathlib.Path,
        tmp_dir: pathlib.Path,
    ) -> None:
        if self._discards:
            raise ValueError("sinter's prediction files cannot mark a discard. Use sinter.collect or decode_detailed.")
        dem = stim.DetectorErrorModel.from_file(dem_path)
        if (num_dets, num_obs) != (dem.num_detectors, dem.num_observables):
            raise ValueError(
                f"The shots have {num_dets} detectors and {num_obs} observables, "
                f"but the model has {dem.num_detectors} and {dem.num_observables}."
            )
        compiled = self.compile_decoder_for_dem(dem=dem)
        width = (num_dets + 7) // 8
        step = _BYTES_PER_READ // (width + 1) + 1
        with open(dets_b8_in_path, "rb") as source, open(obs_predictions_b8_out_path, "wb") as sink:
            for start in range(0, num_shots, step):
                count = min(step, num_shots - start)
                data = source.read(count * width)
                if len(data) < count * width:
                    raise ValueError(f"{dets_b8_in_path} ends after {start + len(data) // width} of {num_shots} shots.")
                shots = np.frombuffer(data, np.uint8).reshape(count, width)
                sink.write(compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots).tobytes())


class CompiledDecoder(sinter.CompiledDecoder):
    def __init__(self, settings: SinterDecoder, decoder: "Decoder") -> None:
        self._settings, self._decoder = settings, decoder

    def decode_shots_bit_packed(self, *, bit_packed_detection_event_data: np.ndarray) -> np.ndarray:
        return self.predictions(self.answer(bit_packed_detection_event_data))

    def answer(self, shots: np.ndarray, gaps: bool = False) -> "Answers":
        return self._decoder._answer(shots, bit_packed=True, gaps=gaps)

    def predictions(self, answers: "Answers") -> np.ndarray:
        """With one more byte a shot, which sinter reads as a discard, if discards were asked for."""
        settings = self._settings
        if not settings._discards:
            return answers.predictions
        discard = settings._is_discarded(answers.converged, answers.confidences)
        return np.hstack([answers.predictions, discard[:, None].astype(np.uint8)])
