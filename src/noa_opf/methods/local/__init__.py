"""Operating points from Ipopt, each put to the AC check."""
