"""Reads circuits and detector error models."""

import argparse
import re
from collections.abc import Iterator
from typing import Any

import stim

from stim_gdsbp import _limits
from stim_gdsbp._text import numbered_lines, quoted, refuse_error_cell
from stim_gdsbp.cli.files.streams import note_title, reading
from stim_gdsbp.model.dem import model_of_circuit
from stim_gdsbp.model.loss import in_stims_spelling

_TAG_OR_COMMENT = re.compile(r"(?<=\w)\[[^\]]*\]|#.*")
_INSTRUCTION = re.compile(r"(\w+(?:\[[^\]]*\])?)\s*(\([^)]*\))?([^#]*)")


def add_model_flags(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--dem", metavar="FILE", help="a detector error model")
    source.add_argument("--circuit", metavar="FILE", help="a Stim circuit, in place of --dem")


def add_file_flags(parser: argparse.ArgumentParser, meaning: str) -> None:
    parser.add_argument("files", nargs="*", metavar="FILE", help=meaning)
    parser.add_argument(
        "--circuits", "--circuit", nargs="+", default=[], metavar="FILE", help="the same, as sinter takes them"
    )


def read_source(path: str, is_model: bool = False) -> stim.Circuit | stim.DetectorErrorModel:
    with reading(path) as stream:
        return _parse(stim.DetectorErrorModel if is_model or path.lower().endswith(".dem") else stim.Circuit, stream)


def read_model(flags: argparse.Namespace, to_unroll: bool = True) -> stim.DetectorErrorModel:
    with reading(flags.dem or flags.circuit) as stream:
        if flags.dem:
            return _parse(stim.DetectorErrorModel, stream)
        circuit = _parse(stim.Circuit, stream)
        try:
            return model_of_circuit(circuit, to_unroll)
        except (ValueError, IndexError) as error:
            raise ValueError(_first_line(error)) from None


def read_circuit(path: str) -> stim.Circuit:
    with reading(path) as stream:
        return _parse(stim.Circuit, stream)


def _first_line(error: Exception) -> str:
    return str(error).strip().partition("\n")[0]


def _fault(kind: Any, line: str) -> str | None:
    """What Stim says is wrong with one line."""
    bare = _TAG_OR_COMMENT.sub("", line)
    try:
        kind("repeat 1 {\n" * bare.count("}") + line + "\n}" * bare.count("{") + "\n")
    except UnicodeError:
        return "it holds characters that are not ASCII"
    except (ValueError, IndexError) as error:
        return _first_line(error)
    return None


def _tidy(line: str) -> str:
    """Undoes what a spreadsheet or a typist does to an instruction."""
    line = line.strip(",; \t")
    if len(line) > 1 and line[0] == line[-1] == '"':
        line = line[1:-1].strip()
    parts = _INSTRUCTION.match(line)
    if parts is None:
        return "" if line.startswith(("//", "%")) else line
    targets = re.sub("[,;]", " ", parts[3].partition("//")[0]).lower()
    return f"{parts[1]}{(parts[2] or '').replace(';', ',')} {targets}"


def _is_title(line: str) -> bool:
    """Words, and not a misspelt instruction with its targets."""
    first, *rest = line.split()
    has_words = any(re.match(r"[^\W\d]{3,}(?![\w\[])|\w+=", word) for word in rest)
    return "(" not in first and (has_words or not rest)


def _instruction_lines(stream: Any) -> Iterator[tuple[int, str]]:
    for number, line in numbered_lines(stream):
        if "#" in line:
            for part in _TAG_OR_COMMENT.findall(line):
                refuse_error_cell(part, f"line {number}: ")
        if line.lstrip()[:1] not in ("", "#"):
            yield number, in_stims_spelling(line.lstrip())


def _parse(kind: Any, stream: Any) -> Any:
    lines = list(_instruction_lines(stream))
    _check_blocks(lines)
    if lines and _fault(kind, _tidy(lines[0][1])) and _is_title(lines[0][1]) and len(lines) > 1:
        note_title(*lines.pop(0))
    if not lines:
        raise ValueError("the file holds no instructions")
    for prepare in str, _tidy:
        try:
            # Stim never returns from a tag that is still open at the very end of its input.
            return kind("\n".join(prepare(line) for _, line in lines) + "\n")
        except (ValueError, IndexError) as error:
            cause = _first_line(error)
    other, flag = (stim.Circuit, "--circuit") if kind is stim.DetectorErrorModel else (stim.DetectorErrorModel, "--dem")
    for number, line in lines:
        if fault := _fault(kind, _tidy(line)):
            advice = "" if _fault(other, line) else f" Did you mean {flag}?"
            raise ValueError(f"line {number}, {quoted(line)}: {fault}{advice}")
    raise ValueError(cause)


def _check_blocks(lines: list[tuple[int, str]]) -> None:
    """Also spares Stim's parser, which recurses, a file that would overflow its stack."""
    opened = []
    for number, line in lines:
        if "\0" in line:
            raise ValueError(f"line {number}: this is not a text file")
        if "{" in line or "}" in line:
            for brace in re.findall("[{}]", _TAG_OR_COMMENT.sub("", line)):
                if brace == "{":
                    opened.append(number)
                    _limits.enforce("NESTING", len(opened), f"line {number}: the file")
                elif opened:
                    opened.pop()
                else:
                    raise ValueError(f"line {number}: this '}}' closes no block")
    if opened:
        raise ValueError(f"line {opened[-1]}: this block is never closed; was the file cut off?")
