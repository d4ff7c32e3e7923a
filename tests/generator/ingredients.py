"""What sound cases are made of. Each entry adds an effect to the truth, and to the model the term for it."""

from functools import partial

import numpy as np
from generator import world
from generator.case import Ingredient, Stock
from generator.distributions import BY_LABEL, FAMILIES
from generator.world import changing_field, series, smooth_field

Compiled = partial(Ingredient, compiled=True)
RHO = {"iid": 0.0, "ar1": 0.6, "rw": 1.0}


def deep(t):
    return (t["depth"] - 150) / 60


def dome(t):
    return 0.4 - 0.4 * deep(t) ** 2


def by_level(column, effects):
    return lambda t: t[column].map(effects).astype(float).fillna(0.0)


def by_vessel(rng, sd):
    return by_level("vessel", dict(zip("ABCDEFGH", rng.normal(0, sd, 8), strict=True)))


def times(first, second):
    return lambda t: first(t) * second(t)


def scaled(size, effect):
    return lambda t: size * effect(t)


def temp(t):
    return t["temp"]


def has_fields(case):
    return case.place.has_fields


def two_alike(case):
    return len(case.owners) == 2


def having(*labels):
    return lambda case: any(label in case.labels for label in labels)


# Kinds of data


def one_of(rng, families):
    return families[rng.integers(len(families))]


def second_species(case, rng):
    others = [case.fish.family, case.fish.family, BY_LABEL["poisson/log"], BY_LABEL["gamma/log"]]
    case.stocks.append(Stock("prey", one_of(case.shape, others), case.fish.rows))


def second_gear(case, rng):
    own = case.fish.family
    alike = [
        one
        for one in FAMILIES
        if (one.link, len(one.base), one.proportional) == (own.link, len(own.base), own.proportional)
    ]
    if own.link == "poisson":
        alike += [BY_LABEL["poisson/log"], BY_LABEL["presence/log"]]
    family = one_of(case.shape, [own, one_of(case.shape, alike)])
    gear = Stock("camera", family, world.tows(case.time.sampled[2:], 1), owner=case.fish)
    gear.main_part.catch.append(lambda t: -1.2 if family.name == "presence" and own.link == "log" else -0.4)
    case.stocks.append(gear)


def condition(case, rng):
    family = BY_LABEL["lognormal/log"].having(sigma=0.3)
    fish = Stock("condition", family.without_effort(), case.fish.rows, {"weighted_by": "fish"})
    catchability(
        fish.parts[0],
        "log(length_mm / 300)",
        "log(length_mm / 300)",
        lambda t: np.log(t["length_mm"] / 300),
        3,
    )
    case.stocks.append(fish)


DATA = [
    Compiled("one response", lambda case, rng: None, 6),
    Compiled("two species", second_species, 1.8),
    Compiled("samples", second_gear, 1.6),
    Compiled("weighted_by", condition, 1, lambda case: case.fish.family.link != "identity"),
]

# The level of each time step


def year_effects(case, rng):
    for part in (part for stock in case.owners for part in stock.parts):
        part.level = f"0 + C({case.time.factor})"
        part.density.append(series(rng, 0.3, 0.5))


def random_years(dynamics, case, rng):
    both = case.shape.random() < 0.5
    for part in (part for stock in case.owners for part in stock.parts[: 1 + both]):
        case.fields[part.number]["intercept"] = dynamics
        part.density.append(series(rng, 0.3, RHO[dynamics]))


def paths_among_years(case, rng):
    first, second = case.owners
    cause = series(rng, 0.4, 0.0)
    first.parts[0].density.append(cause)
    second.parts[0].density += [scaled(0.6, cause), series(rng, 0.3, 0.0)]
    case.fields[0]["intercept"] = [f"fish -> {second.name}, 0, follows"]


def lag_of_years(case, rng):
    for stock in case.owners:
        stock.parts[0].density.append(series(rng, 0.3, 0.5))
    case.fields[0]["intercept"] = ["fish -> fish, 1, stays"]


LEVELS = [
    Compiled("year effects", year_effects, 7),
    *(Compiled(f"intercept {one}", partial(random_years, one), kind="Intercept") for one in RHO),
    Compiled("paths among intercepts", paths_among_years, 1.5, two_alike, kind="InterceptPaths"),
    Compiled("lag of an intercept", lag_of_years, 0.4, kind="InterceptPaths"),
]

