"""One reader for every table, however it was saved."""

from vastpy.data.tables.reading import read_table

__all__ = ["read_table"]
