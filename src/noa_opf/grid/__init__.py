"""Case files and the catalogue, the network in per unit, and the AC check."""
