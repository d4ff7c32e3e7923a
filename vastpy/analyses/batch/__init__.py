"""Many independent fits: in series, in local processes, or on a cluster."""
