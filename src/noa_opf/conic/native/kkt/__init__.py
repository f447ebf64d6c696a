"""The sparse factorisation of the Newton (KKT) system."""
