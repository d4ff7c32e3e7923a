"""The engine: solvers, inner mode, gradient, optimiser and delta method. It knows nothing of fish."""

import jax

# Log determinants of thousands of random effects are meaningless in single precision. Entry points ask
# for float64 themselves; this is for the arrays that users make for their own families and functions.
jax.config.update("jax_enable_x64", True)
