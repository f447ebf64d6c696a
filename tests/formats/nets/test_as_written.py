"""Nets that runopp misreads. Each is compared with a twin that says the same, and that it reads rightly."""

import copy

import numpy as np
import pandas as pd
import pytest
from pandapower_nets import (
    LIMITS,
    QUIET,
    add_dc_line,
    add_three_windings,
    feeder,
    free,
    notes,
    pp,
    runopp,
    solved,
)

from noa_opf.errors import InputError
from noa_opf.formats.loading import load_case

pytestmark = QUIET
net = pytest.fixture(feeder, name="net")


def assert_twins(net, twin, note, constant=0):
    result = solved(net)
    assert result.cost == pytest.approx(runopp(twin).res_cost + constant, rel=1e-5)
    assert note in notes(result)
    return result


def add_unit(net, kind, bus, *limits):
    more = {"max_e_mwh": 10} if kind == "storage" else {}
    return getattr(pp, f"create_{kind}")(net, bus, 0, **free(*limits), **more)


@pytest.mark.parametrize(
    ("kind", "power", "segments"),
    [
        ("load", "p", [[0, 1, -80], [1, 3, -10]]),
        ("storage", "p", [[-2, 0, -60], [0, 3, -5]]),
        ("storage", "p", [[-2, 0, -15], [0, 3, -5]]),
        ("load", "q", [[0, 0.5, -9], [0.5, 2, 4]]),
        ("storage", "q", [[-1, 0, 2], [0, 2, 4]]),
    ],
)
def test_a_piecewise_cost_on_what_draws_power_is_one_unit_for_each_segment(net, kind, power, segments):
    def limits(low, high):
        return (low, high, 0, 0) if power == "p" else (0, 0, low, high)

    twin = feeder()
    unit = add_unit(net, kind, 40, *limits(segments[0][0], segments[-1][1]))
    pp.create_pwl_cost(net, unit, kind, segments, power_type=power)
    for low, high, slope in segments:
        slopes = {"cp1_eur_per_mw": slope * (power == "p"), "cq1_eur_per_mvar": slope * (power == "q")}
        part = add_unit(twin, kind, 40, *limits(min(low, 0), high - max(low, 0)))
        pp.create_poly_cost(twin, part, kind, **slopes)
    assert_twins(net, twin, "does not mirror")


@pytest.mark.parametrize("kind", ["load", "storage"])
def test_a_polynomial_on_what_draws_power_is_in_its_own_sign(net, kind):
    twin, terms = feeder(), {"cp2_eur_per_mw2": 9, "cp0_eur": 7, "cq2_eur_per_mvar2": 2, "cq0_eur": 3}
    pp.create_poly_cost(net, add_unit(net, kind, 40, 0, 4, -1, 2), kind, -60, cq1_eur_per_mvar=-2, **terms)
    pp.create_poly_cost(
        twin, add_unit(twin, "sgen", 40, -4, 0, -2, 1), "sgen", 60, cq1_eur_per_mvar=2, **terms
    )
    assert_twins(net, twin, "runopp negates")


@pytest.mark.parametrize("column", ["cp0_eur", "cq0_eur", "cp2_eur_per_mw2", "cq1_eur_per_mvar"])
def test_every_term_counts_beside_a_piecewise_cost(net, column):
    net.poly_cost.loc[[0, 2], column] = 1.5
    twin = copy.deepcopy(net)
    twin.poly_cost["cq0_eur"] = 0.0
    net.poly_cost = net.poly_cost.drop(1)
    pp.create_pwl_cost(net, 0, "gen", [[0, 9, 45]])
    assert_twins(net, twin, "the whole polynomial counts", constant=3 * (column == "cq0_eur"))


def test_a_reactive_constant_counts_alone(net):
    net.poly_cost.loc[0, "cq0_eur"] = 11.0
    assert_twins(net, feeder(), "cq0_eur counts", constant=11)


