"""Turns what the user gave into an error model and a decoding function, as sinter would, or says why it cannot."""

import pathlib
import re
import tempfile
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sinter
import stim

from stim_gdsbp import _limits, _validate
from stim_gdsbp.decoding.algorithms import Algorithm
from stim_gdsbp.model.dem import with_tagged_heralds
from stim_gdsbp.model.loss import warn_if_loss_is_ignored
from stim_gdsbp.plugin.decoder import SinterDecoder
from stim_gdsbp.plugin.names import sinter_decoders

Decode = Callable[[np.ndarray], np.ndarray]


def error_model(
    source: stim.Circuit | stim.DetectorErrorModel, user: str = "The estimate", may_approximate: bool = False
) -> stim.DetectorErrorModel:
    if not isinstance(source, stim.Circuit | stim.DetectorErrorModel):
        _validate.refuse_namesake("circuit_or_dem", source, stim.Circuit, stim.DetectorErrorModel)
        raise ValueError(
            f"circuit_or_dem must be a stim.Circuit or a stim.DetectorErrorModel, but is a {type(source).__name__}. "
            "For a file, use stim.Circuit.from_file."
        )
    if not source.num_observables:
        raise ValueError("There are no observables, so no shot can fail. Declare one with OBSERVABLE_INCLUDE.")
    _limits.enforce("OBSERVABLES", source.num_observables)
    _limits.enforce("DETECTORS", source.num_detectors)
    if isinstance(source, stim.DetectorErrorModel):
        return source
    warn_if_loss_is_ignored(source, user)
    source = with_tagged_heralds(source)
    for options in {"decompose_errors": True}, {}, {"flatten_loops": True}:  # in sinter's order
        try:
            return source.detector_error_model(**options, approximate_disjoint_errors=may_approximate)
        except ValueError as error:
            named = re.search(r"the operation (\w+)", str(error))
    source.detector_error_model(approximate_disjoint_errors=True, flatten_loops=True)  # raises for any other cause
    raise ValueError(
        f"The circuit has {named[1] if named else 'noise'} with cases that exclude each other. Stim can only "
        "approximate that by independent errors, which can change a low error rate severalfold. To accept that, give "
        "the model that Stim makes with approximate_disjoint_errors."
    )


def find_decoder(decoder: Any, custom: Mapping[str, Any] | None = None) -> Any:
    if isinstance(decoder, str):
        known = {**sinter_decoders(), **sinter.BUILT_IN_SAMPLERS, **sinter.BUILT_IN_DECODERS, **(custom or {})}
        if decoder not in known:
            names = ", ".join(sorted(name for name, found in known.items() if _decodes(found)))
            raise ValueError(f"The decoder {decoder!r} is unknown. The known names are {names}.")
        decoder = known[decoder]
    if isinstance(decoder, Algorithm):
        return SinterDecoder(decoder)
    if isinstance(decoder, sinter.Sampler) and not _decodes(decoder):
        raise ValueError("A sinter.Sampler draws its own shots, so it cannot decode chosen ones. Give a decoder.")
    if not _decodes(decoder):
        raise ValueError(
            f"decoder must be a name, a sinter.Decoder or settings such as gds.Ensemble(), but is {decoder!r}."
        )
    return decoder


def _decodes(decoder: Any) -> bool:
    """Some packages' decoders have sinter's methods without inheriting from its class."""
    has_method = hasattr(decoder, "compile_decoder_for_dem") or hasattr(decoder, "decode_via_files")
    return has_method and not isinstance(decoder, type)


def compile_decoder(decoder: Any, dem: stim.DetectorErrorModel) -> Decode:
    try:
        compiled = decoder.compile_decoder_for_dem(dem=dem) if hasattr(decoder, "compile_decoder_for_dem") else None
    except NotImplementedError:
        compiled = None
    if compiled is None:
        return lambda shots: _decode_via_files(decoder, dem, shots)
    return lambda shots: compiled.decode_shots_bit_packed(bit_packed_detection_event_data=shots)


def _decode_via_files(decoder: Any, dem: stim.DetectorErrorModel, shots: np.ndarray) -> np.ndarray:
    with tempfile.TemporaryDirectory() as name:
        folder = pathlib.Path(name)
        dem.to_file(folder / "model.dem")
        shots.tofile(folder / "shots.b8")
        (folder / "scratch").mkdir()
        decoder.decode_via_files(
            num_shots=len(shots),
            num_dets=dem.num_detectors,
            num_obs=dem.num_observables,
            dem_path=folder / "model.dem",
            dets_b8_in_path=folder / "shots.b8",
            obs_predictions_b8_out_path=folder / "predictions.b8",
            tmp_dir=folder / "scratch",
        )
        return np.fromfile(folder / "predictions.b8", np.uint8).reshape(len(shots), -1)
