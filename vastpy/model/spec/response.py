"""One kind of observation, as the user describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from vastpy.data.tables.reading import TableSource
from vastpy.errors import InputError, suggest
from vastpy.families.built_in import find_family
from vastpy.families.family import Family, scale_parameter
from vastpy.model.spec.values import DYNAMICS, TABLE, as_names, require

_OF_THE_DENSITY = [key + two for key in ("formula", "spatially_varying", "time_varying") for two in ("", "2")]
_OF_THE_DENSITY += ["weighted_by"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Response:
    """One kind of observation: a species' catches, its weighed fish, an age class.

    Arguments that end in 2 describe the second predictor of a delta family.

    Args:
        data: A data frame or a file's path, with a row for each observation. Include the tows that caught
            nothing.
        value: The observed column.
        family: A name, such as "tweedie" or "delta_gamma", or a `Family` of your own.
        link: For a delta family, "logit" (the default) or "poisson".
        effort: The column that multiplies the mean: swept area in km², or the trials of a binomial.
        formula: The fixed effects, smooths and effects by group. By default, a coefficient for each time
            step; or "1" where the fields have an `intercept`.
        formula2: By default, `formula`.
        catchability: Terms that are fitted, but left out of predictions.
        catchability2: The same for the second predictor.
        spatially_varying: Numeric terms whose slopes have a spatial field with a mean of 0. "0 + season"
            gives each level of a factor a field.
        spatially_varying2: The same for the second predictor.
        random_intercepts: Columns of groups, such as vessels. Their effects are left out of predictions.
        random_intercepts2: The same for the second predictor.
        weighted_by: Another response. This one's index is then its mean, weighted by the other's abundance.
        weights: A column that multiplies each row's log density.
        time_varying: Covariates with a slope for each time step, and their dynamics: "iid", "ar1" or "rw".
        time_varying2: The same for the second predictor.
        dispersion: A formula for the log of the family's sigma or dispersion.
        samples: A response whose density these rows sample in another way.
        censored_upper: The column of upper bounds of a censored count, whose `value` is its lower bound.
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
        require(self, "data", TABLE, "a data frame or a file's path")
        require(self, "value", str, "a column's name")
        require(self, "family", (str, Family), "a family's name")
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
            require(self, key, (str, type(None)), "text")
            if getattr(self, key) is not None and not getattr(self, key).strip():
                raise InputError(f"{key} is empty. Fill it in, or remove it.")
        for key in ("spatially_varying", "spatially_varying2", "random_intercepts", "random_intercepts2"):
            as_names(self, key)
        for key in ("time_varying", "time_varying2"):
            require(self, key, Mapping, 'a table of covariates and their dynamics, such as { temp = "rw" }')
            for name, dynamics in getattr(self, key).items():
                if not isinstance(name, str) or dynamics not in DYNAMICS:
                    raise InputError(
                        f"In {key}, {name!r} cannot be {dynamics!r}. {suggest(dynamics, DYNAMICS)}"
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
