"""A family's own parameters, as entries of the table."""

from functools import partial

import numpy as np

from vastpy.families.family import Family, natural_value, working_value
from vastpy.model.parameters.blocks import Scalar, Scale, Section, Verdict


def family_scalars(family: Family, response: str, y: np.ndarray) -> list[Scalar]:
    def check(key: str, value: float) -> Verdict:
        advice = family.traits.advice.get(key)
        note = advice(value, y) if advice else None
        return Verdict(note, idle=note is not None)

    scalars = []
    for key, bounds in family.parameters.items():
        scale = Scale(
            partial(natural_value, bounds), partial(working_value, bounds), bounds.lower, bounds.upper
        )
        name = f"{key}[{response}]"
        scalars.append(
            Scalar(name, f"working_{name}", Section.FAMILY, scale, bounds.start, check=partial(check, key))
        )
    return scalars
