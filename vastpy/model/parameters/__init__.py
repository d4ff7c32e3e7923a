"""The fixed effects ψ: their kinds, their one table, and the priors and ties that users put on them."""
