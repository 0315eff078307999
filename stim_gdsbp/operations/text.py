"""A circuit's text, with its arguments in full."""

import re
from collections.abc import Iterator

import stim

_ARGUMENTS = re.compile(r"^( *\w+(?:\[[^\]]*\])?)\([^)]*\)", re.MULTILINE)


def exact_text(circuit: stim.Circuit, ending: str = ".0") -> str:
    """Stim's own text, which is also its pickle, rounds arguments to six digits. Whole numbers lose the `ending`."""
    arguments = _arguments(circuit)
    return _ARGUMENTS.sub(
        lambda found: f"{found[1]}({', '.join(repr(own).removesuffix(ending) for own in next(arguments))})",
        str(circuit),
    )


def _arguments(circuit: stim.Circuit) -> Iterator[list[float]]:
    for item in circuit:
        if isinstance(item, stim.CircuitRepeatBlock):
            yield from _arguments(item.body_copy())
        elif arguments := item.gate_args_copy():
            yield arguments
