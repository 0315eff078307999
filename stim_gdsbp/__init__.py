"""Generalized data-syndrome decoders for Stim and sinter.

Names load on first use: the start-up hook imports this package with sinter, and numba waits for the first Decoder.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stim_gdsbp import codes
    from stim_gdsbp.codes.circuits import memory_circuit, single_shot_circuit
    from stim_gdsbp.codes.code import Code
    from stim_gdsbp.decoding.algorithms import AMBP, MBP, Ensemble
    from stim_gdsbp.decoding.decoder import Decoder
    from stim_gdsbp.decoding.result import Result
    from stim_gdsbp.model.matrix import GDSMatrix
    from stim_gdsbp.model.problems import GDSProblem
    from stim_gdsbp.plugin.decoder import SinterDecoder
    from stim_gdsbp.plugin.names import sinter_decoders
    from stim_gdsbp.experiments.lifetime import lifetime
    from stim_gdsbp.experiments.lifetime import Lifetime
    from stim_gdsbp.experiments.lifetime_sampler import LifetimeSampler
    from stim_gdsbp.experiments.lifetime_sampler import sinter_samplers
    from stim_gdsbp.experiments.threshold import fit_threshold
    from stim_gdsbp.experiments.threshold import Threshold
    from stim_gdsbp.experiments.bounded_distance import bdd_error_rate
    from stim_gdsbp.decoding.algorithms import Window
    from stim_gdsbp.decoding.stream import Stream
    from stim_gdsbp.decoding.stream import Commit
    from stim_gdsbp.plugin.collect import collect

__version__ = "0.1.0"

__all__ = [
    "collect",
    "Commit",
    "Stream",
    "Window",
    "bdd_error_rate",
    "Threshold",
    "fit_threshold",
    "sinter_samplers",
    "LifetimeSampler",
    "Lifetime",
    "lifetime",
    "AMBP",
    "MBP",
    "Code",
    "Decoder",
    "Ensemble",
    "GDSMatrix",
    "GDSProblem",
    "Result",
    "SinterDecoder",
    "codes",
    "memory_circuit",
    "single_shot_circuit",
    "sinter_decoders",
]

_HOMES = {
    "AMBP": "decoding.algorithms",
    "MBP": "decoding.algorithms",
    "Code": "codes.code",
    "Decoder": "decoding.decoder",
    "Ensemble": "decoding.algorithms",
    "GDSMatrix": "model.matrix",
    "GDSProblem": "model.problems",
    "Result": "decoding.result",
    "SinterDecoder": "plugin.decoder",
    "memory_circuit": "codes.circuits",
    "single_shot_circuit": "codes.circuits",
    "sinter_decoders": "plugin.names",
    "lifetime": "experiments.lifetime",
    "Lifetime": "experiments.lifetime",
    "LifetimeSampler": "experiments.lifetime_sampler",
    "sinter_samplers": "experiments.lifetime_sampler",
    "fit_threshold": "experiments.threshold",
    "Threshold": "experiments.threshold",
    "bdd_error_rate": "experiments.bounded_distance",
    "Window": "decoding.algorithms",
    "Stream": "decoding.stream",
    "Commit": "decoding.stream",
    "collect": "plugin.collect",
}


def __getattr__(name: str) -> Any:
    if name == "codes":
        return importlib.import_module(f"{__name__}.codes")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
