"""Design-based abundance indices."""

from vastpy.analyses.design_index.index import DesignIndex, design_index

__all__ = ["DesignIndex", "design_index"]
