"""The examples, and the code in the README and the manual."""

import itertools
import re
import shutil
import sys

import pytest
from helpers import ROOT, run


def numbers(script, pattern, *arguments):
    return [int(count) for count in re.findall(pattern, run("python", ROOT / "examples" / script, *arguments).stdout)]


def test_quickstart():
    assert numbers("quickstart.py", r"mistakes: (\d+)")[0] < 100


def test_soft_readout_beats_hard():
    hard, soft = numbers("soft_readout.py", r"(\d+) errors")
    assert soft < 0.7 * hard


def test_leakage_flags_help():
    ignored, used = numbers("leakage.py", r"(\d+) errors")
    assert used < ignored / 3


def test_deltakits_heralds_help():
    ignored, used = numbers("with_deltakit.py", r"(\d+) errors")
    assert used < ignored / 3


def test_heralds_help():
    ignored, used = numbers("erasure.py", r"(\d+) errors")
    assert used < ignored / 5


def test_biased_noise():
    counts = numbers("biased_noise.py", r"(\d+) errors")
    assert all(ours < theirs for theirs, ours in zip(counts[::3], counts[2::3], strict=True))


def test_discards():
    assert [count > 0 for count in sorted(numbers("discards.py", r"(\d+) discards"))] == [False, True, True]


def test_confidence(tmp_path):
    before, after = numbers("confidence.py", r"(\d+) (?:errors )?in ", 5000, tmp_path / "plot.png")[:2]
    assert after < before / 3
    assert (tmp_path / "plot.png").exists()


def test_streaming():
    assert re.search(r"prediction: (.*) actual: \1\n", run("python", ROOT / "examples" / "streaming.py").stdout)


@pytest.mark.skipif(sys.version_info < (3, 11), reason="qldpc needs Python 3.11")
def test_qldpc_takes_our_decoders():
    theirs, *ours = numbers("with_qldpc.py", r"rate of 0\.(\d{3})")
    assert len(ours) == 2
    assert all(theirs / 2 < rate < 1.2 * theirs for rate in ours)


def test_quits_takes_our_decoder():
    theirs, ours = numbers("with_quits.py", r"(\d+) errors")
    assert 0 < ours < theirs


PAGES = [
    ROOT / "README.md",
    ROOT / "CONTRIBUTING.md",
    ROOT / "examples" / "paper" / "README.md",
    ROOT / "benchmarks" / "README.md",
    *sorted((ROOT / "docs").glob("*.md")),
]


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text(encoding="utf-8"))
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_links_in_the_manual_lead_somewhere(page):
    prose = re.sub(r"(?s)```.*?```|`[^`]*`", "", page.read_text(encoding="utf-8"))
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose):
        target = page.parent / (path or page.name)
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def blocks(page):
    return re.findall(r"```(python|sh)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", list(filter(blocks, PAGES)), ids=lambda path: path.name)
def test_the_code_in_the_manual_runs(page, tmp_path):
    """Blocks marked python or sh run in order, and neighbours of one kind share a process.

    Those that install, take long or need a cluster are marked otherwise.
    """
    for folder in "circuits", "examples":
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for language, group in itertools.groupby(blocks(page), key=lambda block: block[0]):
        interpreter = ["python"] if language == "python" else ["bash", "-euo", "pipefail"]
        run(*interpreter, "-c", "\n".join(code for _, code in group), cwd=tmp_path)
    for plot in re.findall(r"--(?:out|plot) (\S+\.png)", "".join(code for _, code in blocks(page))):
        assert (tmp_path / plot).stat().st_size
