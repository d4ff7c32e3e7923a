"""The random effects that responses share, as the user describes them."""

import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from vastpy.errors import InputError, suggest
from vastpy.model.spec.paths import has_paths, path_lines
from vastpy.model.spec.values import DYNAMICS, as_whole, is_of, require


@dataclass(frozen=True, kw_only=True)
class Fields:
    """The random effects of one linear predictor.

    A path among the responses is written "a -> b, lag, name", without the lag for `spatial`.

    Args:
        spatial: Fields that are constant in time: a number of factors that the responses share, "independent"
            for one field each, 0 for none, or a list of paths.
        spatiotemporal: The same, for fields that change with time.
        dynamics: How those follow one another: "iid", "ar1" or "rw".
        intercept: A random effect of time for each response: "iid", "ar1", "rw", or a list of paths.
        share_range: False gives the spatial and the spatio-temporal fields a range each.
        stationary: Start each AR1 series at its long-run variance.
        range_by_response: Give independent fields a range for each response.
        rho_by_response: Give independent AR1 fields a correlation in time for each response.
        correlated_groups: Columns of groups whose effects are correlated among the responses, or a mapping of
            each to its number of factors.
        eof: The number of empirical orthogonal functions: lasting maps, each with a free loading at every
            sampled time.
    """

    spatial: int | str | Sequence[str] = 0
    spatiotemporal: int | str | Sequence[str] = 0
    dynamics: str = "iid"
    intercept: str | Sequence[str] | None = None
    share_range: bool = True
    stationary: bool = False
    range_by_response: bool = False
    rho_by_response: bool = False
    correlated_groups: Any = ()
    eof: int = 0

    def __post_init__(self) -> None:
        as_whole(self, "spatial", "spatiotemporal", "eof")
        joined = [key for key in ("spatial", "spatiotemporal", "intercept") if has_paths(getattr(self, key))]
        for key in joined:
            object.__setattr__(self, key, path_lines(getattr(self, key), key))
        for key in (key for key in ("spatial", "spatiotemporal") if key not in joined):
            value = getattr(self, key)
            if value != "independent" and not (is_of(value, numbers.Integral) and value >= 0):
                raise InputError(
                    f'{key} must be a number of factors, "independent" or 0, not {value!r}. '
                    "It can also be a list of paths."
                )
            object.__setattr__(self, key, value if isinstance(value, str) else int(value))
        for key in (
            ("dynamics",) if self.intercept is None or "intercept" in joined else ("dynamics", "intercept")
        ):
            if (value := getattr(self, key)) not in DYNAMICS:
                raise InputError(f"{key} cannot be {value!r}. {suggest(value, DYNAMICS)}")
        if not (is_of(self.eof, numbers.Integral) and self.eof >= 0):
            raise InputError(f"eof must be a number of functions, or 0, not {self.eof!r}.")
        object.__setattr__(self, "eof", int(self.eof))
        if self.dynamics != "iid" and not self.spatiotemporal:
            raise InputError(
                f'dynamics = "{self.dynamics}" has no field to act on. Set spatiotemporal, or remove it.'
            )
        if self.dynamics != "iid" and "spatiotemporal" in joined:
            raise InputError(
                f'dynamics = "{self.dynamics}" cannot act on paths, which have their own lags. Remove it, '
                f'and give each response one like "a -> a, 1, {1 if self.dynamics == "rw" else "rho"}".'
            )
        if self.range_by_response and (self.eof or {"spatial", "spatiotemporal"} & set(joined)):
            raise InputError(
                "Fields that paths join, and those of eof, have one range. Remove range_by_response."
            )
        for key in ("share_range", "stationary", "range_by_response", "rho_by_response"):
            require(self, key, bool, "true or false")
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
        if not (isinstance(column, str) and is_of(factors, numbers.Integral) and factors >= least):
            raise InputError(
                "correlated_groups must be a column's name, a list of them, or a table with the number of "
                f"factors for each, such as {{ vessel = 1 }}, not {given!r}."
            )
        found[column] = int(factors)
    return tuple(found.items())
