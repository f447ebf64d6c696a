"""A relaxation's multipliers as named arrays, and back."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from noa_opf.arrays import Sparse
from noa_opf.conic.problem import Multipliers
from noa_opf.errors import InputError
from noa_opf.relaxation.constraints import Rows
from noa_opf.relaxation.model import Relaxation

# A multiplier per row of each family of constraints, and the PSD multiplier's factor as a list of entries.
Certificate = Mapping[str, NDArray[Any]]


def to_certificate(model: Relaxation, multipliers: Multipliers) -> Certificate:
    factor = multipliers.factor.tocoo()
    certificate = {"factor_row": factor.row, "factor_column": factor.col, "factor_value": factor.data}
    for families, values in (
        (model.equalities, multipliers.equalities),
        (model.inequalities, multipliers.inequalities),
        (model.socs, multipliers.socs),
    ):
        ends = np.cumsum([len(rows.bound) for rows in families.values()], dtype=int)
        certificate.update(zip(families, np.split(values, ends), strict=False))
    return certificate


def to_multipliers(model: Relaxation, certificate: Certificate) -> Multipliers:
    def joined(families: dict[str, Rows], kind: type) -> NDArray[Any]:
        for name, rows in families.items():
            if certificate[name].shape != rows.bound.shape:
                raise ValueError(f"{name} should have {len(rows.bound)} multipliers")
        return np.concatenate([np.zeros(0), *(certificate[name] for name in families)], dtype=kind)

    with fitting():
        columns, column = np.unique(certificate["factor_column"], return_inverse=True)
        entries = (certificate["factor_value"].astype(complex), (certificate["factor_row"], column))
        return Multipliers(
            joined(model.equalities, float),
            joined(model.inequalities, float),
            joined(model.socs, complex),
            Sparse(entries, (model.network.size, len(columns))),
        )


@contextmanager
def fitting(complaint: str = "the certificate does not fit this case") -> Iterator[None]:
    """For code that takes a certificate's arrays as it finds them."""
    try:
        yield
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"{complaint}: {error}") from None
