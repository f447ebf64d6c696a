"""The proof of `method=global`: cuts, bound tightening, then branch and bound. See docs/proof.md."""
