"""A model's parameters, limits and random effects, laid out. It is quick to make, and compiles nothing."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from vastpy.families.family import natural_values, scale_parameter
from vastpy.model.build.latents import UNIT_LOADING, Latents
from vastpy.model.build.regressions import Regression, pooled_limits, regressions
from vastpy.model.inputs.checked import Inputs
from vastpy.model.inputs.observations import Observations
from vastpy.model.parameters.blocks import SUFFIX, Block, Coefficients, Section
from vastpy.model.parameters.of_families import family_scalars
from vastpy.model.parameters.restrictions import restrict
from vastpy.model.parameters.table import Parameters
from vastpy.model.terms.integrated import Integrated
from vastpy.model.terms.term import FixedTerm, RandomTerm


class Structure:
    """Lists by response run over `inputs.blocks`. Arrays of integers are places in ψ."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs, setting = inputs, inputs.setting
        random = [term for term in inputs.terms if isinstance(term, RandomTerm)]
        self.latents = Latents(setting, random)
        curves = {term: term.parameters(setting) for term in inputs.terms if isinstance(term, FixedTerm)}
        own = [list(_coefficients(block)) for block in inputs.blocks]
        families = [family_scalars(block.family, block.name, block.y) for block in inputs.blocks]
        dispersions = [_dispersion(block) for block in inputs.blocks]
        lists: list = [*own, *families, dispersions, *curves.values(), self._of_random_terms()]
        self.parameters = parameters = Parameters(block for blocks in lists for block in blocks)
        if inputs.blocks[0].saved_limits is None:  # a saved fit must open as it is
            parameters.refuse_shared_names()
        self.restrictions = restrict(parameters, inputs.fixed, inputs.ties, inputs.priors, inputs.reml)

        self.curves = {term: parameters.places(*blocks) for term, blocks in curves.items()}
        self.family = [parameters.places(*blocks) for blocks in families]
        self.dispersion = [parameters.places(block) for block in dispersions]
        # The formula's coefficients, which a sampler takes from the response that it samples, then its own.
        self.coefficients = [
            [
                parameters.places(own[inputs.owner(r)][2 * k], own[r][2 * k + 1])
                for k in range(len(block.predictors))
            ]
            for r, block in enumerate(inputs.blocks)
        ]
        self.limits = pooled_limits(inputs, parameters, self.coefficients, self.restrictions)
        self.is_integrated = np.zeros(len(parameters.names), dtype=bool)
        self.integrated = list(self._integrate()) if inputs.reml else []
        if self.integrated:
            self.latents = Latents(setting, [*random, *self.integrated])
        self.loadings = parameters.places_of([loading.stored for loading in self.latents.loadings])

    def _of_random_terms(self) -> list[Block]:
        blocks: list[Block] = [*self.latents.matrices.values(), *self.latents.time_loadings.values()]
        blocks += [
            block for series in self.latents.series for part in series.precision for block in part.parameters
        ]
        blocks += self.latents.constants
        if self.inputs.reml or any(
            series.term not in self.latents.matrices for series in self.latents.series
        ):
            blocks.append(UNIT_LOADING)
        return list(dict.fromkeys(blocks))

    def regressions(self) -> list[Regression]:
        return regressions(self.inputs, self.parameters, self.coefficients, self.limits, self.restrictions)

    def _integrate(self) -> Iterator[Integrated]:
        for regression in self.regressions():
            if len(regression.places):
                self.is_integrated[regression.places] = True
                r, predictor = regression.members[0]
                yield Integrated(
                    predictor=predictor, responses=(r,), places=regression.places, to_psi=regression.to_psi
                )

    def coefficient_names(self, r: int) -> list[str]:
        return [self.parameters.names[place] for place in np.concatenate(self.coefficients[r])]

    def family_values(self, r: int, psi: np.ndarray, rows: Observations) -> dict[str, Any]:
        """The keywords of the family's functions at some rows of a response."""
        working = list(psi[self.family[r]])
        if (dispersed := self.dispersed(r)) is not None:
            working[dispersed] = working[dispersed] + rows.dispersion_matrix @ psi[self.dispersion[r]]
        return natural_values(rows.family, working, np) | rows.bounds

    def dispersed(self, r: int) -> int | None:
        """Which of the family's parameters the response's dispersion formula acts on."""
        block = self.inputs.blocks[r]
        if not len(self.dispersion[r]):
            return None
        return list(block.family.parameters).index(str(scale_parameter(block.family)))


def _coefficients(block: Observations) -> Iterator[Coefficients]:
    """For each predictor, those of its formula and then those of its catchability."""
    for k, predictor in enumerate(block.predictors):
        for design in (None if block.samples else predictor.formula, predictor.catchability):
            names = design.names if design else []
            yield Coefficients(tuple(f"coef{SUFFIX[k]}[{block.name}:{name}]" for name in names))


def _dispersion(block: Observations) -> Coefficients:
    names = block.dispersion.names if block.dispersion else []
    return Coefficients(tuple(f"coef_dispersion[{block.name}:{name}]" for name in names), Section.FAMILY)
