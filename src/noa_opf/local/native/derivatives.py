"""Kernels that add the power flow's terms to the Lagrangian's gradient and Hessian.

`x` holds the variables and the equations' multipliers, so the gradient includes the equations' residuals, and
the Hessian their Jacobian. A `matrix` is the `values` of a BlockMatrix: its diagonal tiles take half.
"""

import math

from noa_opf.arrays import Floats, Integers
from noa_opf.local.native.blocks import (
    across,
    add_pairs,
    add_tile,
    block,
    bottom_left,
    bottom_right,
    column_sums,
    down,
    entry,
    four,
    kernel,
    load_block,
    load_four,
    load_pairs,
    load_two_indices,
    product,
    row_sums,
    store,
    top_left,
    top_right,
    total,
    transposed,
)
from noa_opf.local.native.factorisation import Indices


@kernel
def add_branches(
    variables: Indices,
    balances: Indices,
    tiles: Indices,
    line_count: int,
    admittances: Floats,
    rates: Floats,
    difference_rows: Integers,
    reactive: float,
    by_voltage: float,
    most_difference: float,
    x: Floats,
    z: Floats,
    gradient: Floats,
    matrix: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    """Add the branches' terms, and write the `values` and `slopes` of their nonlinear limits.

    A branch's flows, (P, Q) at the from end and then at the to end, are its block of `admittances` times four
    terms. For a line these are |Vf|^2, |Vt|^2 and the two parts of Vf conj(Vt). For a closed switch they are
    |V|^2 twice, and the P and Q that it sends.

    Each finite rate has two rows, (P^2 + reactive Q^2 - rate^2 u) / (2 rate) <= 0. With `by_voltage`, which
    limits the current, u is that end's |V|^2; otherwise it is 1.
    """
    row, counted = 0, four(1.0, reactive, 1.0, reactive)
    for k in range(len(rates)):
        first, second = load_two_indices(variables, k)
        from_bus, to_bus = load_two_indices(balances, k)
        state, prices = load_pairs(x, first, second), load_pairs(x, from_bus, to_bus)
        u, v = entry(state, 1), entry(state, 3)
        of_u = four(0.0, 2.0 * u, 0.0, 0.0)
        if k < line_count:
            spread = entry(state, 0) - entry(state, 2)
            cos, sin, line = math.cos(spread), math.sin(spread), 1.0
            real, imaginary = u * v * cos, u * v * sin
            terms = four(u * u, v * v, real, imaginary)
            of_real, of_imaginary = (
                four(-imaginary, v * cos, imaginary, u * cos),
                four(real, v * sin, -real, u * sin),
            )
            of_terms = block(of_u, four(0.0, 0.0, 0.0, 2.0 * v), of_real, of_imaginary)
        else:
            cos, sin, line = 0.0, 0.0, 0.0
            terms = four(u * u, u * u, entry(state, 2), v)
            of_terms = block(of_u, of_u, four(0.0, 0.0, 1.0, 0.0), four(0.0, 0.0, 0.0, 1.0))
        admittance = load_block(admittances, k)
        flows, jacobian = row_sums(admittance * across(terms)), product(admittance, of_terms)
        add_pairs(gradient, from_bus, to_bus, flows)
        add_pairs(gradient, first, second, column_sums(jacobian * down(prices)))

        on_terms = on_squares = four(0.0, 0.0, 0.0, 0.0)  # what the limits' multipliers put on each
        rate = rates[k]
        if rate < math.inf:
            scale, allowed = counted / rate, 0.5 * rate * by_voltage
            for end in range(2):
                at_to = float(end)
                own = scale * four(1.0 - at_to, 1.0 - at_to, at_to, at_to)
                linear = four(1.0 - at_to, at_to, 0.0, 0.0) * -allowed
                values[row] = total(0.5 * own * flows * flows + linear * terms) + allowed - 0.5 * rate
                store(slopes, row, column_sums(jacobian * down(own * flows) + of_terms * down(linear)))
                on_squares += z[row] * own
                on_terms += z[row] * linear
                row += 1
        other = difference_rows[k]
        if other >= 0:
            linear = four(0.5, 0.5, -1.0, 0.0) / most_difference
            values[other] = total(linear * terms) - 0.5 * most_difference
            store(slopes, other, column_sums(of_terms * down(linear)))
            on_terms += z[other] * linear

        on_terms += column_sums(admittance * down(prices + on_squares * flows))
        on_u, on_v = 2.0 * entry(on_terms, 0), 2.0 * entry(on_terms, 1)
        along = entry(on_terms, 2) * cos + entry(on_terms, 3) * sin
        turning = entry(on_terms, 3) * cos - entry(on_terms, 2) * sin
        by_angle = four(-u * v * along, v * turning, u * v * along, u * turning)
        hessian = product(transposed(jacobian * down(on_squares)), jacobian) + block(
            by_angle,
            four(v * turning, on_u + (1.0 - line) * on_v, -v * turning, along),
            0.0 - by_angle,
            four(u * turning, along, -u * turning, line * on_v),
        )
        add_tile(matrix, tiles, 7 * k, 0.5 * top_left(hessian))
        add_tile(matrix, tiles, 7 * k + 1, top_right(hessian))
        add_tile(matrix, tiles, 7 * k + 2, 0.5 * bottom_right(hessian))
        add_tile(matrix, tiles, 7 * k + 3, top_left(jacobian))
        add_tile(matrix, tiles, 7 * k + 4, top_right(jacobian))
        add_tile(matrix, tiles, 7 * k + 5, bottom_left(jacobian))
        add_tile(matrix, tiles, 7 * k + 6, bottom_right(jacobian))


@kernel
def add_shunts_and_entries(
    shunt_pairs: Indices,
    shunt_tiles: Indices,
    shunts: Floats,
    entry_indices: Indices,
    entry_places: Indices,
    entries: Floats,
    x: Floats,
    gradient: Floats,
    matrix: Floats,
) -> None:
    """Add the shunts, each (0, 0, G, -B) at its voltage and prices, and the terms entry * x[i] * x[j]."""
    for k in range(len(shunts)):
        voltage, balance = load_two_indices(shunt_pairs, k)
        state, shunt = load_pairs(x, voltage, balance), load_four(shunts, k)
        u, cost = entry(state, 1), total(shunt * state)
        add_pairs(gradient, voltage, balance, u * u * shunt + four(0.0, 2.0 * u * cost, 0.0, 0.0))
        add_tile(matrix, shunt_tiles, 2 * k, four(0.0, 0.0, 0.0, cost))
        add_tile(matrix, shunt_tiles, 2 * k + 1, 2.0 * u * four(0.0, entry(shunt, 2), 0.0, entry(shunt, 3)))
    for k in range(len(entries)):
        i, j = load_two_indices(entry_indices, k)
        gradient[i] += entries[k] * x[j]
        gradient[j] += entries[k] * x[i]
        matrix[entry_places[k]] += entries[k]
