"""Several periods, tied by ramps and batteries: one local solve of them all, then a proof of each."""