# Fields


def own_fields(key, make, case, rng, number=0, **keys):
    case.fields[number].update({key: "independent"}, **keys)
    for stock in case.owners:
        for part in stock.parts[number : number + 1]:
            part.density.append(make(rng))


def lasting(rng):
    return scaled(0.5, smooth_field(rng))


def changing(dynamics):
    return lambda rng: changing_field(rng, 0.25 if dynamics == "rw" else 0.35, RHO[dynamics])


def shared_fields(key, value, make, own_share, case, rng):
    first, second = case.owners
    shared = make(rng)
    first.parts[0].density.append(shared)
    second.parts[0].density += [scaled(-0.7, shared), scaled(own_share, make(rng))]
    case.fields[0][key] = value if isinstance(value, int) else [value.format(second.name)]


def lagged_path(case, rng):
    first, second = case.owners
    cause = changing_field(rng, 0.4, 0.0)
    first.parts[0].density.append(cause)
    second.parts[0].density.append(
        lambda t: -0.5 * (t["step"] > 0) * cause(t.assign(step=(t["step"] - 1).clip(0)))
    )
    second.parts[0].density.append(changing_field(rng, 0.3, 0.0))
    case.fields[0]["spatiotemporal"] = [f"fish -> {second.name}, 1, eaten"]


def own_lag(case, rng):
    own_fields("spatiotemporal", changing("ar1"), case, rng)
    case.fields[0]["spatiotemporal"] = [f"{one.name} -> {one.name}, 1, stays" for one in case.owners]


def eof(case, rng):
    pattern = smooth_field(rng)
    for stock in case.owners:
        stock.parts[0].density.append(times(pattern, series(rng, 0.5, 0.0)))
    case.fields[0]["eof"] = 1


def field(label, add, chance, uses, kind, needs=lambda case: True):
    return Compiled(label, add, chance, lambda case: has_fields(case) and needs(case), uses, kind)


def two_parts(case):
    return len(case.fish.parts) == 2


FIELDS = [
    field(
        "one spatial factor", partial(shared_fields, "spatial", 1, lasting, 0), 0.2, "ω", "Spatial", two_alike
    ),
    field(
        "two spatial factors",
        partial(shared_fields, "spatial", 2, lasting, 0.7),
        0.25,
        "ω",
        "Spatial",
        two_alike,
    ),
    field(
        "spatial path",
        partial(shared_fields, "spatial", "fish -> {}, habitat", lasting, 0.7),
        0.3,
        "ω",
        "SpatialPaths",
        two_alike,
    ),
    field("spatial", partial(own_fields, "spatial", lasting), 0.75, "ω", "Spatial"),
    field("spatial2", partial(own_fields, "spatial", lasting, number=1), 0.3, "ω2", "Spatial", two_parts),
    field(
        "changing factor",
        partial(shared_fields, "spatiotemporal", 1, changing("iid"), 0),
        0.15,
        "ε",
        "Spatiotemporal",
        two_alike,
    ),
    field("lagged path", lagged_path, 0.15, "ε", "SpatiotemporalPaths", two_alike),
    field("own lag", own_lag, 0.05, "ε", "SpatiotemporalPaths"),
    field("eof", eof, 0.08, "ε", "Eof"),
    *(
        field(
            f"spatiotemporal {one}",
            partial(own_fields, "spatiotemporal", changing(one), dynamics=one),
            0.13,
            "ε",
            "Spatiotemporal",
        )
        for one in RHO
    ),
    field(
        "spatiotemporal2",
        partial(own_fields, "spatiotemporal", changing("iid"), number=1),
        0.12,
        "ε2",
        "Spatiotemporal",
        two_parts,
    ),
]

# Terms of one response


def in_formula(text, density=None, catch=None, **keys):
    """`density` and `catch` make the true effects from a random generator."""

    def add(case, rng):
        parts = case.some_parts()
        for part in parts:
            part.formula += [text] if text else []
            part.keys |= keys
            part.density += [scaled(1 / len(parts), density(rng))] if density else []
            part.catch += [scaled(1 / len(parts), catch(rng))] if catch else []

    return add


def plain(text, effect):
    return in_formula(text, lambda rng: scaled(rng.uniform(0.6, 1.2), effect))


def catchability(part, text, coefficient, column, size):
    part.catchability.append(text)
    part.catch.append(scaled(size, column))
    part.put_back.append(lambda t, coef: coef(coefficient) * column(t))


