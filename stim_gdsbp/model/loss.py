"""How a circuit spells atom loss and leakage. Stim ignores these instructions, and so does an error model."""

import re
import warnings

import stim

IDENTITIES = "I", "II", "I_ERROR", "II_ERROR"
_LOSS_WORD = r"(?i:(?<![a-z])(?:loss(?!less)|lost|leak|seep))|(?-i:Loss|Leak)"
_TAGGED = re.compile(rf"(?m)^\s*(?:{'|'.join(IDENTITIES)})\[[^\]]*(?:{_LOSS_WORD})[^\]]*\]")
_OTHER_SPELLING = re.compile(r"(?im)^([ \t{}]*)LOSS(?:_ERROR)?(?:\[[^\]\n]*\])?[ \t]*(?=\()")


def is_about_loss(name: str, tag: str) -> bool:
    return name in IDENTITIES and re.search(_LOSS_WORD, tag) is not None


def in_stims_spelling(text: str) -> str:
    """Other tools write LOSS(p) or LOSS_ERROR(p), which Stim refuses."""
    return _OTHER_SPELLING.sub(r"\1I_ERROR[loss]", text)


def warn_if_loss_is_ignored(circuit: stim.Circuit, by: str = "An error model") -> None:
    if found := _TAGGED.search(str(circuit)):
        warnings.warn(
            f"{by} ignores the circuit's {found[0].strip()}, so the result is that of a circuit without it. "
            "Only sample_with_loss, MeasurementDecoder, and collecting with gds-ensemble-loss take it in.",
            stacklevel=4,
        )
