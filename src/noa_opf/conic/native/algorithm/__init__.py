"""The interior-point method: its start, its steps and its stopping rules."""