@pytest.mark.parametrize(("bus", "index"), [(40, 5), (40, 50), (20, 5)])
def test_the_tighter_limit_of_fused_buses_holds(net, bus, index):
    twin = feeder()
    twin.bus.loc[bus, "max_vm_pu"] = 0.995
    pp.create_switch(net, bus, pp.create_bus(net, 20, index=index, min_vm_pu=0.9, max_vm_pu=0.995), "b")
    voltages = assert_twins(net, twin, "the tightest voltage limits hold").buses.set_index("bus").vm
    assert voltages[[bus, index]].tolist() == pytest.approx([0.995, 0.995], abs=1e-6)


def test_a_gen_without_voltage_limits_leaves_those_of_its_bus(net):
    twin = feeder()
    net.gen["max_vm_pu"] = [np.nan, 1.04]
    net.bus.loc[30, "max_vm_pu"] = twin.bus.loc[30, "max_vm_pu"] = 1.0
    assert_twins(net, twin, "runopp can lose some")


@pytest.mark.parametrize("indices", [[1, 0], [5, 9]])
def test_each_external_grid_keeps_its_set_point(net, indices):
    pp.create_poly_cost(net, pp.create_ext_grid(net, 40, vm_pu=1.0, max_p_mw=2, min_p_mw=0), "ext_grid", 25)
    twin = copy.deepcopy(net)
    net.ext_grid.index = indices
    net.poly_cost.loc[net.poly_cost.et == "ext_grid", "element"] = np.array(indices, dtype="uint32")
    voltages = assert_twins(net, twin, "its own vm_pu").buses.set_index("bus").vm
    assert voltages[[10, 40]].tolist() == pytest.approx([1.02, 1.0])


def test_a_fixed_gen_is_scaled(net):
    twin = feeder()
    net.gen.loc[0, ["controllable", "p_mw", "vm_pu", "scaling"]] = False, 8.0, 1.01, 0.5
    twin.gen.loc[0, ["controllable", "p_mw", "vm_pu"]] = False, 4.0, 1.01
    assert_twins(net, twin, "gen 0: held at p_mw times scaling")


def test_asymmetric_units_count_with_their_three_phases(net):
    twin = feeder()
    pp.create_asymmetric_load(net, 30, 1, 0.5, 0.5, 0.2, 0.2, 0, scaling=0.5)
    pp.create_asymmetric_sgen(net, 40, 0.1, 0.2, 0.3)
    pp.create_load(twin, 30, 1, 0.2)
    pp.create_sgen(twin, 40, 0.6)
    assert_twins(net, twin, "asymmetric_load 0: the phases are summed")


