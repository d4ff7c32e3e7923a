"""Data flows one way through the package, and no modules import each other."""

import ast
import dataclasses
import inspect
import pkgutil
import re
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path

import numpy as np
import reference
from scipy.sparse.csgraph import connected_components

import vastpy

ORDER = [
    *("laplace", "data", "spatial", "formulas", "families", "model", "fitting", "plots"),
    *("results", "analyses", "population", "r", "cli"),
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


def undescribed(name, thing):
    """What the docstrings of a function, or of a class and its public members, leave out or make up."""
    # Read from the source, because Python writes a docstring for a dataclass that has none.
    text = ast.get_docstring(ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]) or ""
    if not text:
        yield f"{name}: no docstring"
    listed = re.findall(r"^(?:Args|Attributes):\n((?: .*\n?|\n)+)", text, re.MULTILINE)
    described = set(re.findall(r"^ {4}\**(\w+)(?: \(.*?\))?:\s+\S", "\n".join(listed), re.MULTILINE))
    if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
        given = {one for one in inspect.signature(thing).parameters if one[0] != "_"} - {"self", "cls"}
        yield from (f"{name}: {one} is not described" for one in sorted(given - described))
        if inspect.isfunction(thing):
            yield from (f"{name}: {one} is no argument" for one in sorted(described - given))
    ours = [base for base in getattr(thing, "__mro__", ()) if base is thing or "vastpy" in base.__module__]
    members = {member: found for base in reversed(ours) for member, found in vars(base).items()}
    for member, found in members.items():
        for wrapped in ("fget", "func", "__func__"):
            found = getattr(found, wrapped, found)
        if member[0] != "_" and inspect.isfunction(found) and member not in described:
            yield from undescribed(f"{name}.{member}", inspect.unwrap(found))


def test_every_public_function_method_and_dataclass_describes_its_arguments():
    paths = [f"{module}.{name}" for module, names in reference.public_names().items() for name in names]
    public = {path: pkgutil.resolve_name(path) for path in [*paths, reference.FIT_PLOT]}
    assert len(public) > 70
    found = [undescribed(name, inspect.unwrap(thing)) for name, thing in public.items() if callable(thing)]
    assert [lack for lacks in found for lack in lacks] == []


def test_what_a_docstring_lacks_is_found():
    @dataclasses.dataclass
    class Tow:
        depth: float

        def swept(self, width, *, units):
            """The swept area.

            Args:
                width: In metres.
                unit: Misspelt.
            """

        @property
        def deep(self): ...

    assert list(undescribed("Tow", Tow)) == [
        "Tow: no docstring",
        "Tow: depth is not described",
        "Tow.swept: units is not described",
        "Tow.swept: unit is no argument",
        "Tow.deep: no docstring",
    ]


def test_the_check_of_installs_names_tests_that_exist():
    root = Path(__file__).parent
    names = runpy.run_path(str(root.parent / ".ci" / "installs.py"))["TESTS"]
    assert [name for name in names if not (root / name).exists()] == []


def test_a_fit_starts_without_the_slow_imports_that_it_may_not_need():
    slow = {"scipy.optimize", "scipy.stats", "matplotlib", "xarray", "numpyro", "shapely", "tqdm"}
    code = f"import sys, vastpy.cli.fit; print(*{slow} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []


def test_help_does_not_import_jax():
    code = "import sys, vastpy.cli.main; sys.exit('jax' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_lazy_names_are_the_declared_ones():
    assert sorted(name for names in vastpy._PUBLIC.values() for name in names) == sorted(vastpy.__all__)


def module_name(file):
    return ".".join(file.relative_to(PACKAGE.parent).with_suffix("").parts).removesuffix(".__init__")


def imports_that_run(node):
    """Those inside functions too, but not those for the type checker alone."""
    if isinstance(node, ast.Import | ast.ImportFrom):
        assert not getattr(node, "level", 0), "imports are absolute"
        yield from (f"{getattr(node, 'module', '')}.{alias.name}".strip(".") for alias in node.names)
    for_types = isinstance(node, ast.If) and ast.unparse(node.test).endswith("TYPE_CHECKING")
    for child in node.orelse if for_types else ast.iter_child_nodes(node):
        yield from imports_that_run(child)


def circles(sources):
    """The groups of modules that import each other, from each module's source by its name."""
    names = sorted(sources)
    links = np.zeros((len(names), len(names)))
    for row, name in enumerate(names):
        for imported in imports_that_run(ast.parse(sources[name])):
            module = imported if imported in sources else imported.rpartition(".")[0]
            if module in sources:
                links[row, names.index(module)] = 1
    count, labels = connected_components(links, connection="strong")
    groups = ([names[i] for i in np.flatnonzero(labels == label)] for label in range(count))
    return [group for group in groups if len(group) > 1]


def test_no_modules_import_each_other():
    found = circles({module_name(file): file.read_text(encoding="utf-8") for file in PACKAGE.rglob("*.py")})
    assert found == []


def test_a_circle_is_found_inside_a_function_but_not_in_a_type_hint():
    sources = {"p.a": "from p.b import name", "p.b": "from p import c"}
    assert circles(sources | {"p.c": "def f():\n import p.a"}) == [["p.a", "p.b", "p.c"]]
    assert circles(sources | {"p.c": "if TYPE_CHECKING:\n import p.a"}) == []
