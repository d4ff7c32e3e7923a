"""Ways to a wrong index: the truth has what the model lacks, or the model or its tables mislead.

Each leaves a trace in what vastpy is given. A change of gear that nobody recorded leaves none, and no check
could be asked to see it.
"""

import numpy as np
import pandas as pd
from generator.case import Ingredient
from generator.distributions import BY_LABEL
from generator.ingredients import (
    by_level,
    by_vessel,
    catchability,
    deep,
    dome,
    has_fields,
    having,
    otter,
    scaled,
)
from generator.world import smooth_field

WAYS = []


def way(weight=1.0, needs=lambda case: True, uses=""):
    def listed(add):
        WAYS.append(Ingredient(add.__name__.replace("_", " "), add, weight, needs, uses))
        return add

    return listed


def progress(case, t):
    """From 0 in the first survey to 1 in the last."""
    return t["step"] / case.time.sampled[-1]


def add_trend(case, size=1.2):
    case.fish.main_part.density.append(lambda t: size * (progress(case, t) - 0.5))


def without_years(case, level="1"):
    for part in case.fish.parts:
        part.level = level


def move_tows(case, x):
    for stock in case.stocks:
        stock.rows = stock.rows.assign(x=x(stock.rows))


def in_tables(case, spoil):
    case.fish.spoil.append(spoil)


def family_in(*names):
    return lambda case: case.fish.family.name in names


def year_effects(case):
    return "year effects" in case.labels and "offset" not in case.labels


def in_years(case):
    return year_effects(case) and case.time.factor == "year"


def random_years(case):
    return "intercept" in case.fields[0]


def by_area(case):
    return case.fish.family.proportional


def free_formula(case):
    return "offset" not in case.labels


WITH_ZEROS = family_in("poisson", "negative_binomial", "negative_binomial_linear", "tweedie")

# The truth has what the model lacks.

WILDER = {
    "poisson/log": BY_LABEL["negative_binomial/log"].having(dispersion=0.3),
    "censored_poisson/log": BY_LABEL["negative_binomial/log"].having(dispersion=0.5),
    "negative_binomial_linear/log": BY_LABEL["negative_binomial/log"].having(dispersion=0.3),
    "zero_inflated_poisson/log": BY_LABEL["negative_binomial/log"].having(dispersion=0.3),
    "truncated_poisson/log": BY_LABEL["truncated_negative_binomial/log"].having(dispersion=0.4),
    "delta_truncated_poisson/logit": BY_LABEL["delta_truncated_negative_binomial/logit"].having(
        dispersion=0.4
    ),
    "binomial/logit": BY_LABEL["beta_binomial/logit"].having(dispersion=1.0),
    "lognormal/log": BY_LABEL["gamma/log"].having(sigma=1.3),
    "gamma/log": BY_LABEL["lognormal/log"].having(sigma=1.6),
    "tweedie/log": BY_LABEL["lognormal/log"].having(sigma=1.6),
    **{f"delta_lognormal/{k}": BY_LABEL[f"delta_gamma/{k}"].having(sigma=1.3) for k in ("logit", "poisson")},
    **{f"delta_gamma/{k}": BY_LABEL[f"delta_lognormal/{k}"].having(sigma=1.6) for k in ("logit", "poisson")},
}


@way(3, lambda case: case.fish.family.label in WILDER)
def wrong_family(case, rng):
    case.fish.truth = WILDER[case.fish.family.label]


@way(2, lambda case: case.fish.family.scale == "sigma" and case.fish.family.link != "identity", "dispersion")
def spread_grows_with_time(case, rng):
    case.fish.log_scale = lambda t: 1.6 * progress(case, t) - 0.6


@way()
def tows_crowd_where_the_fish_are(case, rng):
    case.fish.main_part.density.append(lambda t: 1.0 - t["x"] / 45)
    move_tows(case, lambda t: 100 * (t["x"] / 100) ** 2.5)


@way()
def survey_drifts_to_the_fish(case, rng):
    case.fish.main_part.density.append(lambda t: 1.0 - t["x"] / 45)
    move_tows(case, lambda t: t["x"] * (1 - 0.65 * progress(case, t)))


