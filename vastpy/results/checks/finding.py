"""What a check has to say."""

from typing import NamedTuple

import numpy as np


class Finding(NamedTuple):
    text: str
    misleads: bool = True  # the index itself may be far off, so asking for it gives a warning


def ratio_words(log_ratio: float) -> str:
    """Such as '37 times', or '0.027 times'."""
    return f"{np.exp(np.clip(log_ratio, -700, 700)):.3g} times"