def test_an_xward_is_a_source_of_fixed_voltage_behind_an_impedance(net):
    twin = feeder()
    pp.create_xward(net, 30, 9, 9, 9, 9, 1, 1, 1.0, in_service=False, index=8)
    pp.create_xward(net, 40, 0.5, 0.1, 0.2, 0.1, 1, 6, 0.94, index=3)
    pp.create_ward(twin, 40, 0.5, 0.1, 0.2, 0.1)
    source = pp.create_bus(twin, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_line_from_parameters(twin, 40, source, 1, 1, 6, 0, 9, max_loading_percent=100)
    pp.create_gen(twin, source, 0, 0.94, **free(0, 0, -99, 99) | {"controllable": False})
    assert_twins(net, twin, "xward 3: the source is held at vm_pu")


def test_an_open_end_has_no_voltage_limits_of_its_own(net):
    net.bus[["min_vm_pu", "max_vm_pu"]], net.ext_grid["vm_pu"] = (1.11, 1.2), 1.15
    twin = copy.deepcopy(net)
    pp.create_switch(net, 40, 1, "l", closed=False)
    twin.line.loc[1, "to_bus"] = pp.create_bus(twin, 20, min_vm_pu=0.5, max_vm_pu=2)
    assert_twins(net, twin, "open ends")


def test_a_star_point_has_no_voltage_limits_of_its_own(net):
    add_three_windings(net)
    twin = copy.deepcopy(net)
    net.bus.loc[10, ["min_vm_pu", "max_vm_pu"]] = 1.02
    assert_twins(net, twin, "star points")


def test_transformers_that_share_a_table_keep_their_own_taps(net):
    net.trafo = pd.concat([net.trafo] * 2, ignore_index=True)
    tap = {"tap_side": "hv", "tap_changer_type": "Ratio", "tap_neutral": 0.0, "tap_step_percent": 1.0}
    net.trafo = net.trafo.assign(**tap, tap_pos=[-1.0, 1.0])
    twin = copy.deepcopy(net)
    net.trafo = net.trafo.assign(tap_dependency_table=True, id_characteristic_table=4)
    steps = {"step": [-1, 1], "voltage_ratio": [0.99, 1.01], "angle_deg": 0.0}
    net["trafo_characteristic_table"] = pd.DataFrame(steps).assign(
        id_characteristic=4, vk_percent=12.0, vkr_percent=0.3
    )
    assert_twins(net, twin, "its own tap_pos")
    net.trafo.loc[1, "tap_pos"] = 0
    with pytest.raises(InputError, match=r"trafo 1: net\.trafo_characteristic_table has no row"):
        load_case(net)


@pytest.mark.parametrize("backwards", [False, True])
def test_a_dc_line_loses_what_it_states_in_either_direction(net, backwards):
    twin = feeder()
    for grid in (net, twin):
        grid.line.loc[0, "max_i_ka"] = 0.05
    reactive = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}
    add_dc_line(net, 40, 30, 5, percent=50, mw=1, in_service=False, index=9)
    add_dc_line(net, *((30, 20, -1) if backwards else (20, 30, 1)), percent=3, mw=0.1, index=2, **reactive)
    add_dc_line(twin, 20, 30, 1, percent=3, mw=0.1 / twin.sn_mva, **reactive)  # runopp reads it in p.u.
    line = assert_twins(net, twin, "dcline 2: loss_mw is in MW").dclines.iloc[1]
    sent, arrived = (-line.pt, -line.pf) if backwards else (line.pf, line.pt)
    assert (sent, arrived) == pytest.approx((3, 2.9 / 1.03), abs=1e-6)


def test_a_dc_line_without_a_set_point_runs_forwards(net):
    twin = feeder()
    add_dc_line(net, 20, 30, 0)
    add_dc_line(twin, 20, 30, 1)
    assert_twins(net, twin, "with p_mw = 0")


def test_a_dc_line_has_a_piecewise_cost_on_what_it_draws(net):
    twin = feeder()
    for grid in (net, twin):
        grid.line.loc[0, "max_i_ka"] = 0.05
    reactive = {f"{side}_q_{end}_mvar": 0 for side in ("min", "max") for end in ("from", "to")}
    pp.create_pwl_cost(net, add_dc_line(net, 20, 30, 1, **reactive), "dcline", [[0, 1, 2], [1, 3, 90]])
    for most, slope in ((1, 2), (2, 90)):
        pp.create_poly_cost(twin, add_dc_line(twin, 20, 30, 1, most=most, **reactive), "dcline", slope)
    assert_twins(net, twin, "dcline 0: the piecewise cost")


def test_an_island_that_a_dc_line_feeds_is_kept(net):
    twin, island = feeder(), pp.create_bus(net, 20, **LIMITS)
    pp.create_load(net, island, 2)
    add_dc_line(net, 20, island, 1, percent=5, min_q_from_mvar=0, max_q_from_mvar=0)
    pp.create_load(twin, 20, 2.1)
    assert_twins(net, twin, "only a DC line joins bus 41")


