"""A whole method. docs/plugins.md runs it."""

from dataclasses import dataclass

import noa_opf


@dataclass
class ReactivePrice:
    """Charge for reactive power, and raise the charge until W has rank one."""

    eps: float = 1.0  # the first charge, in $/MVArh

    def __call__(self, problem: noa_opf.Problem) -> None:
        iterate, price = problem.relax(), self.eps
        reactive = problem.case.base_mva * problem.qg.sum()  # MVAr
        while iterate and not iterate.rank_one:
            if iterate := problem.solve(price * reactive):
                problem.log(price=price, reactive=iterate.value(reactive))
            price *= 4
        problem.polish()
