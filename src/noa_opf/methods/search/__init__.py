"""The proof of `method=global`: rounds of cuts, then probing and branching. docs/proof.md describes it."""
