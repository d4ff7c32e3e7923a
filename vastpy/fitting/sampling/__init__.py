"""The exact joint posterior of a model's parameters and random effects, drawn with the help of its fit."""
