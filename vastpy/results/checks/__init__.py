"""What an index is an index of, and the checks of whether it can be taken for that."""
