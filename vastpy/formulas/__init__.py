"""Formulas: their syntax, their variables, and the design matrices that they give."""
