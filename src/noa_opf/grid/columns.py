"""The columns of a case's tables under MATPOWER's names, counted from 0."""

from enum import IntEnum


class Bus(IntEnum):
    BUS_I, BUS_TYPE, PD, QD, GS, BS, BUS_AREA, VM, VA, BASE_KV, ZONE, VMAX, VMIN = range(13)


class Gen(IntEnum):
    GEN_BUS, PG, QG, QMAX, QMIN, VG, MBASE, GEN_STATUS, PMAX, PMIN = range(10)
    PC1, PC2, QC1MIN, QC1MAX, QC2MIN, QC2MAX = range(10, 16)
    RAMP_AGC, RAMP_10, RAMP_30, RAMP_Q, APF = range(16, 21)


class Branch(IntEnum):
    F_BUS, T_BUS, BR_R, BR_X, BR_B, RATE_A, RATE_B, RATE_C, TAP, SHIFT, BR_STATUS, ANGMIN, ANGMAX = range(13)


class DcLine(IntEnum):
    F_BUS, T_BUS, BR_STATUS, PF, PT, QF, QT, VF, VT = range(9)
    PMIN, PMAX, QMINF, QMAXF, QMINT, QMAXT, LOSS0, LOSS1 = range(9, 17)


class Cost(IntEnum):
    MODEL, STARTUP, SHUTDOWN, NCOST, COST = range(5)


PQ, PV, REF, ISOLATED = 1, 2, 3, 4  # values of BUS_TYPE
PIECEWISE, POLYNOMIAL = 1, 2  # values of MODEL
UNLIMITED_RATE = 1e10  # a RATE_A from here up is no limit, like one of 0
UNLIMITED_ANGLE = 360.0
NEGLIGIBLE_IMPEDANCE = 1e-8  # p.u.; below it, Ohm's law turns the rounding of voltages into false currents
NO_IMPEDANCE = 1e-15
