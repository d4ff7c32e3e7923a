"""The kinds of term in a linear predictor, one to a file. `kinds.py` lists them."""
