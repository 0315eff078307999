"""Loads a Decoder that the first release pickled with all its working arrays.

Such a pickle names private classes, and pickle must find each before `Decoder.__setstate__` can drop them. So any
that is gone gets an empty stand-in. One that stays and is a NamedTuple must give its new fields defaults.
"""

import importlib
import sys
import types
from typing import Any

import numpy as np

_DROPPED = {
    "decoding.ensemble_engine": "EnsembleEngine",
    "decoding.mbp_engine": "MBPEngine",
    "decoding.priors": "Priors",
    "decoding.whole": "Answers Request WholeDecoder",
    "decoding.windowed": "WindowedDecoder",
    "kernels.ambp": "Settings",
    "kernels.batch": "Observables",
    "kernels.completion": "Draft",
    "kernels.ensemble": "Stage Workspace",
    "kernels.few_errors": "Search",
    "kernels.mbp": "Graph Lanes",
    "kernels.merging": "Pieces Pool",
    "kernels.min_sum": "Chains ColumnGraph",
    "kernels.pricing": "Outcomes Prices",
    "kernels.priors": "Wiring",
    "kernels.tally": "Tally",
    "model.explain": "Explainer",
}


class _StandIn:
    def __new__(cls, *fields: Any) -> "_StandIn":
        return super().__new__(cls)


def add_stand_ins() -> None:
    for place, names in _DROPPED.items():
        place = f"stim_gdsbp.{place}"
        try:
            module = importlib.import_module(place)
        except ModuleNotFoundError as error:
            if error.name != place:
                raise
            module = sys.modules[place] = types.ModuleType(place)
        for name in names.split():
            vars(module).setdefault(name, _StandIn)


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    """The state as a Decoder pickles it now. Windows kept no model, so they are rebuilt from their timeline."""
    if isinstance(source := state.get("_source"), tuple) and isinstance(source[2], np.ndarray):
        # An array of heralds came from a matrix, which may have guessed them.
        return {**state, "_source": (*source[:2], None if len(source[2]) else ())}
    if "_core" not in state:
        return state
    state = dict(state)
    core = vars(state.pop("_core"))
    return {**state, "_source": core["matrix"] if "matrix" in core else core["timeline"]}
