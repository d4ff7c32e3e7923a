"""Data flows one way through the package, and the public names stay as they were released."""

import ast
import subprocess
import sys
from pathlib import Path

import vastpy

ORDER = [
    *("laplace", "data", "spatial", "formulas", "families", "model", "fitting", "results"),
    *("plots", "analyses", "population", "cli"),
]
PACKAGE = Path(vastpy.__file__).parent


def imported_folders(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                parts = f"{getattr(node, 'module', '')}.{alias.name}".strip(".").split(".")
                if parts[0] == "vastpy" and parts[1:2] and parts[1] in ORDER:
                    yield parts[1]


def test_a_folder_imports_only_from_those_above_it():
    imports = [
        (file.relative_to(PACKAGE), used)
        for folder in ORDER
        for file in (PACKAGE / folder).rglob("*.py")
        for used in imported_folders(file)
    ]
    assert len(imports) > 100
    assert [(file, used) for file, used in imports if ORDER.index(used) > ORDER.index(file.parts[0])] == []


def test_every_public_name_exists_and_is_documented():
    assert [name for name in vastpy.__all__ if not getattr(vastpy, name).__doc__] == []


def test_help_does_not_import_jax():
    code = "import sys, vastpy.cli.main; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_lazy_names_are_the_declared_ones():
    assert sorted(name for names in vastpy._PUBLIC.values() for name in names) == sorted(vastpy.__all__)
