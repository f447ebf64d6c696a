"""The paper's nonsmooth optimisation algorithm."""
