"""The pages that are written from the code say what the code says now."""

import re
from pathlib import Path

import public_surface
import pytest
import reference

from vastpy.cli.main import COMMANDS

DOCS = Path(__file__).parents[2] / "docs"


def test_the_pages_are_current():
    pages = reference.pages()
    stale = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    stale += [path.name for path in (DOCS / "commands").iterdir() if path not in pages]
    assert not stale, "run: python docs/tools/reference.py"


@pytest.mark.parametrize("command", COMMANDS)
def test_a_page_has_a_row_with_a_meaning_for_each_flag(command):
    page = (DOCS / "commands" / f"vastpy-{command}.md").read_text(encoding="utf-8")
    rows = re.findall(r"^\| `(.+?)` \| (.*) \|$", page, re.MULTILINE)
    described = {flag for flags, meaning in rows if meaning for flag in re.findall(r"--[\w-]+", flags)}
    assert described == {flag for flag in public_surface.flags(command) if flag.startswith("--")} - {"--help"}