@pytest.mark.parametrize("seed", range(3))
def test_neither_indices_nor_the_order_of_rows_matter(net, seed):
    add_three_windings(net)
    pp.create_switch(net, 40, 1, "l", closed=False)
    pp.create_switch(net, 20, pp.create_bus(net, 20, **LIMITS), "b")
    pp.create_gen(net, 20, 1, in_service=False, **free(0, 9))
    pp.create_poly_cost(net, add_unit(net, "load", 40, 0, 1), "load", -70)
    pp.create_poly_cost(net, add_unit(net, "sgen", 30, 0, 1), "sgen", 5)
    pp.create_poly_cost(net, add_dc_line(net, 20, 30, 1, percent=2), "dcline", 1)
    expected, random = runopp(net).res_cost, np.random.default_rng(seed)
    for kind in ("bus", "line", "trafo", "trafo3w", "ext_grid", "gen", "sgen", "load", "dcline", "switch"):
        new = dict(zip(net[kind].index, random.choice(10**9, len(net[kind]), replace=False), strict=True))
        net[kind] = net[kind].rename(index=new).sample(frac=1, random_state=seed)
        et = {"bus": "b", "line": "l"}.get(kind, kind)
        for table in (net.poly_cost, net.switch):
            table["element"] = [
                new[i] if of == et else i for of, i in zip(table.et, table.element, strict=True)
            ]
        for table in (table for table in net.values() if kind == "bus" and isinstance(table, pd.DataFrame)):
            for column in table.filter(regex="(^|_)bus$"):
                table[column] = table[column].map(new)
    assert solved(net).cost == pytest.approx(expected, rel=1e-5)


def set_cell(kind, column, value):
    def change(net):
        net[kind][column] = [value, *net[kind][column].iloc[1:]]

    return change


def sloping_capability_curve(net):
    curve = {"id_q_capability_curve": 0, "p_mw": [0, 9], "q_min_mvar": -1, "q_max_mvar": [3, 1]}
    net["q_capability_curve_table"] = pd.DataFrame(curve)
    net.gen.loc[1, ["id_q_capability_characteristic", "reactive_capability_curve"]] = 0, True


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda net: pp.create_svc(net, 30, 1, -10, 1, 140), "not modelled: svc"),
        (lambda net: pp.create_impedance(net, 20, 40, 0.1, 0.1, 10, rtf_pu=0.2), "asymmetric branches"),
        (lambda net: net.gen.pop("max_p_mw"), r"an OPF needs max_p_mw in net\.gen"),
        (lambda net: pp.create_ext_grid(net, 10, vm_pu=1.0), "bus 10: .* different vm_pu"),
        (lambda net: pp.create_poly_cost(net, 0, "gen", 1, check=False), "gen 0 has two costs"),
        (lambda net: pp.create_pwl_cost(net, 0, "load", [[0, 1, 2], [2, 3, 4]]), "pwl_cost 0: points must"),
        (
            lambda net: pp.create_poly_cost(net, add_dc_line(net, 20, 30, 1), "dcline", 0, 0, 1),
            "reactive power",
        ),
        (lambda net: add_dc_line(net, 20, 30, 1, min_p_mw=-3), "dcline 0: not modelled: min_p_mw"),
        (lambda net: add_three_windings(net, loss_side="star"), "trafo3w 0: loss_side"),
        (sloping_capability_curve, "gen 1: not modelled: a capability curve"),
        (set_cell("load", "bus", 99), r"load 0: its bus is not in net\.bus"),
        (set_cell("load", "p_mw", np.nan), "load 0: p_mw must be a finite number"),
        (set_cell("line", "in_service", None), "line 0: in_service must be"),
        (set_cell("gen", "min_p_mw", 10), "gen 0: min_p_mw is above max_p_mw"),
        (set_cell("poly_cost", "et", "shunt"), "poly_cost 0: et must be one of"),
        (set_cell("ext_grid", "in_service", False), "no slack in service"),
        (lambda net: net.update(pp.create_empty_network()), "no buses"),
    ],
)
def test_what_cannot_be_modelled_is_refused_by_name(net, change, message):
    change(net)
    with pytest.raises(InputError, match=f"^the pandapower net: .*{message}"):
        load_case(net)
