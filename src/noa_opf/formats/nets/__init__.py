"""A pandapower net, part by part. Its converter gives the passive network; the rest is read here."""
