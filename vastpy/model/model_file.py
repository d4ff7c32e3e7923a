"""The model file: TOML with the words of the Python API. Nothing in it is ever run as code."""

import codecs
import dataclasses
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from vastpy.data.tables.reading import read_table
from vastpy.data.tables.renaming import Renaming
from vastpy.errors import InputError, suggest
from vastpy.families.built_in import find_family
from vastpy.families.family import Family
from vastpy.model.inputs.grid_table import is_shape_file
from vastpy.model.spec import Areas, Fields, Grid, Mesh, Model, Network, Response
from vastpy.output import PathLike

_SECTIONS = (
    "data",
    "mesh",
    "areas",
    "network",
    "grid",
    "response",
    "fields",
    "fields2",
    "fixed",
    "tied",
    "priors",
    "estimation",
    "output",
    "sampling",
)
_DATA_KEYS: tuple[str, ...] = ("time", "x", "y", "lon", "lat", "crs", "forecast_to", "drop_missing")
_DATA_KEYS += ("time_step", "season", "seasons")
_READING_KEYS = ("encoding", "decimal", "sheet")


def read_model(path: PathLike, *, families: Iterable[Family] = ()) -> Model:
    """The model that a model file describes.

    Args:
        path: The TOML file. The paths in it are relative to its folder.
        families: Those of your own that it uses.
    """
    return ModelFile(path, families).model()


