"""A survey's hauls, catches and measured fish, from the files that agencies publish."""

from vastpy.data.survey.joined import Survey, read_stacked, read_survey

__all__ = ["Survey", "read_stacked", "read_survey"]
