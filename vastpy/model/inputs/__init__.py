"""Reading and checking what a model names: its rows, places, mesh and grid."""
