"""Penalised smooths as mgcv defines them (Wood 2017, Generalized Additive Models, chapter 5)."""
