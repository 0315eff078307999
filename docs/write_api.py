"""Writes api.md from the docstrings of the public names. `make docs` runs it, and a test checks that it is current."""

import functools
import inspect
import itertools
import pathlib
import re
import textwrap

import stim_gdsbp as gds

PAGE = pathlib.Path(__file__).with_name("api.md")
# A name goes under the heading of the folder that it is defined in.
_HEADINGS = {
    "decoding": "Decoding",
    "measurements": "Atom loss, leakage and soft readout",
    "diagnosis": "Distance and error budget",
    "fitting": "Hardware data",
    "plugin": "sinter",
    "distributed": "Many machines",
    "model": "The GDS matrix",
    "codes": "Codes and circuits",
    "experiments": "Experiments",
}
_INTRODUCTION = """# API reference

This page lists every public name of `import stim_gdsbp as gds`. `make docs` writes it from the docstrings."""
_LONGEST_DEFAULT = 30
_WIDTH = 116


def public_objects():
    names = {f"gds.{name}": getattr(gds, name) for name in gds.__all__ if name != "codes"}
    return names | {f"gds.codes.{name}": getattr(gds.codes, name) for name in gds.codes.__all__}


def public_members(thing):
    """The methods and properties of a class, without those that only sinter calls."""
    members = vars(thing).items() if inspect.isclass(thing) else ()
    return {
        name: getattr(thing, name)
        for name, member in members
        if not name.startswith("_")
        and (inspect.isfunction(member) or isinstance(member, classmethod | property | functools.cached_property))
        and not any(hasattr(base, name) for base in thing.__bases__)
    }


def _call(name, function):
    """The signature without annotations, which would print differently in each version of Python."""
    words = []
    for parameter in inspect.signature(function).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        word = str(parameter.replace(annotation=parameter.empty)).replace("'", '"')
        if word != "self":
            words.append(word if len(word.partition("=")[2]) <= _LONGEST_DEFAULT else f"{parameter.name}=...")
    line = f"{name}({', '.join(words)})"
    if len(line) > _WIDTH:
        line = "\n".join([f"{name}(", *(f"    {word}," for word in words), ")"])
    return f"```py\n{line}\n```"


def _paragraphs(docstring):
    for block in filter(None, inspect.cleandoc(docstring or "").split("\n\n")):
        title, _, body = block.partition("\n")
        if block.startswith(">>>"):
            yield f"```pycon\n{block}\n```"
        elif title in ("Args:", "Attributes:"):
            rows = [f"| {'Argument' if title == 'Args:' else 'Attribute'} | Meaning |", "|---|---|"]
            for entry in re.split(r"\n(?! )", textwrap.dedent(body)):
                names, _, meaning = " ".join(entry.split()).replace("|", r"\|").partition(": ")
                rows.append(f"| `{names.replace(', ', '`, `')}` | {meaning} |")
            yield "\n".join(rows)
        else:
            yield block


def _entry(name, thing):
    yield f"### {name}"
    if thing is not gds.Stream:  # only a Decoder makes one
        yield _call(name, thing)
    yield from _paragraphs(thing.__doc__)
    if inspect.isclass(thing) and "__init__" in vars(thing):
        yield from _paragraphs(thing.__init__.__doc__)
    for member_name, member in public_members(thing).items():
        yield f"#### {thing.__name__}.{member_name}"
        if callable(member):
            yield _call(member_name, member)
        yield from _paragraphs(member.__doc__)


def page():
    groups = {heading: {} for heading in _HEADINGS.values()}
    for name, thing in public_objects().items():
        groups[_HEADINGS[thing.__module__.split(".")[1]]][name] = thing
    index, sections = ["| Topic | Names |", "|---|---|"], []
    for heading, things in groups.items():
        links = (f"[`{name.removeprefix('gds.')}`](#{name.replace('.', '').lower()})" for name in things)
        index.append(f"| {heading} | {', '.join(links)} |")
        sections += f"## {heading}", *itertools.chain.from_iterable(itertools.starmap(_entry, things.items()))
    return "\n\n".join([_INTRODUCTION, "\n".join(index), *sections]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
