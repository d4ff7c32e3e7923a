"""Estimators of one stratum's mean density. Each returns the estimate and its estimated variance."""

import numpy as np


def sample_mean(density: np.ndarray) -> tuple[float, float]:
    n = len(density)
    return float(density.mean()), float(density.var(ddof=1) / n) if n > 1 else np.nan


def pennington(density: np.ndarray, cut: float) -> tuple[float, float]:
    """Pennington's estimator with a cut level (Dingsør 2006, Paper I, equations 11 to 15).

    Densities above `cut` are taken as lognormal, and the rest enter through their plain mean.
    """
    n = len(density)
    logs = np.log(density[density > cut])
    m = len(logs)
    if m < 2:
        # With no spread of logs to estimate, the formulas reduce to these.
        return sample_mean(density)
    scale, spread = np.exp(logs.mean()), logs.var(ddof=1)
    high = m / n * scale * finney(m, spread / 2)
    variance = high**2 - m * (m - 1) / (n * (n - 1)) * scale**2 * finney(m, (m - 2) / (m - 1) * spread)
    # The low densities as a sample of n, with zeros for the high ones: equation 13 in short form.
    low, low_variance = sample_mean(np.where(density > cut, 0.0, density))
    variance += low_variance - 2 * low * high / (n - 1)
    return float(low + high), max(float(variance), 0.0)


def finney(m: int, t: float) -> float:
    """Finney's series G_m(t), which takes the place of exp(t) in unbiased lognormal estimates."""
    term = total = 1.0
    j = 0
    while term > 1e-17 * total:
        j += 1
        term *= (m - 1) ** 2 * t / (m * (m + 2 * j - 3) * j)
        total += term
    return total
