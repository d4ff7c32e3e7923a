"""Laying a model's terms out as the index lists that the engine compiles."""
