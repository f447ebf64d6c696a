_target_: my_method.ReactivePrice
eps: 1.0
