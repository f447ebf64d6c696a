"""net.dcline as MATPOWER's dcline table, row for row."""

import numpy as np

from noa_opf.arrays import Floats, Mask
from noa_opf.formats.nets.elements import Net, bus_rows, in_service, named, numbers, refuse, required
from noa_opf.formats.nets.units import limit
from noa_opf.grid.columns import DcLine

REACTIVE_LIMITS = ("min_q_from_mvar", "max_q_from_mvar", "min_q_to_mvar", "max_q_to_mvar")


def dc_lines(net: Net, bus_on: Mask, notes: list[str]) -> Floats:
    """As in runopp, a line runs one way, and sends loss_mw + (1 + loss_percent / 100) * what arrives."""
    on = in_service(net, "dcline", bus_on)
    table = net.dcline[on]
    fixed, share = required("dcline", table, "loss_mw"), required("dcline", table, "loss_percent") / 100
    stated, most = numbers(table, "p_mw", 0), limit(table, "max_p_mw")
    refuse("dcline", table, (fixed < 0) | (share < 0), "a loss is negative")
    refuse("dcline", table, most < fixed, "max_p_mw is below loss_mw")
    refuse("dcline", table, numbers(table, "min_p_mw", 0) != 0, "not modelled: min_p_mw. Set it to 0")
    backwards, zero = stated < 0, np.zeros(len(table))
    rows = np.zeros((len(table), len(DcLine)))
    rows[:, DcLine.BR_STATUS], rows[:, DcLine.PF] = 1, stated
    rows[:, DcLine.VF], rows[:, DcLine.VT] = numbers(table, "vm_from_pu", 1), numbers(table, "vm_to_pu", 1)
    rows[:, DcLine.QMINF : DcLine.QMAXT + 1] = np.transpose([limit(table, name) for name in REACTIVE_LIMITS])
    # MATPOWER's losses are LOSS0 + LOSS1 * PF, also where PF is negative.
    rows[:, [DcLine.PMIN, DcLine.PMAX, DcLine.LOSS0, DcLine.LOSS1]] = np.where(
        backwards, [-most, zero, fixed, -share], [fixed, most, fixed / (1 + share), share / (1 + share)]
    ).T
    if net.sn_mva != 1 and fixed.any():
        lines = named("dcline", table, fixed != 0)
        notes.append(f"{lines}: loss_mw is in MW; runopp multiplies it by sn_mva, which is {net.sn_mva:g}")
    if (gaining := backwards & (share != 0)).any():
        lines = named("dcline", table, gaining)
        notes.append(f"{lines}: loss_percent is lost on the way to from_bus; in runopp it is gained")
    if (unsigned := stated == 0).any():
        lines = named("dcline", table, unsigned)
        notes.append(f"{lines}: with p_mw = 0, power flows to to_bus; runopp lets it flow only the other way")
    if on.any() and not on.all():
        notes.append("each DC line keeps its own ends and losses; runopp can mix them up when one is out")
    whole = np.zeros((len(on), len(DcLine)))
    whole[on] = rows
    whole[:, :2] = np.column_stack([bus_rows(net, net.dcline, end) for end in ("from_bus", "to_bus")])
    return whole
