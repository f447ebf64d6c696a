"""N-1 secure dispatch: screening the outages, and the few of them that the model needs."""
