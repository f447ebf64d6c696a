"""From a network to its bags, the relaxation (8) and its certificate."""
