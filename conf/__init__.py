"""Hydra configs, shipped in the wheel."""