@way()
def stock_leaves_the_surveyed_half(case, rng):
    case.fish.main_part.density.append(lambda t: progress(case, t) * (t["x"] - 50) / 35)
    move_tows(case, lambda t: t["x"] * np.where(progress(case, t) > 0.6, 0.5, 1))


@way(uses="depth")
def grid_is_deeper_than_the_tows(case, rng):
    case.fish.main_part.density.append(lambda t: -2.5 * np.maximum(deep(t), 0))
    move_tows(case, lambda t: 0.55 * t["x"])


@way(1, free_formula, "depth")
def line_through_half_a_dome(case, rng):
    case.fish.main_part.density.append(scaled(2, dome))
    case.fish.main_part.formula.append("depth")
    move_tows(case, lambda t: 0.6 * t["x"])


@way(uses="bottom")
def tows_avoid_rock(case, rng):
    case.fish.main_part.density.append(by_level("bottom", {"rock": 1.3}))
    in_tables(case, lambda t, rng: t[(t["bottom"] != "rock") | (rng.random(len(t)) < 0.15)])


@way(1, having("strata"))
def strata_differ(case, rng):
    case.fish.main_part.density.append(lambda t: np.where(t["y"] < 50, 0.5, -0.5))


@way(1, uses="gear")
def gear_changes_and_is_not_modelled(case, rng):
    rows = case.fish.rows
    case.fish.rows = rows.assign(
        gear=np.where(rng.random(len(rows)) < 0.1 + 0.8 * progress(case, rows), "otter", "beam")
    )
    case.fish.main_part.catch.append(scaled(1.1, otter))
    case.relative = True


@way(1, by_area)
def longer_tows_catch_no_more(case, rng):
    rows = case.fish.rows
    longer = np.exp(rng.normal(0, 0.4, len(rows)) + progress(case, rows) - 0.5)
    case.fish.rows = rows.assign(swept_km2=0.04 * longer)
    case.fish.main_part.catch.append(lambda t: -np.log(t.get("swept_km2", 0.04) / 0.04))
    case.relative = True


@way(3, having("one spatial factor", "changing factor"))
def one_factor_for_unlike_species(case, rng):
    case.owners[1].parts[0].density.append(smooth_field(rng))


# The model is written in a way that misleads.


@way(1, year_effects)
def no_term_for_time(case, rng):
    add_trend(case)
    without_years(case)


@way(1, in_years)
def line_through_a_boom(case, rng):
    case.fish.main_part.density.append(lambda t: 1.0 * (t["step"] == case.time.sampled[3]))
    without_years(case, "I(year - 2003)")


@way(0.6, in_years, "depth")
def curves_by_year_without_years(case, rng):
    add_trend(case)
    case.fish.main_part.density.append(dome)
    without_years(case)
    case.fish.main_part.formula.append("s(depth, by = C(year), k = 3)")


@way(0.7, year_effects)
def years_as_groups(case, rng):
    add_trend(case)
    without_years(case)
    case.fish.main_part.formula.append(f"(1 | {case.time.factor})")


@way(1, year_effects)
def years_as_catchability(case, rng):
    add_trend(case)
    without_years(case)
    case.fish.main_part.catchability.append(f"C({case.time.factor})")
    case.fish.main_part.put_back.append(None)


@way(0.7, free_formula)
def regions_as_groups(case, rng):
    effects = {f"r{i}{j}": rng.normal(0, 1) for i in range(3) for j in range(3)}
    case.fish.main_part.density.append(by_level("region", effects))
    case.fish.main_part.formula.append("(1 | region)")


@way(0.7, free_formula, "vessel temp")
def random_slope_without_its_mean(case, rng):
    slope = by_vessel(rng, 0.2)
    case.fish.main_part.density.append(lambda t: 1.2 * t["temp"])
    case.fish.main_part.catch.append(lambda t: slope(t) * t["temp"])
    case.fish.main_part.formula.append("(0 + temp | vessel)")


