"""The methods of `algorithms.py`, the `Problem` that they work on, and the steps behind it."""
