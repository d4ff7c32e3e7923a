"""A case: what is true, beside what the model says. An effect is a function of a table of rows."""

import zlib
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from generator import world
from generator.distributions import Distribution

import vastpy

RUN = 3  # seeds in a row that share their family and random terms, and so their compiled code
COVARIATES = ["depth", "oxygen", "bottom", "region"]
IN_SPACE = {"spatial", "spatiotemporal", "eof"}
OF_TOWS = ["temp", "vessel", "gear", "day", "length_mm", "hours", "swept_km2", "hooks", "w"]


def stream(number, name):
    """Each ingredient has its own, so a new one changes only the cases that it is in."""
    return np.random.default_rng([number, zlib.crc32(name.encode())])


@dataclass(frozen=True)
class Ingredient:
    label: str
    add: Callable  # (case, rng)
    weight: float = 1  # against the others of its list; for an optional one, its chance
    needs: Callable = lambda case: True
    uses: str = ""  # words, of which no two ingredients share one
    kind: str = ""  # the class in model/terms/kinds.py that it asks for
    compiled: bool = False  # it changes the compiled code, so a run of seeds shares it


@dataclass
class Part:
    """One linear predictor."""

    number: int
    level: str = "1"
    formula: list = field(default_factory=list)
    catchability: list = field(default_factory=list)
    keys: dict = field(default_factory=dict)
    density: list = field(default_factory=list)  # the true effects on what is in the water
    catch: list = field(default_factory=list)  # and on what a sample takes of it
    put_back: list = field(default_factory=list)  # (rows, coef): what predictions leave out, as estimated

    @property
    def two(self):
        return "2" if self.number else ""

    @property
    def text(self):
        return " + ".join([self.level, *self.formula])


@dataclass
class Stock:
    """One response."""

    name: str
    family: Distribution
    rows: pd.DataFrame
    keys: dict = field(default_factory=dict)
    owner: "Stock | None" = None  # whose density it samples
    log_scale: Callable = lambda t: 0.0  # the true effect on the log of sigma or dispersion
    spoil: list = field(default_factory=list)  # (table, rng): what befalls the table after the survey

    def __post_init__(self):
        self.truth = self.family
        self.parts = [Part(k) for k in range(len(self.family.base))]

    @property
    def main_part(self):
        return self.parts[self.family.effort_part]

    def eta(self, table, *, caught):
        owner = self.owner or self
        return [
            sum(
                (np.asarray(effect(table)) for effect in shared.density + (own.catch if caught else [])),
                np.full(len(table), base),
            )
            for base, shared, own in zip(owner.truth.base, owner.parts, self.parts, strict=False)
        ]

    def theta(self, table):
        theta, scale = self.truth.theta, self.truth.scale
        return theta | {scale: theta[scale] * np.exp(np.asarray(self.log_scale(table)))} if scale else theta


