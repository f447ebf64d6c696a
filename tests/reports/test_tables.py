import numpy as np
import pytest
from samples import edited, solution, solved

from noa_opf.grid.case import Formulation
from noa_opf.grid.columns import Bus
from noa_opf.reports.storage.stored_point import PRICE_PARTS
from noa_opf.reports.tables import DEFAULT, TABLE_MAKERS, binding_limits


def table(name, case, point, formulation=DEFAULT):
    return TABLE_MAKERS[name](case, point, formulation)


def test_tables_use_the_files_numbers_and_rows():
    case, point = solved("scattered_numbers")
    buses, generators = table("buses", case, point), table("generators", case, point)
    assert list(buses) == ["bus", "vm", "va", "price_p", "price_q", *PRICE_PARTS]
    assert list(generators) == ["row", "bus", "pg", "qg"]
    assert buses["bus"].tolist() == case.bus[:, 0].tolist()
    assert generators[["row", "bus"]].to_numpy().T.tolist() == [[1, 2, 3], case.gen[:, 0].tolist()]
    assert table("dclines", case, point) is None


@pytest.mark.parametrize(("column", "price"), [("PD", "price_p"), ("QD", "price_q")])
def test_a_price_is_the_cost_of_a_little_more_demand(column, price):
    more, less = (solution(edited(f"mpc.bus(3, {column}) += {step};")).cost for step in (0.05, -0.05))
    assert table("buses", *solved())[price][2] == pytest.approx((more - less) / 0.1, abs=2e-3)


def test_branch_losses_close_the_power_balance():
    case, point = solved("offline_generator")
    branches = table("branches", case, point)
    consumed = case.bus[:, Bus.PD].sum() + case.bus[:, Bus.GS] @ point.vm**2
    assert branches["loss"].sum() == pytest.approx(point.pg.sum() - consumed, abs=1e-4)
    assert branches.loc[~branches["in_service"], ["pf", "qf", "pt", "qt"]].to_numpy().tolist() == [[0] * 4]


@pytest.mark.parametrize("flow_limit", ["apparent", "real", "current"])
def test_a_congested_branch_is_fully_loaded_and_listed_as_binding(flow_limit):
    case, formulation = edited("mpc.branch(1, RATE_A) = 0;"), Formulation(flow_limit=flow_limit)
    point = solution(case, flow_limit=flow_limit).point
    loading = table("branches", case, point, formulation)["loading"]
    assert np.isnan(loading[0])
    assert loading[1] == pytest.approx(1, abs=1e-6)
    flows = binding_limits(case, point, formulation).query("kind == 'flow'")
    assert flows[["table", "row", "buses", "side", "limit"]].to_numpy().tolist() == [
        ["branch", 2, "1-3", "upper", 85]
    ]


def test_binding_limits_leave_out_equations_and_mark_fixed_quantities():
    case = edited("mpc.gen(3, [PMIN PMAX]) = 70;")
    binding = binding_limits(case, solution(case).point)
    assert not binding["kind"].str.contains("balance").any()
    assert binding.query("kind == 'real_output' and row == 3")["side"].tolist() == ["fixed"]
    assert binding["value"].to_numpy() == pytest.approx(binding["limit"].to_numpy(), abs=1e-3)


def test_the_dc_line_table_shows_its_loss():
    line = table("dclines", *solved("dc_line")).iloc[0]
    assert (line["from_bus"], line["to_bus"]) == (1, 6)
    assert line["pf"] - line["pt"] == pytest.approx(0.4 + 0.015 * line["pf"])
