# Madani's penalised relaxation: a price on reactive power, and on the losses of the lines in bad bags.
name: penalised
