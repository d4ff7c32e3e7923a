"""A model ready for the engine."""

from dataclasses import replace
from functools import cached_property

import jax
import numpy as np

from vastpy.errors import InputError, suggest
from vastpy.laplace import memory_limit
from vastpy.laplace.marginal import Evaluation
from vastpy.laplace.problem import Effort, Problem
from vastpy.laplace.runtime import usable_threads
from vastpy.laplace.solvers.dense import DenseSolver
from vastpy.laplace.solvers.interface import Solver
from vastpy.model.build import memory
from vastpy.model.build.assembly import Assembly
from vastpy.model.build.packing import pack
from vastpy.model.build.parts import Parts
from vastpy.model.build.rescaling import Rescaling
from vastpy.model.build.solving import Plan
from vastpy.model.build.structure import Structure
from vastpy.model.inputs.checked import Inputs
from vastpy.model.terms.paths import PathTerm

SOLVERS = ("auto", "blocks", "sparse", "dense", "cholmod")
_MOST_FOR_THREADS = 1e9  # bytes
_LARGE_FACTOR = 1e7  # entries
_WORTH_THREADS = 0.05  # seconds, by count
_NOISE_OF_PATHS = 1e-4  # in the nll, where one field is nearly a copy of another


class Built(Structure):
    """A structure with its solver. The heavy parts come on demand.

    Without `apart`, the solver is one that can be traced inside another function.
    """

    def __init__(
        self, inputs: Inputs, solver: str = "auto", max_memory: float | None = None, *, apart: bool = True
    ) -> None:
        if solver not in SOLVERS:
            raise InputError(f"There is no solver {solver!r}. {suggest(solver, SOLVERS)}")
        super().__init__(inputs)
        self.solver, self._apart = solver, apart
        self.at_estimates: Evaluation | None = None  # the last of a costly search, for its results to take
        self.max_memory = memory_limit.default_limit() if max_memory is None else max_memory
        self._bytes = memory.model_bytes(inputs, self.latents)

    @cached_property
    def assembly(self) -> Assembly:
        least = self._bytes + memory.least_solver_bytes(self.latents)
        memory.refuse_beyond(self.max_memory, least, self.inputs, at_least=True)
        return Assembly(self)

    @cached_property
    def parts(self) -> Parts:
        return Parts.of(self)

    @cached_property
    def problem(self) -> Problem:
        solver, effort = self._choose_solver()
        parameters, density = jax.device_put(pack(self.assembly))
        noise = _NOISE_OF_PATHS * any(isinstance(term, PathTerm) for term in self.inputs.terms)
        sizes = self.latents.size, len(self.parameters.names)
        return Problem(parameters, density, solver, *sizes, effort, noise, Rescaling(self).between)

    def _choose_solver(self) -> tuple[Solver, Effort]:
        pattern = self.assembly.pattern
        if self.solver == "dense":
            memory.refuse_beyond(self.max_memory, self._bytes + 48.0 * pattern.size**2, self.inputs)
            return DenseSolver.of(pattern), Effort()
        dissect = {"blocks": False, "sparse": True}.get(self.solver)
        plan = Plan(
            self.assembly, self.parts, dissect, apart=self._apart and self.solver in ("auto", "sparse")
        )
        memory.refuse_beyond(self.max_memory, self._bytes + plan.bytes(1), self.inputs)
        rows = sum(len(block.y) for block in self.inputs.blocks)
        step = plan.factor_entries / 1e9 + len(pattern) / 1e8 + rows / 5e6 + 5e-4
        effort = Effort(plan.seconds, int(np.clip(0.6 * plan.seconds / step, Effort.patience, 40)))
        if self.solver == "cholmod":
            from vastpy.laplace.solvers.cholmod import CholmodSolver

            return CholmodSolver(pattern), effort
        room, counts = self.max_memory * 1e9 - self._bytes, range(2, usable_threads() + 1)
        evaluations = max([1, *(n for n in counts if plan.bytes(n) < min(room, _MOST_FOR_THREADS))])
        pieces = max([1, *(n for n in counts if plan.bytes(evaluations, n) < room)])
        effort = replace(
            effort, threads=evaluations, one_factor=evaluations == 1 and plan.factor_entries > _LARGE_FACTOR
        )
        return plan.solver(pieces if plan.seconds > _WORTH_THREADS else 1), effort
