"""Generalized data-syndrome decoders for Stim and sinter.

Names load on first use: the start-up hook imports this package with sinter, and numba waits for the first Decoder.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:  # editors and type checkers cannot read _HOMES, and take `as` to mean public
    from stim_gdsbp import codes as codes
    from stim_gdsbp.codes.circuits import memory_circuit as memory_circuit, single_shot_circuit as single_shot_circuit
    from stim_gdsbp.codes.code import Code as Code
    from stim_gdsbp.decoding.algorithms import AMBP as AMBP, MBP as MBP, Ensemble as Ensemble, Window as Window
    from stim_gdsbp.decoding.check_matrix import CheckMatrixDecoder as CheckMatrixDecoder
    from stim_gdsbp.decoding.decoder import Decoder as Decoder
    from stim_gdsbp.decoding.result import Result as Result
    from stim_gdsbp.decoding.stream import Commit as Commit, Stream as Stream
    from stim_gdsbp.diagnosis.budget.budget import error_budget as error_budget
    from stim_gdsbp.diagnosis.budget.result import ErrorBudget as ErrorBudget, Sensitivity as Sensitivity
    from stim_gdsbp.diagnosis.distance.search import Distance as Distance, find_distance as find_distance
    from stim_gdsbp.distributed.collect import collect as collect
    from stim_gdsbp.experiments.bounded_distance import bdd_error_rate as bdd_error_rate
    from stim_gdsbp.experiments.lifetime import Lifetime as Lifetime, lifetime as lifetime
    from stim_gdsbp.experiments.lifetime_sampler import (
        LifetimeSampler as LifetimeSampler,
        sinter_samplers as sinter_samplers,
    )
    from stim_gdsbp.experiments.rare_events.estimate import estimate_error_rate as estimate_error_rate
    from stim_gdsbp.experiments.rare_events.result import ErrorRateEstimate as ErrorRateEstimate
    from stim_gdsbp.experiments.threshold import Threshold as Threshold, fit_threshold as fit_threshold
    from stim_gdsbp.fitting.fit import fit_error_model as fit_error_model
    from stim_gdsbp.fitting.operations import FittedOperation as FittedOperation
    from stim_gdsbp.fitting.result import ErrorModelFit as ErrorModelFit
    from stim_gdsbp.measurements.decoder import MeasurementDecoder as MeasurementDecoder
    from stim_gdsbp.measurements.sampler import sample_with_loss as sample_with_loss
    from stim_gdsbp.model.matrix import GDSMatrix as GDSMatrix
    from stim_gdsbp.model.problems import GDSProblem as GDSProblem
    from stim_gdsbp.plugin.decoder import SinterDecoder as SinterDecoder
    from stim_gdsbp.plugin.names import sinter_decoders as sinter_decoders

__version__ = "0.3.0"

_HOMES = {
    "AMBP": "decoding.algorithms",
    "MBP": "decoding.algorithms",
    "CheckMatrixDecoder": "decoding.check_matrix",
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
    "estimate_error_rate": "experiments.rare_events.estimate",
    "ErrorRateEstimate": "experiments.rare_events.result",
    "Threshold": "experiments.threshold",
    "bdd_error_rate": "experiments.bounded_distance",
    "Window": "decoding.algorithms",
    "Stream": "decoding.stream",
    "Commit": "decoding.stream",
    "collect": "distributed.collect",
    "fit_error_model": "fitting.fit",
    "ErrorModelFit": "fitting.result",
    "FittedOperation": "fitting.operations",
    "sample_with_loss": "measurements.sampler",
    "MeasurementDecoder": "measurements.decoder",
    "find_distance": "diagnosis.distance.search",
    "Distance": "diagnosis.distance.search",
    "error_budget": "diagnosis.budget.budget",
    "ErrorBudget": "diagnosis.budget.result",
    "Sensitivity": "diagnosis.budget.result",
}
__all__ = sorted([*_HOMES, "codes"])


def __getattr__(name: str) -> Any:
    if name == "codes":
        return importlib.import_module(f"{__name__}.codes")
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
