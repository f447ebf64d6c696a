"""Operating points from a local solver, each put to the AC check."""
