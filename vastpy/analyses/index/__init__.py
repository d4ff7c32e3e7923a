"""A model-based abundance index, from raw survey tables to a table for an assessment."""
