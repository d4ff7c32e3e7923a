"""The blocks of code in the README and the docs, for the tests and the figures.

A comment on the line before a block marks it: `<!-- not run: WHY -->`, or `<!-- file: NAME -->` for one that
the reader is to save.
"""

import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("[!.]*/README.md"))]
_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>[^\n]+) -->\n)? *```(?P<language>\w*)\n(?P<code>.*?)^ *```$"
    r"|(?<=\n\n)(?P<indented>(?: {4}[^\n]+\n)+)",
    re.DOTALL | re.MULTILINE,
)


@dataclass(frozen=True)
class Block:
    page: str
    line: int
    language: str
    code: str
    mark: str
    fenced: bool

    def __str__(self):
        return f"{self.page}:{self.line}"

    def commands(self):
        """The words of each line of a shell block, and of each part of a line that has `&&`."""
        lines = re.split(r"\n|&&", self.code.replace("\\\n", " ")) if self.language == "sh" else []
        return [words for line in lines if (words := shlex.split(line, comments=True))]

    def write_file(self):
        if self.mark.startswith("file: "):
            Path(self.mark.removeprefix("file: ")).write_text(self.code, encoding="utf-8")


def blocks_in(text, page):
    """An indented block is a formula or a fragment, unless it starts as a command does."""
    for found in _BLOCK.finditer(text):
        part = "indented" if found["indented"] else "code"
        code, language = textwrap.dedent(found[part]), found["language"]
        if part == "indented":
            language = "sh" if code.startswith(("vastpy ", "python ")) else "text"
        line = text.count("\n", 0, found.start(part))
        yield Block(page, line, language, code, found["mark"] or "", part == "code")


ALL = [
    block
    for page in PAGES
    for block in blocks_in(page.read_text(encoding="utf-8"), page.relative_to(ROOT).as_posix())
]


def to_run(*languages):
    return [block for block in ALL if block.language in languages and not block.mark.startswith("not run: ")]
