"""The rank-one iteration, voltage recovery and the polish."""
