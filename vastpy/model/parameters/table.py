"""The one table of a model's parameters, which serves [fixed], ties, priors, reports and saved fits."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from vastpy.errors import InputError, suggest
from vastpy.laplace.delta import Bounds
from vastpy.model.parameters.blocks import Block, Coefficients, Constant, Loadings, Reported


def _named_twice(name: str) -> InputError:
    return InputError(
        f"Two parameters would be called {name}. Remove the repeated term, or rename a response."
    )


class Parameters:
    """ψ holds coefficients and loadings as they are, and the other parameters on unbounded scales."""

    def __init__(self, blocks: Iterable[Block]) -> None:
        self.blocks: list[Block] = []
        self.names: list[str] = []
        self._place: dict[str, int] = {}
        for block in sorted(blocks, key=lambda block: block.section):
            # Terms share a parameter, such as the range, by declaring it alike.
            if isinstance(block, Coefficients | Loadings) or block.stored[0] not in self._place:
                self._add(block)

    def _add(self, block: Block) -> None:
        for name in block.stored:
            if name in self._place:
                raise _named_twice(name)
            self._place[name] = len(self.names)
            self.names.append(name)
        self.blocks.append(block)

    def refuse_shared_names(self) -> None:
        """Blocks that are stored apart may still be reported alike, and one would then hide the other."""
        for name, count in Counter(name for block in self.blocks for name in block.reported).items():
            if count > 1:
                raise _named_twice(name)

    def places(self, *blocks: Block) -> np.ndarray:
        """Where these blocks stand in ψ, one after another."""
        return self.places_of([name for block in blocks for name in block.stored])

    def places_of(self, stored: Iterable[str]) -> np.ndarray:
        return np.array([self._place[name] for name in stored], dtype=int)

    def of_kind(self, kind: type) -> list[Any]:
        return [block for block in self.blocks if isinstance(block, kind)]

    def constants(self) -> dict[str, float]:
        blocks = self.of_kind(Constant)
        return {name: x for block in blocks for name, x in zip(block.stored, block.values, strict=True)}

    def matrix_places(self, loadings: Loadings) -> np.ndarray:
        """Where each loading stands in ψ, or -1 for one that is always zero."""
        return np.where(loadings.used, self.places(loadings)[loadings.entries], -1)

    @cached_property
    def _reported(self) -> dict[str, tuple[Block, np.ndarray, Reported]]:
        found: dict[str, tuple[Block, np.ndarray, Reported]] = {}
        for block in self.blocks:
            places = self.places(block)
            found |= {name: (block, places, function) for name, function in block.reported.items()}
        return found

    def block_of(self, name: str, purpose: str) -> Block:
        """The block of a parameter that the user named in order to `purpose` it."""
        if name not in self._reported:
            raise InputError(
                f"The model has no parameter {name!r} to {purpose}. {suggest(name, self._reported)}"
            )
        return self._reported[name][0]

    def bounds(self, name: str) -> Bounds:
        return self._reported[name][0].bounds(name)

    def value(self, name: str, psi: Any, xp: Any = np) -> Any:
        """One parameter on its natural scale, in NumPy or in JAX."""
        _, places, function = self._reported[name]
        return function(psi[places], xp)

    def reported(self, psi: np.ndarray) -> dict[str, float]:
        """Every parameter on its natural scale, by its documented name."""
        return {name: self.value(name, psi) for name in self._reported}
