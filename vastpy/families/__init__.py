"""Observation models: what a family is, and the built-in ones."""
