"""What a user's function of the predictions can read of the grid's cells."""

from typing import Any

import numpy as np

from vastpy.data.columns import numbers
from vastpy.data.tables.values import fold
from vastpy.errors import InputError, suggest
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.places import present


class _NoColumnError(InputError, KeyError):
    def __str__(self) -> str:
        return str(self.args[0])  # a KeyError would quote it


class CellColumns(dict[str, Any]):
    """It remembers what was `read`. Covariates are checked, and carried to the cells, only if they are.

    Step by step, those that are `changing` come from `now`, so that one compiled function serves every step.
    """

    def __init__(self, inputs: Inputs, by_time: bool) -> None:
        assert inputs.cells is not None
        self._inputs, self._cells, cells = inputs, inputs.cells, inputs.cells
        super().__init__(area=cells.area, **inputs.places.where(cells.table, cells.xy))
        self.update(
            {} if cells.stratum is None else {"stratum": cells.stratum, "stratum_area": cells.listed_area}
        )
        self.update({} if by_time else {"time": inputs.times})
        taken = {*self, *map(fold, inputs.places.columns_at(1))}
        names = [*cells.table.columns, *cells.carried_columns()]
        self._covariates = {fold(name): name for name in names if fold(name) not in taken}
        self.changing = [name for name in self._covariates.values() if by_time and cells.changes(name)]
        self.read: set[str] = set()
        self.now: dict[str, Any] = {}

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or fold(str(name)) in self._covariates

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __getitem__(self, name: str) -> Any:
        self.read.add(name)
        return super().__getitem__(name)

    def __missing__(self, name: str) -> Any:
        if name not in self:
            if name in ("x", "y") and self._inputs.places.graph:
                self._inputs.places.graph.require_positions(f"cells[{name!r}]")
            raise _NoColumnError(
                f"The cells have no column {name!r}. {suggest(name, [*self, *self._covariates.values()])} "
                "Add it to the grid, or name it in the grid's carry if it was measured at points."
            )
        column = self._covariates[fold(name)]
        self.read.add(column)
        if column in self.changing:
            return self.now[column]
        if self._cells.changes(column):
            return np.array([self._at(column, time) for time in self._inputs.times.tolist()])
        return present(self._cells.table, column, numbers(self._cells.table, column))

    def changing_at(self, time: int) -> dict[str, np.ndarray]:
        return {column: self._at(column, time) for column in self.changing if column in self.read}

    def _at(self, column: str, time: int) -> np.ndarray:
        table = self._cells.at(time, self._inputs.places)
        if table is None:
            return np.full(len(self._cells.area), np.nan)
        return present(table, column, numbers(table, column))
