# SCS, a first-order solver: little memory, less accuracy.
backend: scs
