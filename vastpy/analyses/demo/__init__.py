"""A simulated survey, and a study of it beside the truth."""
