import pytest

from noa_opf import InputError, load_case, solve
from noa_opf.grid.case import Formulation
from noa_opf.grid.outages import Security
from noa_opf.grid.per_unit import build_network
from noa_opf.grid.secure_model import SecureModel
from noa_opf.methods.preflight import preflight, solver_warning
from noa_opf.record.settings import Settings
from noa_opf.relaxation.model import Relaxation


@pytest.mark.parametrize(("name", "slow"), [("case300", False), ("polish2383wp", True)])
def test_a_long_wait_for_a_general_solver_is_announced(name, slow):
    model = Relaxation(build_network(load_case(name), Formulation()))
    assert solver_warning(model, Settings()) is None
    assert (
        "solver=native" in (solver_warning(model, Settings.from_mapping({"solver": "clarabel"})) or "")
    ) == slow


def test_scs_is_stopped_when_it_will_not_converge():
    result = solve(load_case("case39"), solver="scs", method="paper")
    assert "SCS often falls short" in result.notes[0] and "not converging" in result.reason
    assert result.cost == pytest.approx(41864.18, rel=1e-6) and 0 <= result.gap < 1e-3
    assert result.history[-1].solver_steps < 100_000


def test_a_dense_methods_size_limit_is_for_each_island_unless_they_share_one_matrix():
    islands = SecureModel(load_case("case39"), Formulation(), Security(), [1]).case
    assert preflight(islands, Settings.from_mapping({"method": "dense"})).size == 78
    with pytest.raises(InputError, match="case39 has 78"):
        preflight(islands, Settings.from_mapping({"method": "dense", "solver": "clarabel"}))
