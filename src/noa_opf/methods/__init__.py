"""The methods, each a short function in `recipes.py`, over the steps that they share."""