@dataclass
class Case:
    seed: int
    time: world.Time
    place: world.Place
    stocks: list = field(default_factory=list)
    fields: tuple = field(default_factory=lambda: ({}, {}))
    keys: dict = field(default_factory=dict)
    labels: list = field(default_factory=list)
    used: set = field(default_factory=set)
    misleading: str = ""
    relative: bool = False  # the truth has a trend, but no one level
    spoil_grid: list = field(default_factory=list)
    shape: np.random.Generator | None = None  # for an ingredient's choices that change the model's shape

    @property
    def fish(self):
        return self.stocks[0]

    @property
    def owners(self):
        return [stock for stock in self.stocks if stock.owner is None]

    def some_parts(self):
        """The predictors of the first response that get a term."""
        parts = self.fish.parts
        return parts if len(parts) == 1 else [parts[:1], parts[1:], parts][self.shape.integers(3)]

    def allows(self, ingredient):
        return not self.used & set(ingredient.uses.split()) and ingredient.needs(self)

    def chooser(self, ingredient):
        return self.seed // RUN if ingredient.compiled else self.seed

    def add(self, ingredient):
        self.shape = stream(self.chooser(ingredient), f"shape of {ingredient.label}")
        ingredient.add(self, stream(self.seed, f"truth of {ingredient.label}"))
        self.labels.append(ingredient.label)
        self.used |= set(ingredient.uses.split())

    def simulate(self):
        """Sets `tables` and `grid` as a user would have them, and the `cells` that the truth is on."""
        rng = stream(self.seed, "survey")
        self.tables = {stock.name: self._survey(stock, rng) for stock in self.stocks}
        last = self.keys.get("forecast_to", self.time.first + self.time.sampled[-1]) - self.time.first
        cells = world.with_habitat(world.cells(self.place, rng), self.place)
        self.cells = cells[cells["step"] <= last]
        kept = [*COVARIATES, "area_km2", *(["stratum"] if "strata" in self.labels else [])]
        if "temp" in self.used:
            self.grid = self.written(self.cells, [*kept, "temp"])
        else:
            self.grid = self.written(self.cells[self.cells["step"] == 0], kept, dated=False)
        for spoil in self.spoil_grid:
            self.grid = spoil(self.grid)

    def _survey(self, stock, rng):
        rows = world.with_habitat(stock.rows, self.place)
        effort = rows[stock.truth.effort].to_numpy() if stock.truth.effort else np.ones(len(rows))
        caught = stock.truth.draw(rng, stock.eta(rows, caught=True), effort, stock.theta(rows))
        table = self.written(rows, [*COVARIATES, *OF_TOWS]).assign(caught=np.asarray(caught, dtype=float))
        if stock.family.name == "censored_poisson":
            full = np.maximum(np.quantile(caught, 0.85).round(), 1)
            table = table.assign(
                caught=np.minimum(caught, full), at_most=np.where(caught < full, caught, np.inf)
            )
        for spoil in stock.spoil:
            table = spoil(table, rng)
        return table.reset_index(drop=True)

    def written(self, table, columns, *, dated=True):
        when = self.time.columns(table["step"].to_numpy()) if dated else {}
        where = self.place.columns(table["x"].to_numpy(), table["y"].to_numpy())
        return pd.DataFrame(when | where | {name: table[name].to_numpy() for name in columns})

    def response_keys(self, stock):
        family = stock.family
        keys = {"value": "caught", "family": family.name, "effort": family.effort}
        keys["link"] = "poisson" if family.link == "poisson" else None
        keys["censored_upper"] = "at_most" if family.name == "censored_poisson" else None
        keys["samples"] = stock.owner.name if stock.owner else None
        for part in stock.parts:
            keys["catchability" + part.two] = " + ".join(part.catchability)
            keys |= {key + part.two: value for key, value in part.keys.items()}
        texts = [part.text for part in stock.parts]
        usual = ["1" if "intercept" in fields else f"0 + C({self.time.factor})" for fields in self.fields]
        if not stock.owner and texts != usual[: len(texts)]:
            keys |= {"formula": texts[0], "formula2": texts[-1] if texts[-1] != texts[0] else None}
        return {key: value for key, value in (keys | stock.keys).items() if value}

    def model(self, tables=None, grid=None):
        responses = {
            stock.name: vastpy.Response(data=(tables or self.tables)[stock.name], **self.response_keys(stock))
            for stock in self.stocks
        }
        keys = self.time.keys | self.place.keys() | self.keys
        if not any(self.fields[k].keys() & IN_SPACE or "slopes" in self.used for k in (0, 1)):
            keys.pop("mesh", None)
        return vastpy.Model(
            responses=responses,
            grid=vastpy.Grid(data=self.grid if grid is None else grid) if self.place.has_grid else None,
            fields=vastpy.Fields(**self.fields[0]),
            fields2=vastpy.Fields(**self.fields[1]) if self.fields[1] else None,
            **keys,
        )

    def true_index(self, stock, definitions):
        """By step and stratum, for the catchability that `index_definition()` names and a median group."""

        def density(one):
            stated = definitions[one.name]["catchability"] | definitions[one.name]["catchability2"]
            usual = {"gear": "beam", "day": 180.0, "length_mm": 300.0, "hours": 1.0, "vessel": None}
            at = self.cells.assign(
                **usual | {key: value for key, value in stated.items() if value is not None}
            )
            return one.truth.prediction(one.eta(at, caught=True), one.theta(at))

        by = next((one for one in self.stocks if one.name == stock.keys.get("weighted_by")), None)
        weight = self.cells["area_km2"] * (density(by) if by else 1)
        sums = self.cells.assign(total=weight * density(stock), weight=weight)
        sums = (
            pd.concat([sums, sums.assign(stratum="all")])
            .groupby(["stratum", "step"])[["total", "weight"]]
            .sum()
        )
        return sums["total"] / (sums["weight"] if by else 1)

    def __str__(self):
        lines = [f"seed {self.seed}: {'; '.join(self.labels)}"]
        lines += [f"  {stock.name}: {self.response_keys(stock)}" for stock in self.stocks]
        lines.append(
            f"  fields: {self.fields[0]}, fields2: {self.fields[1]}, model: {self.time.keys | self.keys}"
        )
        return "\n".join([*lines, f"  rerun: python tests/generator {self.seed}"])
