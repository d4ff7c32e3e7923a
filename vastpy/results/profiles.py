"""The table of profile-likelihood intervals and likelihood-ratio tests."""

import logging
import numbers
from collections.abc import Sequence

import numpy as np
import pandas as pd

from vastpy.errors import FitError, InputError
from vastpy.fitting.profiles import profile, refuse_unprofiled, usual_null
from vastpy.fitting.record import Record
from vastpy.model.build.built import Built
from vastpy.model.build.structure import Structure
from vastpy.model.parameters.blocks import Anisotropy, Section


def wanted_nulls(structure: Structure, names: str | Sequence[str] | None, null: object) -> dict[str, float]:
    """The checked names, each with the value to test it against, or NaN."""
    if not (null is None or (isinstance(null, numbers.Real) and np.isfinite(float(null)))):
        raise InputError(f"null must be the number to test against, not {null!r}.")
    if names is None:
        names = [
            name
            for block in structure.parameters.blocks
            if block.section != Section.COEFFICIENTS and not isinstance(block, Anisotropy)
            for name in block.reported
            if name not in structure.restrictions.fixed
        ]
    names = [names] if isinstance(names, str) else names
    if not np.iterable(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"Name the parameters to profile as `parameters` does, not {names!r}.")
    nulls = {name: usual_null(structure, name) if null is None else float(null) for name in names}
    for name, value in nulls.items():
        refuse_unprofiled(structure, name, value)
    return nulls


def profile_table(built: Built, record: Record, nulls: dict[str, float]) -> pd.DataFrame:
    if not record.converged:
        raise FitError("A fit that has not converged has no profile. Follow its notes, and fit it again.")
    logging.getLogger("vastpy").info("  profiling %d parameter%s", len(nulls), "s" * (len(nulls) != 1))
    found = profile(built, record, nulls) if nulls else {}
    rows = [
        (
            np.nan if name in record.not_estimated else built.parameters.value(name, record.fixed.psi),
            *found[name][:2],
            null,
            *found[name][2:],
        )
        for name, null in nulls.items()
    ]
    columns = ["estimate", "lower", "upper", "null", "statistic", "p_value"]
    return pd.DataFrame(rows, pd.Index(list(nulls), name="name"), columns, dtype=float)
