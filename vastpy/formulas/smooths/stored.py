"""A smooth in a saved fit. Its bases are kept bit for bit: eigenvectors differ between machines."""

import base64
import math
from typing import Any

import numpy as np

from vastpy.formulas.expressions import Variable
from vastpy.formulas.smooths.cubic import Cubic
from vastpy.formulas.smooths.options import Margin
from vastpy.formulas.smooths.smooth import Smooth
from vastpy.formulas.smooths.splitting import Basis, Part, curved_margins
from vastpy.formulas.smooths.thin_plate import ThinPlate
from vastpy.formulas.variables import Covariate, restore, state


def smooth_state(smooth: Smooth) -> dict[str, Any]:
    return {
        "text": smooth.variable.text,
        "arguments": [state(one) for one in smooth.arguments],
        "by": state(smooth.by) if smooth.by else None,
        "first_level": smooth.first_level,
        "bases": [
            {"knots": _text(basis.knots)}
            if isinstance(basis, Cubic)
            else {"centre": _text(basis.centre), "knots": _text(basis.knots), "weights": _text(basis.weights)}
            for basis in smooth.bases
        ],
        "fixed": _text(smooth.fixed),
        "parts": [
            {"weights": _text(part.weights), "penalties": _text(part.penalties)} for part in smooth.parts
        ],
    }


def restore_smooth(variable: Variable, saved: dict[str, Any]) -> Smooth:
    """ValueError if the state is not one that this smooth could have."""
    function, options = variable.tree.operation, variable.tree.options
    arguments = [restore(*pair) for pair in zip(options["arguments"], saved["arguments"], strict=True)]
    numeric = tuple(one for one in arguments if isinstance(one, Covariate))
    by = restore(options["by"], saved["by"]) if options["by"] else None
    bases = tuple(_basis(*pair) for pair in zip(options["margins"], saved["bases"], strict=True))
    penalties, parts = 1 if function == "t2" else len(bases), []
    for _, part in zip(curved_margins(function, len(bases)), saved["parts"], strict=True):
        weights = _array(part["weights"], math.prod(basis.size for basis in bases), -1)
        parts.append(Part(weights, _array(part["penalties"], penalties, weights.shape[1])))
    free = [len(basis.powers) for basis in bases]
    width = (
        math.prod(n - 1 for n in free)
        if function == "ti"
        else math.prod(free) - (not isinstance(by, Covariate))
    )
    fixed = _array(saved["fixed"], math.prod(free), width)
    smooth = Smooth(variable, numeric, by, [0, 1].index(saved["first_level"]), bases, fixed, tuple(parts))
    definite = all(part.penalties.min() >= 0 and part.penalties.any(axis=0).all() for part in parts)
    if len(numeric) < len(arguments) or not definite or not smooth.curves:
        raise ValueError(f"bad parts of {variable.text}")
    return smooth


def _basis(margin: Margin, saved: dict[str, Any]) -> Basis:
    basis: Basis
    if margin.basis == "tp":
        knots = _array(saved["knots"], -1, len(margin.places))
        centre, weights = _array(saved["centre"], knots.shape[1]), _array(saved["weights"], len(knots), -1)
        basis = ThinPlate(centre, knots, weights, margin.order)
    else:
        basis = Cubic(_array(saved["knots"], margin.k), margin.basis == "cc")
    in_order = len(margin.places) > 1 or (np.diff(basis.knots.ravel()) > 0).all()
    if not in_order or basis.size != margin.k - (margin.basis == "cc"):
        raise ValueError("bad knots of a smooth")
    return basis


def _text(array: np.ndarray) -> str:
    return base64.b64encode(array.astype("<f8").tobytes()).decode()


def _array(text: str, *shape: int) -> np.ndarray:
    array = np.frombuffer(base64.b64decode(text, validate=True), "<f8").astype(float).reshape(shape)
    if not np.isfinite(array).all():
        raise ValueError("a smooth has numbers that are not finite")
    return array
