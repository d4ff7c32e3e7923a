"""A whole model, and the checks that involve several of its parts."""

import datetime
import numbers
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vastpy.display import Card, Shown
from vastpy.errors import InputError, listed, suggest
from vastpy.model.spec.described import settings
from vastpy.model.spec.fields import Fields
from vastpy.model.spec.response import Response, family_of
from vastpy.model.spec.space import Areas, Grid, Mesh, Network
from vastpy.model.spec.values import as_whole, is_of, require
from vastpy.output import safe_name

_TIME_STEPS = ("year", "quarter", "month", "week", "day")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Model(Shown):
    """Responses, their columns of time and place, and the fields that they share.

    Place is `x` and `y`, or `lon` and `lat`. On `areas` or a `network`, rows need no coordinates, and nor do
    those of a model with no mesh and no grid.

    Args:
        responses: Each `Response` by its name.
        time: The column of years or numbered steps; with `time_step`, of dates.
        x: The column of projected km east.
        y: The column of projected km north.
        lon: The column of longitudes, in decimal degrees.
        lat: The column of latitudes, in decimal degrees.
        crs: A projection, such as "EPSG:3338". By default, one is chosen for `lon` and `lat`. With `x` and
            `y`, it says what they are in.
        mesh: The triangulation that carries the fields.
        grid: The cells that indices sum over and maps show.
        fields: The random effects of the first predictor. With a mesh, areas or a network, the default gives
            each response independent spatial and spatio-temporal fields.
        fields2: Those of a delta family's second predictor. By default, none.
        fixed: Values at which to hold parameters, by their reported names.
        forecast_to: The last time to predict. By default, that of the last sample.
        drop_missing: Leave out, and count, rows that lack a time, place, effort or covariate. Otherwise they
            are refused.
        priors: By parameters' names, such as `{"range": {"above": 40, "probability": 0.95}}` or
            `{"coef[cod:temp]": {"normal": [0, 1]}}`.
        tied: Lists of parameters that share one value, alone or under any labels.
        reml: Integrate the coefficients out with the random effects.
        starts: Above 1, also search from seeded random starting values, and keep the best optimum.
        time_step: For a column of dates: "year", "quarter", "month", "week" or "day".
        season: With years as `time`, the column that divides each.
        seasons: The values of `season`, in their order within a year.
        areas: Neighbouring areas, in place of a mesh.
        network: A stream network, in place of a mesh.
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
    starts: int = 1
    time_step: str | None = None
    season: str | None = None
    seasons: Sequence[str | int] = ()
    areas: Areas | None = None
    network: Network | None = None

    def __post_init__(self) -> None:
        as_whole(self, "forecast_to", "starts")
        require(self, "time", str, "a column's name")
        for key in ("x", "y", "lon", "lat"):
            require(self, key, (str, type(None)), "a column's name")
        require(self, "crs", (str, type(None)), 'text, such as "EPSG:3338"')
        for key, kind in (("mesh", Mesh), ("grid", Grid), ("fields", Fields), ("fields2", Fields)):
            require(self, key, (kind, type(None)), f"a vastpy.{kind.__name__}")
        self._check_time()
        require(self, "drop_missing", bool, "true or false")
        require(self, "reml", bool, "true or false")
        if not (is_of(self.starts, numbers.Integral) and self.starts >= 1):
            raise InputError(f"starts must be a whole number from 1, not {self.starts!r}.")
        require(self, "priors", Mapping, "a table of parameters' names and their priors")
        require(self, "fixed", Mapping, "a table of names and values")
        for name, value in self.fixed.items():
            if not (is_of(value, numbers.Real) and np.isfinite(value)):
                raise InputError(f"The fixed value of {name} must be a number, not {value!r}.")
        self._check_place()
        self._check_responses()

    def __repr__(self) -> str:
        responses = (f"{name} ({family_of(one).name})" for name, one in self.responses.items())
        own = "; ".join(f"{key}: {text}" for key, text in settings(self, skip=["responses"]).items())
        return f"<Model of {listed(responses)}; {own}>"

    def _card(self) -> Card:
        each = {name: settings(response) for name, response in self.responses.items()}
        responses = {
            f"response {name}": ", ".join(f"{key}={text}" for key, text in own.items())
            for name, own in each.items()
        }
        return Card(f"Model of {listed(self.responses)}", responses | settings(self, skip=["responses"]))

    def _check_place(self) -> None:
        for key, kind in (("areas", Areas), ("network", Network)):
            require(self, key, (kind, type(None)), f"a vastpy.{kind.__name__}")
        if len(domains := [key for key in ("mesh", "areas", "network") if getattr(self, key)]) > 1:
            raise InputError(f"The fields lie on one of {' and '.join(domains)}. Keep only one.")
        given, named = (
            [key for key in ("x", "y", "lon", "lat") if getattr(self, key)],
            self.areas or self.network,
        )
        if named and named.column.strip().casefold() in ("", self.time.strip().casefold()):
            raise InputError(f"The column of {domains[0]} must name places, and cannot be {named.column!r}.")
        if not given and (named or not (self.mesh or self.grid or self.crs)):
            return
        if given not in (["x", "y"], ["lon", "lat"]):
            raise InputError(
                "Name the columns of place: either x and y (in km), or lon and lat (in degrees). Rows "
                "without coordinates need areas or a network, or a model with no mesh, grid or crs."
            )
        columns = [self.time, *(getattr(self, key) for key in given)]
        if len({column.strip().casefold() for column in columns}) < 3:
            raise InputError(f"time, {' and '.join(given)} must name three different columns.")

    def _check_time(self) -> None:
        require(self, "season", (str, type(None)), "a column's name")
        if self.time_step not in (None, *_TIME_STEPS):
            raise InputError(
                f"time_step cannot be {self.time_step!r}. {suggest(self.time_step, _TIME_STEPS)}"
            )
        if self.time_step and self.season:
            raise InputError("time_step is for a column of dates, and season for one of years. Remove one.")
        require(self, "seasons", (list, tuple), "a list of the seasons, in their order within a year")
        if self.seasons and not self.season:
            raise InputError("seasons orders the values of a column. Name that column as season.")
        if len({str(one).strip().casefold() for one in self.seasons}) < len(self.seasons):
            raise InputError(f"seasons lists a season twice: {list(self.seasons)}. Give each once.")
        named = (str, datetime.date) if self.time_step or self.season else ()
        require(self, "forecast_to", (numbers.Integral, type(None), *named), "a whole number")

    def _check_responses(self) -> None:
        require(self, "responses", Mapping, "a dictionary of names and vastpy.Response")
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
