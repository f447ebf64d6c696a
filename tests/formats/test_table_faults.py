import pytest
from samples import edited

from noa_opf.errors import InputError

FAULTS = {
    "mpc.baseMVA = 0;": "baseMVA must be a positive number",
    "mpc.baseMVA = NaN;": "baseMVA must be a positive number",
    "mpc.baseMVA = [1 2];": "baseMVA must be one number",
    "mpc.version = '3';": "version must be '1' or '2'",
    "mpc.bus = [];": "the bus table is empty",
    "mpc.bus = {1};": "bus must hold real numbers",
    "mpc.bus(:, 13) = [];": "the bus table needs 13 columns, but has 12",
    "mpc.bus(5, BUS_I) = 2;": "bus row 5: duplicate of the bus number in row 2 (BUS_I = 2)",
    "mpc.bus(5, BUS_I) = 2.5;": "bus row 5: bus numbers must be whole",
    "mpc.bus(2, BUS_TYPE) = 7;": "bus row 2: the type must be",
    "mpc.bus(3:5, PD) = NaN;": "bus row 3: PD is NaN, not a number; likewise 2 more rows",
    "mpc.bus(3, BS) = Inf;": "bus row 3: a value is infinite or too large (BS = inf)",
    "mpc.bus(3, VMIN) = 1.2;": "bus row 3: a lower limit is above its upper one (VMIN = 1.2, VMAX = 1.06)",
    "mpc.bus(3, [VMIN VMAX]) = 0;": "bus row 3: no voltage is allowed",
    "mpc.gen(2, GEN_BUS) = 9;": "gen row 2: no such bus in the bus table (GEN_BUS = 9)",
    "mpc.gen(2, GEN_STATUS) = NaN;": "gen row 2: GEN_STATUS is NaN",
    "mpc.gen(2, PMAX) = sqrt(-1);": "gen row 2: PMAX is NaN",
    "mpc.gen(2, PMIN) = 200;": "gen row 2: a lower limit is above its upper one (PMIN",
    "mpc.gen(2, QMAX) = -50;": "gen row 2: a lower limit is above its upper one (QMIN",
    "mpc.gen(2, [PMIN PMAX]) = Inf;": "gen row 2: no value meets the limits",
    "mpc.gen(2, [PMIN PMAX QMAX]) = [-Inf 0 0];": "gen row 2: a dispatchable load needs finite limits",
    "mpc.gen(2, [PC1 PC2]) = [50 10];": "gen row 2: a capability curve needs PC1 below PC2",
    "mpc.gen(2, PC2:QC2MAX) = [50 1 -1 1 -1];": "gen row 2: the capability curve's lower edge",
    "mpc.branch(4, T_BUS) = 99;": "branch row 4: no such bus in the bus table (T_BUS = 99)",
    "mpc.branch(4, T_BUS) = 3;": "branch row 4: the branch joins a bus to itself",
    "mpc.branch(4, BR_X) = Inf;": "branch row 4: a value is infinite",
    "mpc.branch(4, TAP) = -1;": "branch row 4: the tap ratio must be positive",
    "mpc.branch(4, RATE_A) = -1;": "branch row 4: the rating is negative",
    "mpc.branch(4, BR_STATUS) = 0.5;": "branch row 4: the status must be 0 or 1",
    "mpc.branch(4, [ANGMIN ANGMAX]) = [5 0];": "branch row 4: a lower limit is above",
    "mpc.dcline(1, c.T_BUS) = 9;": "dcline row 1: no such bus",
    "mpc.dcline(1, c.PMIN) = 99;": "dcline row 1: a lower limit is above",
    "mpc.dcline(1, c.QMINT) = 99;": "dcline row 1: a lower limit is above",
    "mpc.dclinecost = mpc.gencost;": "dclinecost has 3 rows for 1 DC lines",
    "mpc.dclinecost = [2 0 0 2 1];": "dclinecost row 1: the row is too short",
    "mpc.gencost(3, :) = [];": "gencost has 2 rows for 3 generators",
    "mpc.gencost(2, MODEL) = 3;": "gencost row 2: the model must be",
    "mpc.gencost(2, NCOST) = 4;": "gencost row 2: the row is too short for its NCOST",
    "mpc.gencost(2, NCOST) = 1.5;": "gencost row 2: NCOST must be a whole number",
    "mpc.gencost(2, COST) = NaN;": "gencost row 2: a cost is NaN",
    "mpc.gencost(2, [MODEL NCOST]) = 1;": "gencost row 2: a piecewise cost needs two points",
    "mpc.gencost(2, 1:8) = [1 0 0 2 5 1 5 2];": "gencost row 2: the points of a piecewise cost must be in",
}


@pytest.mark.parametrize("statement", FAULTS)
def test_a_fault_is_named_by_table_and_row(statement):
    with pytest.raises(InputError) as refusal:
        edited(statement, "dc_line")
    assert FAULTS[statement] in str(refusal.value)


@pytest.mark.parametrize(
    "statement",
    [
        "mpc.branch(4, [BR_R BR_X BR_STATUS]) = 0;",
        "mpc.gen(2, [PMIN GEN_STATUS]) = [200 0]; mpc.gencost(2, :) = 0;",
        "mpc.bus(5, [BUS_TYPE VMAX]) = [NONE 0]; mpc.gen(3, PMIN) = 200;",
        "mpc.branch(4, [BR_R BR_X]) = [-0.01 -1e-8];",
        "mpc.bus(2, [VMIN VMAX]) = 1; mpc.gen(2, [PMIN PMAX]) = -5;",
        "mpc.gen(:, MBASE) = NaN; mpc.gencost(:, 8) = NaN;",
    ],
)
def test_odd_but_usable_data_is_accepted(statement):
    assert len(edited(statement).bus) == 6
