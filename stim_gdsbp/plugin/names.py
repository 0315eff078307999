"""The names that sinter knows our decoders by."""

from types import ModuleType

from stim_gdsbp.decoding.algorithms import PRESETS
from stim_gdsbp.plugin.decoder import SinterDecoder


def sinter_decoders() -> dict[str, SinterDecoder]:
    """For `custom_decoders=`, or `--custom_decoders_module_function stim_gdsbp:sinter_decoders`."""
    return {name: SinterDecoder(name) for name in PRESETS}


def register(sinter: ModuleType) -> None:
    """Adds the names to sinter's own tables, and leaves alone any that is taken."""
    tables = [getattr(sinter, table) for table in ("BUILT_IN_DECODERS", "BUILT_IN_SAMPLERS") if hasattr(sinter, table)]
    for name, decoder in sinter_decoders().items():
        if not any(name in table for table in tables):
            for table in tables:
                table[name] = decoder
