"""The names that sinter knows our decoders by."""

from types import ModuleType
from typing import Any

import sinter
import stim

from stim_gdsbp.decoding.algorithms import PRESETS, Window
from stim_gdsbp.plugin.decoder import SinterDecoder

_FEW_DETECTORS = 24
_RELEASED_WINDOW = Window(24, 12)


class _WindowsIfLong(SinterDecoder):
    """Does not ask for the rounds of a model with only a few detectors."""

    def _window_for(self, dem: stim.DetectorErrorModel) -> Window | None:
        return self.window if dem.num_detectors > _FEW_DETECTORS else None

    def __getstate__(self) -> tuple[dict[str, Any]]:
        return (self.__dict__,)

    def __setstate__(self, state: tuple[dict[str, Any]] | dict[str, Any]) -> None:
        """The releases pickled a bare dictionary, with the fixed window that the name then stood for."""
        self.__dict__.update(state[0] if isinstance(state, tuple) else state)
        if isinstance(state, dict) and self.window == _RELEASED_WINDOW:
            self.__dict__.update(window=Window())


def sinter_decoders() -> dict[str, SinterDecoder]:
    """Returns our decoders by name, for where the start-up hook is off.

    Pass the result to sinter as `custom_decoders`, or the flag
    `--custom_decoders_module_function stim_gdsbp:sinter_decoders`.
    """
    decoders = {name: SinterDecoder(name) for name in PRESETS}
    return {**decoders, "gds-ensemble-window": _WindowsIfLong("gds-ensemble", window=Window())}


def decoding_samplers() -> "dict[str, sinter.Sampler]":
    ensemble = SinterDecoder("gds-ensemble")
    return {"gds-ensemble-gaps": ensemble.with_gaps(), "gds-ensemble-loss": ensemble.with_loss()}


def register(module: ModuleType) -> None:
    """Adds the names to sinter's own tables, and leaves alone any that is taken."""
    tables = [getattr(module, table) for table in ("BUILT_IN_DECODERS", "BUILT_IN_SAMPLERS") if hasattr(module, table)]
    for name, decoder in sinter_decoders().items():
        if not any(name in table for table in tables):
            for table in tables:
                table[name] = decoder
    if hasattr(module, "BUILT_IN_SAMPLERS"):
        for name, sampler in decoding_samplers().items():
            module.BUILT_IN_SAMPLERS.setdefault(name, sampler)
