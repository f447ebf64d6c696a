"""A .mat file as its variables."""

import io
import warnings
from typing import Any

import scipy.io

from noa_opf.errors import InputError


def read_mat(data: bytes) -> dict[str, Any]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            variables = scipy.io.loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception:  # SciPy raises many kinds for a damaged file
        raise InputError(
            "cannot be read as a .mat file; if it is of version 7.3 or Octave's text, save it again with -v7"
        ) from None
    return {name: value for name, value in variables.items() if not name.startswith("__")}
