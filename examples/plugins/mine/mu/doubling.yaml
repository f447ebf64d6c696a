_target_: my_rules.doubling
start: 10.0