@way(2, random_years, "vessel")
def new_vessels_each_year(case, rng):
    add_trend(case, 1.6)
    rows = case.fish.rows
    case.fish.rows = rows.assign(vessel=[f"V{step}" for step in rows["step"]])
    case.fish.main_part.keys["random_intercepts"] = "vessel"


@way(2, random_years, "gear")
def gear_changes_with_no_overlap(case, rng):
    rows = case.fish.rows
    case.fish.rows = rows.assign(gear=np.where(progress(case, rows) > 0.5, "otter", "beam"))
    case.fish.main_part.density.append(lambda t: -1.0 * (progress(case, t) > 0.5))
    catchability(case.fish.main_part, "C(gear)", "C(gear)[otter]", otter, 0.3)


@way(uses="gear")
def gears_keep_to_their_grounds(case, rng):
    case.fish.rows = case.fish.rows.assign(gear=np.where(case.fish.rows["x"] > 50, "otter", "beam"))
    case.fish.main_part.density.append(lambda t: 0.7 * np.tanh((t["x"] - 50) / 4))
    catchability(case.fish.main_part, "C(gear)", "C(gear)[otter]", otter, 0.0)


@way(0.6, uses="depth")
def habitat_as_catchability(case, rng):
    case.fish.main_part.density.append(scaled(-0.7, deep))
    case.fish.main_part.catchability.append("depth")
    case.fish.main_part.put_back.append(lambda t, coef: coef("depth") * t["depth"])


@way(0.6, uses="day")
def catchability_at_day_zero(case, rng):
    case.fish.main_part.catch.append(lambda t: 0.8 * np.tanh((t["day"] - 180) / 20))
    case.fish.main_part.catchability.append("day")
    case.fish.main_part.put_back.append(lambda t, coef: coef("day") * t["day"])


@way(1, by_area, "hours units")
def effort_twice(case, rng):
    case.fish.main_part.catchability.append("offset(log(swept_km2))")
    case.fish.main_part.put_back.append(lambda t, coef: np.log(t["swept_km2"]))


@way(8, lambda case: "samples" in case.labels and case.stocks[1].family.effort_part == 1)
def second_gear_finds_fewer(case, rng):
    case.fish.rows = case.fish.rows[case.fish.rows["step"] <= case.time.sampled[2]]
    case.stocks[1].parts[0].catch.append(lambda t: -1.5)


@way(5, having("samples"))
def gears_never_meet(case, rng):
    first, second = case.stocks
    first.rows, second.rows = (
        first.rows.assign(x=first.rows["x"] / 2),
        second.rows.assign(x=50 + second.rows["x"] / 2),
    )
    first.main_part.density.append(lambda t: 0.7 * np.tanh((t["x"] - 50) / 4))


@way(8, lambda case: "truncated_negative" in case.fish.family.name, "dispersion")
def dispersion_by_year(case, rng):
    case.fish.keys["dispersion"] = f"C({case.time.factor})"
    case.fish.log_scale = lambda t: 1 - 3 * progress(case, t)


@way(uses="w")
def weights_in_square_km(case, rng):
    case.fish.keys["weights"] = "w"
    in_tables(case, lambda t, rng: t.assign(w=60 * t["w"]))


@way(uses="w")
def weights_follow_the_catch(case, rng):
    """Such as the number of fish that were measured."""
    case.fish.keys["weights"] = "w"
    in_tables(case, lambda t, rng: t.assign(w=(0.2 + t["caught"].abs() / t["caught"].abs().mean()) / 1.2))


@way(1, free_formula, "depth fixed units")
def slope_held_at_a_wrong_value(case, rng):
    part = case.fish.main_part
    part.density.append(scaled(-0.5, deep))
    part.formula.append("I(depth - 150)")
    case.keys["fixed"] = {f"coef{part.two}[fish:I(depth - 150)]": 0.015}


@way(3, having("intercept iid", "intercept ar1", "intercept rw"), "fixed units")
def years_held_too_steady(case, rng):
    case.fish.parts[0].density.append(lambda t: 1.5 * (progress(case, t) - 0.5))
    case.keys["fixed"] = {"sd_intercept[fish]": 0.02}


