_target_: my_rules.by_degree
seed: 0
