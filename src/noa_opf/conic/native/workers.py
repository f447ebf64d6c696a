"""Running kernels side by side. They release the GIL, so plain threads suffice."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self

import numpy as np

from noa_opf.arrays import Floats


class Workers:
    """The calling thread and `count - 1` others, which live only within a `with` block."""

    def __init__(self, count: int) -> None:
        self.count = count
        self._pool: ThreadPoolExecutor | None = None

    def __enter__(self) -> Self:
        if self.count > 1:
            self._pool = ThreadPoolExecutor(self.count - 1)
        return self

    def __exit__(self, *_: object) -> None:
        if self._pool is not None:
            self._pool.shutdown()
            self._pool = None

    def run(self, kernel: Callable[..., Any], shares: Sequence[tuple[Any, ...]], *common: Any) -> list[Any]:
        """kernel(*share, *common) for every share."""
        if self._pool is None or len(shares) < 2:
            return [kernel(*share, *common) for share in shares]
        others = [self._pool.submit(kernel, *share, *common) for share in shares[1:]]
        return [kernel(*shares[0], *common), *(other.result() for other in others)]


def dot(a: Floats, b: Floats) -> float:
    """a @ b without BLAS, whose threads would spin against ours and make the sum depend on their number."""
    return np.einsum("i,i", a, b)  # a NumPy float: dividing by it never raises