def in_catchability(*arguments):
    return lambda case, rng: [catchability(part, *arguments) for part in case.some_parts()]


def offset(case, rng):
    """One formula for both predictors has it in both, and it acts once."""
    fish = case.fish
    for part in fish.parts if fish.parts[0].text == fish.parts[-1].text else [fish.main_part]:
        part.formula.append("offset(log(hours))")
    fish.main_part.catch.append(lambda t: np.log(t["hours"]))
    fish.main_part.put_back.append(lambda t, coef: np.log(t["hours"]))


def dispersion(case, rng):
    case.fish.keys["dispersion"] = "C(gear)"
    case.fish.log_scale = lambda t: 0.4 * otter(t)
    if "truncated" in case.fish.family.name:  # its mean depends on the dispersion, so the grid names a gear
        case.spoil_grid.append(lambda grid: grid.assign(gear="beam"))


def correlated_vessels(case, rng):
    shared = by_vessel(rng, 0.25)
    for stock in case.owners:
        stock.parts[0].keys["random_intercepts"] = "vessel"
        stock.parts[0].catch += [shared, by_vessel(rng, 0.15)]
    case.fields[0]["correlated_groups"] = "vessel"


def otter(t):
    return 1.0 * (t["gear"] == "otter")


def vessel_slopes(rng):
    level, slope = by_vessel(rng, 0.25), by_vessel(rng, 0.25)
    return lambda t: level(t) + slope(t) * t["temp"]


def slope_with(varying):
    def make(rng):
        departure = varying(rng)
        return lambda t: (0.3 + departure(t)) * t["temp"]

    return make


def curves_by_bottom(t):
    return dome(t) * by_level("bottom", {"mud": 1.0, "rock": 0.3, "sand": -0.5})(t)


def fields_by_bottom(rng):
    fields = {level: lasting(rng) for level in ("mud", "rock", "sand")}
    return lambda t: sum((t["bottom"] == level) * one(t) for level, one in fields.items())


BOTTOM = by_level("bottom", {"rock": -0.6, "sand": 0.4})
TERMS = [
    Compiled("smooth", plain("s(depth, k = 5)", dome), 0.1, uses="depth", kind="Smooth"),
    Compiled(
        "smooth by a factor",
        plain("bottom + s(depth, by = bottom, k = 4)", curves_by_bottom),
        0.05,
        uses="depth bottom",
        kind="Smooth",
    ),
    Compiled(
        "tensor product",
        plain("te(depth, oxygen, k = 3)", lambda t: dome(t) + 0.1 * deep(t) * (t["oxygen"] - 5)),
        0.03,
        uses="depth oxygen",
        kind="Smooth",
    ),
    Compiled(
        "break point",
        plain("breakpt(oxygen)", lambda t: 0.5 * np.minimum(t["oxygen"] - 5, 0) + 0.3),
        0.07,
        uses="oxygen",
        kind="BreakPoint",
    ),
    Compiled(
        "logistic",
        plain("logistic(oxygen)", lambda t: 0.6 * np.tanh(t["oxygen"] - 5)),
        0.06,
        uses="oxygen",
        kind="Logistic",
    ),
    Compiled("correlated groups", correlated_vessels, 0.2, two_alike, "vessel", "Groups"),
    Compiled(
        "random_intercepts",
        in_formula("", catch=partial(by_vessel, sd=0.3), random_intercepts="vessel"),
        0.1,
        uses="vessel",
        kind="Groups",
    ),
    Compiled(
        "groups in the formula",
        in_formula("(1 | vessel)", catch=partial(by_vessel, sd=0.3)),
        0.05,
        uses="vessel",
        kind="Groups",
    ),
    Compiled(
        "random slope",
        in_formula("temp + (1 + temp | vessel)", lambda rng: scaled(0.3, temp), vessel_slopes),
        0.06,
        uses="vessel temp",
        kind="Groups",
    ),
    *(
        Compiled(
            f"time_varying {one}",
            in_formula(
                "temp", slope_with(partial(series, sd=0.25, rho=RHO[one])), time_varying={"temp": one}
            ),
            0.035,
            uses="temp",
            kind="TimeVarying",
        )
        for one in RHO
    ),
    Compiled(
        "spatially_varying",
        in_formula("temp", slope_with(lasting), spatially_varying="temp"),
        0.12,
        has_fields,
        "temp slopes",
        "SpatiallyVarying",
    ),
    Compiled(
        "field for each level",
        in_formula("bottom", fields_by_bottom, spatially_varying="0 + bottom"),
        0.04,
        has_fields,
        "bottom slopes",
        "SpatiallyVarying",
    ),
    Compiled("dispersion", dispersion, 0.12, lambda case: case.fish.family.scale, "dispersion"),
    Ingredient("line", plain("depth", scaled(-0.5, deep)), 0.15, uses="depth"),
    Ingredient("polynomial", plain("poly(depth, 2)", dome), 0.08, uses="depth"),
    Ingredient("spline", plain("bs(depth, df = 4)", dome), 0.08, uses="depth"),
    Ingredient("logarithm", plain("log(depth)", lambda t: -np.log(t["depth"] / 150)), 0.06, uses="depth"),
    Ingredient("changing covariate", plain("scale(temp)", scaled(0.4, temp)), 0.12, uses="temp"),
    Ingredient(
        "interaction",
        plain("bottom * oxygen", lambda t: 0.3 * BOTTOM(t) * (t["oxygen"] - 4)),
        0.05,
        uses="bottom oxygen",
    ),
    Ingredient("factor", plain("C(bottom)", BOTTOM), 0.15, uses="bottom"),
    Ingredient("gear", in_catchability("C(gear)", "C(gear)[otter]", otter, 0.6), 0.18, uses="gear"),
    Ingredient(
        "day",
        in_catchability("I(day - 180)", "I(day - 180)", lambda t: t["day"] - 180, 0.015),
        0.12,
        uses="day",
    ),
    Ingredient("weights", lambda case, rng: case.fish.keys.update(weights="w"), 0.1, uses="w"),
    Ingredient("offset", offset, 0.1, uses="hours", kind="Offset"),
]

