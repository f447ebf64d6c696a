"""The problem in the solver's own terms: the clique tree, the blocks, and the way back."""