@way(1, in_years, "priors units reml")
def tight_priors_on_the_years(case, rng):
    part, years = case.fish.main_part, [case.time.first + step for step in case.time.sampled]
    prior = {"normal": [case.fish.family.base[part.number] - 0.8, 0.05]}
    case.keys["priors"] = {f"coef{part.two}[fish:C(year)[{year}]]": prior for year in years}


@way(0.6, has_fields, "temp slopes")
def varying_slope_without_its_mean(case, rng):
    case.fish.main_part.density.append(lambda t: 0.9 * t["temp"])
    case.fish.main_part.keys["spatially_varying"] = "temp"


# The tables mislead.


def scarce(case):
    case.fish.main_part.density.append(lambda t: -1.5)


@way(2, WITH_ZEROS)
def empty_tows_are_not_listed(case, rng):
    scarce(case)
    in_tables(case, lambda t, rng: t[t["caught"] > 0])


@way(2, lambda case: WITH_ZEROS(case) or case.fish.family.name.startswith(("delta", "zero")))
def zeros_are_blank_in_the_early_years(case, rng):
    scarce(case)
    in_tables(
        case, lambda t, rng: t.assign(caught=t["caught"].mask((t["caught"] == 0) & (t.index < len(t) / 3)))
    )


@way(1, by_area)
def large_catches_lack_an_effort(case, rng):
    case.keys["drop_missing"] = True
    in_tables(
        case,
        lambda t, rng: t.assign(
            swept_km2=t["swept_km2"].mask(t["caught"].rank(method="first") > 0.88 * len(t))
        ),
    )


@way(2, family_in("poisson", "negative_binomial", "tweedie", "gamma", "delta_gamma"))
def counting_stops_at_a_limit(case, rng):
    in_tables(
        case, lambda t, rng: t.assign(caught=t["caught"].clip(upper=np.ceil(t["caught"].quantile(0.6))))
    )


@way(1, lambda case: by_area(case) and not family_in("presence", "censored_poisson")(case))
def one_catch_in_grams(case, rng):
    in_tables(
        case,
        lambda t, rng: t.assign(
            caught=t["caught"] * np.where(t.index == rng.choice(t.index[t["caught"] > 0]), 1000, 1)
        ),
    )


@way(1, by_area)
def one_year_in_hectares(case, rng):
    late = case.fish.rows["step"].to_numpy() == case.fish.rows["step"].max()
    in_tables(case, lambda t, rng: t.assign(swept_km2=t["swept_km2"] * np.where(late, 100, 1)))


@way(1, lambda case: by_area(case) and not family_in("presence", "censored_poisson")(case))
def a_row_for_each_sex(case, rng):
    def split(t, rng):
        females = (
            t["caught"] * rng.uniform(0.3, 0.7, len(t))
            if case.fish.family.continuous
            else rng.binomial(t["caught"].astype(int), 0.5)
        )
        return pd.concat([t.assign(caught=females, sex="F"), t.assign(caught=t["caught"] - females, sex="M")])

    in_tables(case, split)


@way(1, free_formula, "oxygen")
def code_for_an_unknown_covariate(case, rng):
    case.fish.main_part.density.append(lambda t: 0.5 * (t["oxygen"] - 5))
    case.fish.main_part.formula.append("oxygen")
    in_tables(
        case,
        lambda t, rng: t.assign(oxygen=t["oxygen"].mask(rng.random(len(t)) < 0.3 * (t["oxygen"] > 5), -99)),
    )


@way(1, free_formula, "depth")
def grid_in_fathoms(case, rng):
    case.fish.main_part.density.append(scaled(-0.7, deep))
    case.fish.main_part.formula.append("depth")
    case.spoil_grid.append(lambda grid: grid.assign(depth=grid["depth"] / 1.829))


@way(0.5)
def grid_listed_twice(case, rng):
    case.spoil_grid.append(
        lambda grid: pd.concat([grid.assign(survey="a"), grid.assign(survey="b")], ignore_index=True)
    )