# Options of the whole model


def setting(**keys):
    return lambda case, rng: case.keys.update(keys)


def in_fields(**keys):
    return lambda case, rng: case.fields[0].update(keys)


def forecast(case, rng):
    case.keys["forecast_to"] = case.time.first + case.time.sampled[-1] + 2


def fixed_scale(case, rng):
    family = case.fish.family
    case.keys["fixed"] = {f"{family.scale}[fish]": family.theta[family.scale]}


def can_forecast(case):
    return "year effects" not in case.labels and "eof" not in case.labels


def both_fields(case):
    return all(case.fields[0].get(key) == "independent" for key in ("spatial", "spatiotemporal"))


def on_a_mesh(case):
    return "spatial" in case.labels and not case.place.named


# Values and priors that are in the data's units use "units", which then cannot be changed.
OPTIONS = [
    Ingredient("strata", setting(), 0.4),
    Compiled("reml", setting(reml=True), 0.1, uses="reml"),
    Compiled("forecast_to", forecast, 0.3, can_forecast),
    Compiled("stationary", in_fields(stationary=True), 0.4, having("intercept ar1", "spatiotemporal ar1")),
    Compiled("two ranges", in_fields(share_range=False), 0.15, both_fields, "range"),
    Compiled(
        "range_by_response",
        in_fields(range_by_response=True),
        0.3,
        lambda case: two_alike(case) and both_fields(case),
        "range",
    ),
    Ingredient(
        "tied", setting(tied=[["sd_spatial[fish]", "sd_spatiotemporal[fish]"]]), 0.15, both_fields, "sd"
    ),
    Ingredient("fixed range", setting(fixed={"range": 70}), 0.1, on_a_mesh, "range fixed"),
    Ingredient("fixed scale", fixed_scale, 0.06, lambda case: case.fish.family.scale, "fixed units"),
    Ingredient(
        "prior on a range",
        setting(priors={"range": {"above": 25, "probability": 0.95}}),
        0.15,
        on_a_mesh,
        "range priors",
    ),
    Ingredient(
        "prior on an SD",
        setting(priors={"sd_spatial[fish]": {"below": 2, "probability": 0.95}}),
        0.1,
        having("spatial"),
        "sd priors units",
    ),
    Ingredient(
        "prior on a slope",
        setting(priors={"coef[fish:depth]": {"normal": [0, 0.02]}}),
        0.2,
        lambda case: "depth" in case.fish.parts[0].formula,
        "priors units reml",
    ),
    Ingredient("starts", setting(starts=2), 0.04),
]
