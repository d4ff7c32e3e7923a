"""A response's predictors as the user wrote them, with the defaults filled in."""

from dataclasses import dataclass

from vastpy.formulas.special import Special, right_hand_side, take_special
from vastpy.formulas.syntax import formula_names
from vastpy.model.parameters.blocks import SUFFIX
from vastpy.model.spec import Model, family_of
from vastpy.model.terms.kinds import formula_functions


@dataclass(frozen=True)
class Written:
    """One predictor. The formulas are what is left once the special terms are taken out."""

    formula: str | None  # None where the response samples another, whose formula it reads
    catchability: str | None
    in_formula: tuple[Special, ...]
    in_catchability: tuple[Special, ...]
    shared_columns: list[str]  # those that its samplers need too
    own_columns: list[str]


def written_predictors(model: Model, name: str, steps: str) -> list[Written]:
    """`steps` is the column with a level for each time step."""
    response, written = model.responses[name], []

    def parts(text: str | None) -> tuple[str | None, list[Special]]:
        return (
            take_special(right_hand_side(text, response.value), formula_functions()) if text else (None, [])
        )

    for two in SUFFIX[: family_of(response).predictors]:
        fields = getattr(model, f"fields{two}")
        default = "1" if fields and fields.intercept else f"0 + C({_quoted(steps)})"
        formula, in_formula = parts(getattr(response, f"formula{two}") or response.formula or default)
        formula = None if response.samples else formula or "1"
        catchability, in_catchability = parts(getattr(response, f"catchability{two}"))
        slopes = [*getattr(response, f"spatially_varying{two}"), *getattr(response, f"time_varying{two}")]
        shared = [column for text in filter(None, [formula, *slopes]) for column in formula_names(text)]
        predicted = formula_functions(predicted=True)
        shared += [column for one in in_formula if one.function in predicted for column in one.columns]
        own = [
            *getattr(response, f"random_intercepts{two}"),
            *(formula_names(catchability) if catchability else []),
        ]
        own += [column for one in [*in_formula, *in_catchability] for column in one.columns]
        written.append(Written(formula, catchability, tuple(in_formula), tuple(in_catchability), shared, own))
    return written


def dispersion_formula(model: Model, name: str) -> str | None:
    text = model.responses[name].dispersion
    return right_hand_side(text, model.responses[name].value) if text else None


def _quoted(column: str) -> str:
    return column if column.isidentifier() else f"`{column}`"
