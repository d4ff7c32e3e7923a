"""A model as the user describes it. The model file has the same words; see `docs/model-file.md`."""

import datetime
import numbers
import os
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError, suggest
from vastpy.families.built_in import find_family
from vastpy.families.family import Family, scale_parameter
from vastpy.output import PathLike, safe_name

_TABLE = (str, os.PathLike, pd.DataFrame)
_DYNAMICS = ("iid", "ar1", "rw")
_TIME_STEPS = ("year", "quarter", "month", "week", "day")
_OF_THE_DENSITY = [key + two for key in ("formula", "spatially_varying", "time_varying") for two in ("", "2")]
_OF_THE_DENSITY += ["weighted_by"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Response:
    """One kind of observation: a species' catches, its weighed fish, an age class.

    Keys that end in 2 describe the second predictor of a delta family. `formula` defaults to one
    coefficient a year, and `formula2` to `formula`. Catchability terms and random intercepts are
    fitted, but left out of predictions.

    `weights` names a column that multiplies each row's log density. `time_varying` gives covariates a slope
    for each time step, with "iid", "ar1" or "rw" dynamics. `dispersion` is a formula for the log of the
    family's sigma or dispersion. `samples` names a response whose density these rows sample in another way.
    `censored_upper` names the column of upper bounds of a censored count, whose `value` is its lower bound.
    """

    data: TableSource = field(repr=False)
    value: str
    family: str | Family
    link: str | None = None
    effort: str | None = None
    formula: str | None = None
    formula2: str | None = None
    catchability: str | None = None
    catchability2: str | None = None
    spatially_varying: str | Sequence[str] = ()
    spatially_varying2: str | Sequence[str] = ()
    random_intercepts: str | Sequence[str] = ()
    random_intercepts2: str | Sequence[str] = ()
    weighted_by: str | None = None
    weights: str | None = None
    time_varying: Mapping[str, str] = field(default_factory=dict)
    time_varying2: Mapping[str, str] = field(default_factory=dict)
    dispersion: str | None = None
    samples: str | None = None
    censored_upper: str | None = None

    def __post_init__(self) -> None:
        _require(self, "data", _TABLE, "a data frame or a file's path")
        _require(self, "value", str, "a column's name")
        _require(self, "family", (str, Family), "a family's name")
        for key in (
            "link",
            "effort",
            "formula",
            "formula2",
            "catchability",
            "catchability2",
            "weighted_by",
            "weights",
            "dispersion",
            "samples",
            "censored_upper",
        ):
            _require(self, key, (str, type(None)), "text")
            if getattr(self, key) is not None and not getattr(self, key).strip():
                raise InputError(f"{key} is empty. Fill it in, or remove it.")
        for key in ("spatially_varying", "spatially_varying2", "random_intercepts", "random_intercepts2"):
            _as_names(self, key)
        for key in ("time_varying", "time_varying2"):
            _require(self, key, Mapping, 'a table of covariates and their dynamics, such as { temp = "rw" }')
            for name, dynamics in getattr(self, key).items():
                if not isinstance(name, str) or dynamics not in _DYNAMICS:
                    raise InputError(
                        f"In {key}, {name!r} cannot be {dynamics!r}. {suggest(dynamics, _DYNAMICS)}"
                    )
        family = family_of(self)
        if self.dispersion and scale_parameter(family) is None:
            raise InputError(
                f"The family {family.name!r} has no sigma or dispersion for a dispersion formula to act on. "
                "Remove the formula, or use a family that has one."
            )
        for key in _OF_THE_DENSITY if self.samples else ():
            if getattr(self, key):
                raise InputError(
                    f"A response that samples {self.samples!r} reads that one's predictor, and has no {key} "
                    f"of its own. Move it to {self.samples!r}; what affects this gear alone is catchability."
                )
        for key in ("formula2", "catchability2", "spatially_varying2", "random_intercepts2", "time_varying2"):
            if family.predictors == 1 and getattr(self, key):
                raise InputError(
                    f"{key} describes a second predictor, which the family {family.name!r} does not have. "
                    "Remove it, or use a delta family."
                )
        if self.effort and family.traits.without_effort:
            raise InputError(f"The {family.name} family has no effort. {family.traits.without_effort}.")
        if family.traits.censored and not self.censored_upper:
            raise InputError(
                f"The family {family.name!r} needs censored_upper: the column of each count's upper bound."
            )
        if self.censored_upper and not family.traits.censored:
            raise InputError(
                f"The family {family.name!r} has no censoring. Use 'censored_poisson', or remove "
                " censored_upper."
            )


def family_of(response: Response) -> Family:
    if isinstance(response.family, Family):
        return find_family(response.family.name, response.link, [response.family])
    return find_family(response.family, response.link)


@dataclass(frozen=True, kw_only=True)
class Fields:
    """The random effects of one linear predictor.

    `spatial` and `spatiotemporal` are a number of factors shared by the responses, "independent" for
    one field each, or 0 for none. `dynamics` links the spatio-temporal fields through time, and
    `intercept` adds a random effect of time: each is "iid", "ar1" or "rw".

    `share_range=False` gives the spatial and the spatio-temporal fields a range each. Independent fields
    can also have a `range_by_response` and a `rho_by_response`. `stationary` starts each AR1 series at its
    long-run variance. `correlated_groups` names columns of groups whose effects are correlated among the
    responses, or maps each to a number of factors.
    """

    spatial: int | str = 0
    spatiotemporal: int | str = 0
    dynamics: str = "iid"
    intercept: str | None = None
    share_range: bool = True
    stationary: bool = False
    range_by_response: bool = False
    rho_by_response: bool = False
    correlated_groups: Any = ()

    def __post_init__(self) -> None:
        for key in ("spatial", "spatiotemporal"):
            value = getattr(self, key)
            if value != "independent" and not (_is(value, numbers.Integral) and value >= 0):
                raise InputError(f'{key} must be a number of factors, "independent" or 0, not {value!r}.')
            object.__setattr__(self, key, value if isinstance(value, str) else int(value))
        for key in ("dynamics",) if self.intercept is None else ("dynamics", "intercept"):
            if (value := getattr(self, key)) not in _DYNAMICS:
                raise InputError(f"{key} cannot be {value!r}. {suggest(value, _DYNAMICS)}")
        if self.dynamics != "iid" and not self.spatiotemporal:
            raise InputError(
                f'dynamics = "{self.dynamics}" has no field to act on. Set spatiotemporal, or remove it.'
            )
        for key in ("share_range", "stationary", "range_by_response", "rho_by_response"):
            _require(self, key, bool, "true or false")
        if self.rho_by_response and (self.spatiotemporal, self.dynamics) != ("independent", "ar1"):
            raise InputError('rho_by_response needs spatiotemporal = "independent" and dynamics = "ar1".')
        if self.range_by_response and not {self.spatial, self.spatiotemporal} <= {0, "independent"}:
            raise InputError(
                "Factors that responses share have one range. For range_by_response, make the fields "
                '"independent".'
            )
        object.__setattr__(self, "correlated_groups", _with_factors(self.correlated_groups))


def _with_factors(given: Any) -> tuple[tuple[str, int], ...]:
    """Each column with its number of factors, or 0 for as many as it has effects."""
    pairs = (
        [given] if isinstance(given, str) else list(given.items()) if isinstance(given, Mapping) else given
    )
    found = {}
    for one in pairs if isinstance(pairs, list | tuple) else [None]:
        column, factors = one if isinstance(one, list | tuple) and len(one) == 2 else (one, 0)
        least = int(isinstance(given, Mapping))
        if not (isinstance(column, str) and _is(factors, numbers.Integral) and factors >= least):
            raise InputError(
                "correlated_groups must be a column's name, a list of them, or a table with the number of "
                f"factors for each, such as {{ vessel = 1 }}, not {given!r}."
            )
        found[column] = int(factors)
    return tuple(found.items())


@dataclass(frozen=True, kw_only=True, eq=False)
class Mesh:
    """The triangulation that carries the fields: made from `knots`, or imported.

    `vertices` (x and y in km) and `triangles` (zero-based) are tables or arrays. `barrier` stops
    correlation at land: True for the built-in coast, or the path of a file of polygons.
    """

    knots: int | None = None
    vertices: TableSource | np.ndarray | None = field(default=None, repr=False)
    triangles: TableSource | np.ndarray | None = field(default=None, repr=False)
    anisotropy: bool = True
    barrier: bool | PathLike = False
    margin: float | None = None
    max_edge: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        _require(self, "knots", (numbers.Integral, type(None)), "a whole number")
        _require(self, "seed", numbers.Integral, "a whole number")
        _require(self, "anisotropy", bool, "true or false")
        _require(self, "barrier", (bool, str, os.PathLike), "true, false or a file of land polygons")
        for key in ("margin", "max_edge"):
            _require(self, key, (numbers.Real, type(None)), "a distance in km")
        for key in ("vertices", "triangles"):
            _require(self, key, (*_TABLE, np.ndarray, type(None)), "a table or a file's path")
        imported = [self.vertices is not None, self.triangles is not None]
        if imported != [self.knots is None] * 2:
            raise InputError("A mesh needs either knots, or both vertices and triangles.")
        if self.knots is None and (self.margin, self.max_edge) != (None, None):
            raise InputError(
                "margin and max_edge shape a mesh made from knots. Remove them from an imported one."
            )


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """The cells that indices sum over: a table, a GeoJSON file or a shapefile.

    A table has one row per cell, or per cell and time where covariates change. With no `data`, the
    grid covers the footprint of the samples, in cells of `cell_km`. `covariates` is a table of
    measurements at points, such as the hauls, which are carried to the cells year by year.
    `area` and `stratum` name columns; by default they are `area_km2`, `stratum` or VAST's names for them.
    `carry` names columns of `covariates` that no formula uses, for `Fit.derive`.
    """

    data: TableSource | None = field(default=None, repr=False)
    area: str | None = None
    stratum: str | None = None
    covariates: TableSource | None = field(default=None, repr=False)
    cell_km: float | None = None
    carry: str | Sequence[str] = ()

    def __post_init__(self) -> None:
        for key in ("data", "covariates"):
            _require(self, key, (*_TABLE, type(None)), "a data frame or a file's path")
        for key in ("area", "stratum"):
            _require(self, key, (str, type(None)), "a column's name")
            if self.data is None and getattr(self, key):
                raise InputError(
                    f"{key} names a column, but the grid has no file or data. Give the grid's table."
                )
        _require(self, "cell_km", (numbers.Real, type(None)), "a distance in km")
        _as_names(self, "carry")
        if self.carry and self.covariates is None:
            raise InputError("carry names columns of the grid's covariates. Give that table, or remove it.")


@dataclass(frozen=True, kw_only=True, eq=False)
class Model:
    """Responses, their columns of time and place, and the fields that they share.

    Place is `x` and `y` in km, or `lon` and `lat` in degrees. With a mesh and no `fields`, each
    response gets independent spatial and spatio-temporal fields in its first predictor. `fixed` holds
    parameters, by their reported names, at given values. `drop_missing` leaves out rows that lack a
    covariate, where the default is to refuse them.

    `time` is a column of years or numbered steps. For one of dates, set `time_step` to "year", "quarter",
    "month", "week" or "day". With years, `season` names a column that divides each, in the order `seasons`.

    `priors` maps parameters' names to priors, such as `{"normal": [0, 1]}`. `tied` maps any label to a list
    of parameters that share one value. `reml` integrates the coefficients out with the random effects.
    """

    responses: Mapping[str, Response]
    time: str
    x: str | None = None
    y: str | None = None
    lon: str | None = None
    lat: str | None = None
    crs: str | None = None
    mesh: Mesh | None = None
    grid: Grid | None = None
    fields: Fields | None = None
    fields2: Fields | None = None
    fixed: Mapping[str, float] = field(default_factory=dict)
    forecast_to: int | str | datetime.date | None = None
    drop_missing: bool = False
    priors: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    tied: Mapping[str, str | Sequence[str]] | Sequence[Sequence[str]] = ()
    reml: bool = False
    time_step: str | None = None
    season: str | None = None
    seasons: Sequence[str | int] = ()

    def __post_init__(self) -> None:
        _require(self, "time", str, "a column's name")
        for key in ("x", "y", "lon", "lat"):
            _require(self, key, (str, type(None)), "a column's name")
        _require(self, "crs", (str, type(None)), 'text, such as "EPSG:3338"')
        for key, kind in (("mesh", Mesh), ("grid", Grid), ("fields", Fields), ("fields2", Fields)):
            _require(self, key, (kind, type(None)), f"a vastpy.{kind.__name__}")
        self._check_time()
        _require(self, "drop_missing", bool, "true or false")
        _require(self, "reml", bool, "true or false")
        _require(self, "priors", Mapping, "a table of parameters' names and their priors")
        _require(self, "fixed", Mapping, "a table of names and values")
        for name, value in self.fixed.items():
            if not (_is(value, numbers.Real) and np.isfinite(value)):
                raise InputError(f"The fixed value of {name} must be a number, not {value!r}.")
        given = [key for key in ("x", "y", "lon", "lat") if getattr(self, key)]
        if given not in (["x", "y"], ["lon", "lat"]):
            raise InputError(
                "Name the columns of place: either x and y (in km), or lon and lat (in degrees)."
            )
        columns = [self.time, *(getattr(self, key) for key in given)]
        if len({column.strip().casefold() for column in columns}) < 3:
            raise InputError(f"time, {' and '.join(given)} must name three different columns.")
        self._check_responses()

    def _check_time(self) -> None:
        _require(self, "season", (str, type(None)), "a column's name")
        if self.time_step not in (None, *_TIME_STEPS):
            raise InputError(
                f"time_step cannot be {self.time_step!r}. {suggest(self.time_step, _TIME_STEPS)}"
            )
        if self.time_step and self.season:
            raise InputError("time_step is for a column of dates, and season for one of years. Remove one.")
        _require(self, "seasons", (list, tuple), "a list of the seasons, in their order within a year")
        if self.seasons and not self.season:
            raise InputError("seasons orders the values of a column. Name that column as season.")
        if len({str(one).strip().casefold() for one in self.seasons}) < len(self.seasons):
            raise InputError(f"seasons lists a season twice: {list(self.seasons)}. Give each once.")
        named = (str, datetime.date) if self.time_step or self.season else ()
        _require(self, "forecast_to", (numbers.Integral, type(None), *named), "a whole number")

    def _check_responses(self) -> None:
        _require(self, "responses", Mapping, "a dictionary of names and vastpy.Response")
        if not self.responses:
            raise InputError("A model needs at least one response.")
        for name, response in self.responses.items():
            if not (isinstance(name, str) and name.strip() and isinstance(response, Response)):
                raise InputError(f"responses must map names to vastpy.Response; {name!r} does not.")
            if any(unicodedata.category(character) in ("Cc", "Cs") for character in name):
                raise InputError(
                    f"The response name {name!r} has a character that cannot be shown. Rename it."
                )
        if len(set(map(safe_name, self.responses))) < len(self.responses):
            raise InputError("Two responses' names differ only in letter case or spaces. Rename one of them.")
        for name, response in self.responses.items():
            if response.samples:
                self._check_sampler(name, response)
        plain = [name for name, one in self.responses.items() if one.weighted_by is None and not one.samples]
        for name, response in self.responses.items():
            if response.weighted_by not in (None, *plain):
                raise InputError(
                    f"{name!r} has weighted_by = {response.weighted_by!r}, which must name another response "
                    f"that is not itself weighted. {suggest(response.weighted_by, plain) if plain else ''}"
                )
            if response.weighted_by and family_of(self.responses[response.weighted_by]).link == "identity":
                raise InputError(
                    f"{name!r} is weighted by {response.weighted_by!r}, whose predictions can be negative. "
                    "Give that response a family with a log link."
                )

    def _check_sampler(self, name: str, response: Response) -> None:
        owners = [key for key, one in self.responses.items() if not one.samples]
        if response.samples not in owners:
            raise InputError(
                f"{name!r} has samples = {response.samples!r}, which must name another response that does "
                f"not itself sample one. {suggest(response.samples, owners) if owners else ''}"
            )
        own, other = family_of(response), family_of(self.responses[response.samples])
        # Under the Poisson link the first predictor is the density of groups, which counts and presences see.
        sees_groups = other.link == "poisson" and own.link == "log" and own.support == "count"
        if (own.link, own.predictors) != (other.link, other.predictors) and not (
            sees_groups and own.predictors == 1
        ):
            raise InputError(
                f"{name!r} cannot sample {response.samples!r}: the predictor of {own.name} with the "
                f"{own.link} link does not mean what that of {other.name} with the {other.link} link does. "
                "Use families with one link, such as tweedie, poisson and presence; or let counts and "
                'presences sample a delta family with link = "poisson".'
            )


def _is(value: Any, kinds: Any) -> bool:
    allows_bool = bool in (kinds if isinstance(kinds, tuple) else (kinds,))
    return isinstance(value, kinds) and (allows_bool or not isinstance(value, bool))


def _as_names(owner: Any, key: str) -> None:
    names = getattr(owner, key)
    names = (names,) if isinstance(names, str) else names
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise InputError(f"{key} must be a column's name or a list of them, not {names!r}.")
    object.__setattr__(owner, key, tuple(dict.fromkeys(names)))


def _require(owner: Any, key: str, kinds: Any, wanted: str) -> None:
    if not _is(getattr(owner, key), kinds):
        raise InputError(f"{key} must be {wanted}, not {str(getattr(owner, key))[:80]!r}.")