class ModelFile:
    def __init__(
        self, path: PathLike, families: Iterable[Family] = (), columns: Mapping[str, str] | None = None
    ) -> None:
        """`columns` maps names that the file uses to the columns that the tables have for them."""
        self.path, self._families, self.renaming = Path(path), list(families), Renaming(columns or {})
        self._content = _read_toml(self.path)
        self._refuse_unknown(self._content, _SECTIONS, "the file")

    def model(self) -> Model:
        data = self.section("data", [*_DATA_KEYS, *_READING_KEYS], required=["time"])
        reading = {key: data.pop(key) for key in _READING_KEYS if key in data}
        parts: dict[str, Any] = {key: self.section(key) for key in ("fixed", "tied", "priors")}
        parts |= self.section("estimation", ["reml", "starts"])
        if "mesh" in self._content:
            parts["mesh"], crs = self._mesh()
            # x and y are projected already, in a way that a recipe cannot know.
            if crs and "lon" in data:
                data.setdefault("crs", crs)
        if "areas" in self._content:
            parts["areas"] = self._named_places(Areas, "areas", "neighbours", "neighbours", reading)
        if "network" in self._content:
            parts["network"] = self._named_places(Network, "network", "file", "data", reading)
        if "grid" in self._content:
            parts["grid"] = self._grid(reading)
        for key in ("fields", "fields2"):
            if key in self._content:
                parts[key] = self.build(Fields, self.section(key, _keys(Fields)), key)
        responses = {name: self._response(name, reading) for name in self.section("response")}
        if not responses:
            raise InputError(
                f"{self.path} has no [response.NAME] table. Add one for each kind of observation."
            )
        self.renaming.refuse_unused()
        return self.build(Model, data | parts | {"responses": responses}, "")

    def section(
        self,
        name: str,
        keys: Iterable[str] | None = None,
        *,
        required: Iterable[str] = (),
        within: Any = None,
    ) -> dict[str, Any]:
        content = self._content.get(name, {}) if within is None else within
        if not isinstance(content, dict):
            header = "response.NAME" if name == "response" else name
            raise InputError(f"{self.path}: {name} must be a table, which starts with the line [{header}].")
        if keys is not None:
            self._refuse_unknown(content, keys, f"[{name}]")
        for key in required:
            if key not in content:
                raise InputError(f"{self.path}: [{name}] needs the key {key!r}.")
        return dict(content)

    def has(self, section: str) -> bool:
        return section in self._content

    def file(self, name: Any) -> Path:
        if not isinstance(name, str) or "\0" in name:
            raise InputError(f"{self.path}: a file's name must be text in quotes, not {name!r}.")
        path = self.path.parent / os.path.expanduser(name)
        # A file written on Windows should work elsewhere too.
        return (
            path if os.path.exists(path) else self.path.parent / os.path.expanduser(name.replace("\\", "/"))
        )

    def build(self, kind: Any, keys: dict[str, Any], section: str) -> Any:
        try:
            return kind(**keys)
        except InputError as error:
            where = f"{self.path}, [{section}]" if section else self.path
            raise InputError(f"{where}: {error}") from None

    def _mesh(self) -> tuple[Mesh, str | None]:
        """The mesh, and the projection that its recipe names."""
        keys, crs = self._with_paths(self.section("mesh", [*_keys(Mesh), "recipe", *_READING_KEYS])), None
        if "recipe" in keys:
            path = self.file(keys.pop("recipe"))
            if not path.is_file():
                raise InputError(
                    f"{self.path}, [mesh]: there is no recipe {path}. Give the path of a file, such as one "
                    "copied from vastpy's mesh folder, relative to the model file."
                )
            recipe = ModelFile(path)
            recipe._refuse_unknown(recipe._content, ("data", "mesh"), "a recipe")
            crs = recipe.section("data", ["crs"]).get("crs")
            keys = recipe._with_paths(recipe.section("mesh", _keys(Mesh))) | keys
        options = self._reading_options(keys, {})
        for key in ("vertices", "triangles"):
            if options and isinstance(keys.get(key), Path):
                keys[key] = read_table(keys[key], **options)
        return self.build(Mesh, keys, "mesh"), crs

    def _named_places(self, kind: Any, name: str, file: str, table: str, reading: dict[str, Any]) -> Any:
        """The key `file` gives the argument `table`."""
        keys = self.section(name, [file, *_keys(kind), *_READING_KEYS], required=["column", file])
        path = keys.pop(file)
        # A column that was added under another name would spoil a table of pairs.
        keys[table] = self._table(path, keys, reading, renamed=kind is Network)
        return self.build(kind, {key: keys[key] for key in keys if key not in _READING_KEYS}, name)

    def _response(self, name: str, reading: dict[str, Any]) -> Response:
        section, known = f"response.{name}", ["file", *_keys(Response), *_READING_KEYS]
        content = self._content["response"][name]
        if not isinstance(content, dict):
            raise InputError(
                f"{self.path}: each response needs a name, as in [response.cod], above its keys."
            )
        keys = self.section(section, known, required=["file", "value", "family"], within=content)
        keys["data"] = self._table(keys.pop("file"), keys, reading)
        if any(family.name == keys["family"] for family in self._families):
            keys["family"] = find_family(keys["family"], own=self._families)
        return self.build(Response, keys, section)

    def _grid(self, reading: dict[str, Any]) -> Grid:
        keys = self.section("grid", ["file", *_keys(Grid), *_READING_KEYS])
        if "covariates" in keys:
            keys["covariates"] = self._table(keys["covariates"], {}, reading)
        if "file" in keys:
            keys["data"] = self._table(keys.pop("file"), keys, reading)
        return self.build(Grid, {key: keys[key] for key in keys if key not in _READING_KEYS}, "grid")

    def _table(
        self, name: Any, keys: dict[str, Any], reading: dict[str, Any], *, renamed: bool = True
    ) -> Any:
        """The file's path, or its content where the model file says how to read it."""
        options = self._reading_options(keys, reading)
        path = self.file(name)
        if is_shape_file(path) or not (options or self.renaming.columns):
            return path
        table = read_table(path, **options)
        return self.renaming.apply(table) if renamed else table

    def _reading_options(self, keys: dict[str, Any], defaults: dict[str, Any]) -> dict[str, Any]:
        """Takes them out of `keys`."""
        options = defaults | {key: keys.pop(key) for key in _READING_KEYS if key in keys}
        if not all(isinstance(value, str) for value in options.values()):
            raise InputError(f"{self.path}: encoding, decimal and sheet must be text in quotes.")
        return options

    def _with_paths(self, mesh: dict[str, Any]) -> dict[str, Any]:
        files = [
            key for key in ("vertices", "triangles", "barrier") if not isinstance(mesh.get(key, True), bool)
        ]
        return mesh | {key: self.file(mesh[key]) for key in files}

    def _refuse_unknown(self, content: dict[str, Any], keys: Iterable[str], where: str) -> None:
        known = list(keys)
        for key in content:
            if key not in known:
                homes = [f"[{name}]" for name, keys_there in _homes().items() if key in keys_there]
                hint = f"It belongs in {' or '.join(homes)}." if homes else suggest(key, known)
                raise InputError(f"{self.path}: {where} has the unknown key {key!r}. {hint}")


def _homes() -> dict[str, list[str]]:
    return {
        "data": [*_DATA_KEYS],
        "response.NAME": ["file", *_keys(Response)],
        "mesh": ["recipe", *_keys(Mesh)],
        "areas": _keys(Areas),
        "network": ["file", *_keys(Network)],
        "grid": ["file", *_keys(Grid)],
        "fields": _keys(Fields),
        "estimation": ["reml", "starts"],
    }


def _keys(kind: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(kind) if field.name != "data"]


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.is_file():
        raise InputError(f"There is no model file {path}. Check the path.")
    content = path.read_bytes()
    utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return tomllib.loads(content.decode("utf-16" if utf16 else "utf-8-sig"))
    except UnicodeDecodeError:
        raise InputError(f"{path} is not UTF-8 text. Save the model file as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Put text in straight quotes, write paths with forward "
            'slashes, and quote keys with brackets, as in "sigma[cod]" = 1.'
        ) from None
