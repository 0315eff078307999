"""Writes the manual's generated blocks, and draws the README's picture, from the files in benchmarks/results."""

import pathlib
import re

import figures
import headlines
import picture
import tables
import tool_pictures
import tool_tables

ROOT = pathlib.Path(__file__).resolve().parent.parent
_TOPICS = "benchmarks", "check_matrices", "diagnosis", "hardware", "loss", "rare_events", "streams"
PAGES = [ROOT / "README.md", *(ROOT / "docs" / f"{topic}.md" for topic in _TOPICS)]
_BLOCK = re.compile(r"^<!-- table: (\w+) -->\n.*?^<!-- end -->$", re.MULTILINE | re.DOTALL)


def _block(match):
    text = next(getattr(own, match[1]) for own in (tool_tables, headlines, tables) if hasattr(own, match[1]))()
    return f"<!-- table: {match[1]} -->\n{text}\n<!-- end -->"


def filled(page):
    return _BLOCK.sub(_block, page.read_text(encoding="utf-8"))


if __name__ == "__main__":
    for page in PAGES:
        page.write_text(filled(page), encoding="utf-8")
    picture.draw(figures.FOLDER / "families.png")
    tool_pictures.draw_threshold(figures.FOLDER / "loss.png")
    tool_pictures.draw_budget(figures.FOLDER / "budget.png")
