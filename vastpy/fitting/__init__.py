"""Estimating a built model: the search, its checkpoints, and the diagnosis of where it ended."""
