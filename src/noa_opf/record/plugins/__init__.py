"""A user's own rule, order or method: how it is found, and what tells it from another."""
