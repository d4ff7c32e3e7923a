"""Write the pages that come from the code: one for each command, and the list of public names.

python docs/tools/reference.py
"""

import contextlib
import importlib
import inspect
import io
import os
import pkgutil
import re
from pathlib import Path
from unittest import mock

import vastpy.population
from vastpy.cli.main import COMMANDS, main

DOCS = Path(__file__).parents[1]
MARK = "<!-- Written by docs/tools/reference.py. Change the code, then run that. -->\n"
FIT_PLOT = "vastpy.results.figures.plotter.FitPlots"  # users meet it only as fit.plot
GUIDES = {
    "demo": "tutorial.md",
    "condition": "condition-study.md",
    "index": "abundance-index.md",
    "fit": "model-file.md",
    "compare": "condition-study.md#comparing-any-models",
    "cross-validate": "cross-validation.md",
    "design-index": "design-indices.md",
    "growth": "growth.md",
    "cohorts": "cohorts.md",
    "life-cycle": "life-cycle.md",
    "threshold": "threshold-models.md",
}


def public_names():
    """The names that each public module lists."""
    modules = ["vastpy"]
    modules += [
        f"vastpy.population.{one.name}"
        for one in pkgutil.iter_modules(vastpy.population.__path__)
        if one.ispkg
    ]
    return {module: sorted(importlib.import_module(module).__all__, key=str.lower) for module in modules}


def help_of(command):
    """What `--help` prints on a terminal so wide that no line is folded."""
    with (
        mock.patch.dict(os.environ, COLUMNS="10000", NO_COLOR="1"),
        contextlib.redirect_stdout(io.StringIO()) as printed,
        contextlib.suppress(SystemExit),
    ):
        main([command, "--help"])
    return printed.getvalue()


def sentence(text):
    return f"{text[0].upper()}{text[1:].rstrip('.')}."


def cell(text):
    """Help text as Markdown, with its flags as code."""
    text = re.sub(r"([|*<\[])", r"\\\1", text)
    return re.sub(r"(?<![\w`-])--[a-z][\w-]*", r"`\g<0>`", text)


def command_page(command):
    usage, _, *groups = re.split(r"\n\n(?=\S)", help_of(command).strip())
    while re.search(optional := r" \[[^][]*\]", usage):
        usage = re.sub(optional, "", usage)
    usage = usage.removeprefix("usage: ")
    lines = [MARK, f"# vastpy {command}\n"]
    lines += [
        f"{sentence(COMMANDS[command])} [The guide](../{GUIDES[command]}) explains it, with examples.\n"
    ]
    lines += [f"```text\n{usage} [options]\n```"]
    for group in groups:
        title, _, body = group.partition(":\n")
        if not body:
            lines.append(f"\n{cell(group)}")
            continue
        lines.append(f"\n## {cell(sentence(title.removeprefix('positional '))[:-1])}\n")
        about, _, body = body.rpartition("\n\n")
        lines += [f"{cell(sentence(about.strip()))}\n"] if about else []
        lines += ["| option | meaning |", "|---|---|"]
        for entry in re.split(r"\n(?=  \S)", body):
            flag, _, meaning = re.sub(r"\s{2,}", "\t", entry.strip()).partition("\t")
            # Python 3.13 writes `-a, --all X` where earlier ones wrote `-a X, --all X`.
            flag = re.sub(r"(-[\w-]+) (.+), (-[\w-]+) \2$", r"\1, \3 \2", flag)
            if flag != "-h, --help":
                lines.append(f"| `{flag}` | {cell(meaning)} |")
    return "\n".join(lines) + "\n"


def commands_page():
    rows = "".join(
        f"| [`vastpy {name}`](vastpy-{name}.md) | {sentence(job)} |\n" for name, job in COMMANDS.items()
    )
    return (
        f"{MARK}\n# Commands\n\nEach page has what `vastpy COMMAND --help` prints. `python -m vastpy` is the "
        "same as `vastpy`.\n[Troubleshooting](../troubleshooting.md#exit-codes) lists the exit codes.\n\n"
        f"| command | job |\n|---|---|\n{rows}"
    )


def api_page():
    text = (
        f"{MARK}\n# Python API\n\nThese are the public names. A program that uses them keeps working in "
        "later releases.\n`help(vastpy.fit)` describes each argument, and so do the pages of the "
        "[built manual](engine.md#the-manual).\nA fit's figures are the methods of `fit.plot`.\n"
    )
    for module, names in public_names().items():
        text += f"\n## {module}\n\n| name | what it is |\n|---|---|\n"
        for name in names:
            found = getattr(importlib.import_module(module), name)
            about = inspect.getdoc(found).partition("\n\n")[0] if callable(found) else "A constant."
            text += f"| `{module}.{name}` | {' '.join(about.split())} |\n"
    return text


def pages():
    """The text of each page, by its path."""
    commands = {DOCS / "commands" / f"vastpy-{name}.md": command_page(name) for name in COMMANDS}
    return commands | {DOCS / "commands" / "README.md": commands_page(), DOCS / "api.md": api_page()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8", newline="\n")
