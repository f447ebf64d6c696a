"""Many load cases of one network, solved into one data set."""
