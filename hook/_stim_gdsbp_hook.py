"""Adds stim-gdsbp's decoder names to sinter, which has no plugin discovery. STIM_GDSBP_NO_HOOK=1 turns this off.

Python runs this at every start, through stim_gdsbp.pth, so it imports nothing that is not loaded already.
"""

import os
import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def _register(sinter: "Any") -> None:
    try:
        from stim_gdsbp.plugin.names import register

        register(sinter)
    except Exception:  # sinter must import whatever has moved; --custom_decoders_module_function shows the cause.
        pass


class _SinterWatcher:
    """A finder that leaves the finding to the others, and registers the names once sinter has been loaded."""

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        if name != "sinter":
            return None
        others = (f for f in sys.meta_path if not isinstance(f, _SinterWatcher) and hasattr(f, "find_spec"))
        spec: Any = next(filter(None, (finder.find_spec(name, path, target) for finder in others)), None)
        load = getattr(getattr(spec, "loader", None), "exec_module", None)
        if load is None:
            return spec

        def load_then_register(module: "Any") -> None:
            load(module)
            if module.__name__ == "sinter":  # some loaders serve many modules
                # Only now: a mere importlib.util.find_spec("sinter") must not use the hook up.
                sys.meta_path = [finder for finder in sys.meta_path if finder is not self]
                _register(module)

        try:  # noqa: SIM105 (contextlib is not loaded yet)
            spec.loader.exec_module = load_then_register
        except (AttributeError, TypeError):
            pass
        return spec


if os.environ.get("STIM_GDSBP_NO_HOOK", "") in ("", "0"):
    sys.meta_path.insert(0, _SinterWatcher())
