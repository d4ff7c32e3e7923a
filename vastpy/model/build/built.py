"""A model ready for the engine."""

import os
from functools import cached_property

import jax

from vastpy.errors import InputError, suggest
from vastpy.laplace import memory_limit
from vastpy.laplace.problem import Problem
from vastpy.laplace.solvers.dense import DenseSolver
from vastpy.laplace.solvers.frontal import FrontalSolver
from vastpy.laplace.solvers.interface import Solver
from vastpy.laplace.solvers.leaves import LeavesFirst, peel
from vastpy.laplace.solvers.symbolic import plan_stages
from vastpy.laplace.solvers.traced import TracedSolver
from vastpy.model.build import memory
from vastpy.model.build.assembly import Assembly
from vastpy.model.build.packing import pack
from vastpy.model.build.structure import Structure
from vastpy.model.inputs.checked import Inputs
from vastpy.model.terms.paths import PathTerm

SOLVERS = ("auto", "blocks", "sparse", "dense", "cholmod")
_FEWEST_LEAVES = 100  # fewer are not worth compiling for
_NOISE_OF_PATHS = 1e-4  # in the nll, where one field is nearly a copy of another


class Built(Structure):
    """A structure with its solver. The heavy parts come on demand."""

    def __init__(self, inputs: Inputs, solver: str = "auto", max_memory: float | None = None) -> None:
        if solver not in SOLVERS:
            raise InputError(f"There is no solver {solver!r}. {suggest(solver, SOLVERS)}")
        super().__init__(inputs)
        self.solver = solver
        self.max_memory = memory_limit.default_limit() if max_memory is None else max_memory
        self._bytes = memory.model_bytes(inputs, self.latents)

    @cached_property
    def assembly(self) -> Assembly:
        least = self._bytes + memory.least_solver_bytes(self.latents)
        memory.refuse_beyond(self.max_memory, least, self.inputs, at_least=True)
        return Assembly(self)

    @cached_property
    def problem(self) -> Problem:
        solver, threads = self._choose_solver()
        parameters, density = jax.device_put(pack(self.assembly))
        noise = _NOISE_OF_PATHS * any(isinstance(term, PathTerm) for term in self.inputs.terms)
        sizes = self.latents.size, len(self.parameters.names)
        return Problem(parameters, density, solver, *sizes, threads, noise)

    def _choose_solver(self) -> tuple[Solver, int]:
        pattern = self.assembly.pattern
        if self.solver == "dense":
            memory.refuse_beyond(self.max_memory, self._bytes + 48.0 * pattern.size**2, self.inputs)
            return DenseSolver.of(pattern), 1
        dissect = {"blocks": False, "sparse": True}.get(self.solver)
        layout = self.assembly.layout()
        rounds, rest, layout = peel(pattern, layout, fewest=1 if dissect else _FEWEST_LEAVES)
        stages = plan_stages(rest, layout, dissect=dissect)
        self._bytes += 60.0 * sum(len(one.first) for one in rounds)
        memory.refuse_beyond(self.max_memory, self._bytes + memory.solver_bytes(stages, 1), self.inputs)
        if self.solver == "cholmod":
            from vastpy.laplace.solvers.cholmod import CholmodSolver

            return CholmodSolver(pattern), 1
        # Small products use several cores poorly, so the Hessian's columns run side by side where they fit.
        room = min(self.max_memory * 1e9 - self._bytes, 1.5e9)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        threads = max(
            n for n in range(1, min(cores, 4) + 1) if n == 1 or memory.solver_bytes(stages, n) < room
        )
        solver: TracedSolver = FrontalSolver.of(rest, stages)
        for leaves in reversed(rounds):
            solver = LeavesFirst(leaves, solver)
        return solver, threads
