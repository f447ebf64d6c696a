"""CasADi vectors in named blocks, and sparse operations on them."""

from typing import NamedTuple

import casadi
import numpy as np
import scipy.sparse as sp

from noa_opf.arrays import Floats, Integers, Sparse


class Between(NamedTuple):
    lower: Floats | float
    value: casadi.MX
    upper: Floats | float


class Blocks:
    """Variables or constraints, end to end."""

    def __init__(self, **parts: Between) -> None:
        sizes = [part.value.numel() for part in parts.values()]
        lower, values, upper = zip(*parts.values(), strict=True)
        self.value = casadi.densify(casadi.vertcat(*values))
        self.lower = np.concatenate(list(map(np.broadcast_to, lower, sizes)))
        self.upper = np.concatenate(list(map(np.broadcast_to, upper, sizes)))
        self.places = dict(zip(parts, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True))

    def split(self, vector: Floats) -> dict[str, Floats]:
        return {name: vector[places] for name, places in self.places.items()}


def times(matrix: Sparse, vector: casadi.MX) -> casadi.MX:
    return casadi.mtimes(casadi.DM(sp.csc_matrix(matrix)), vector)


def pick(vector: casadi.MX, places: Integers) -> casadi.MX:
    return vector[places.tolist(), 0] if len(places) else casadi.MX(0, 1)
