"""The priors of random effects, as sparse precision matrices."""
