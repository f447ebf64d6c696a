"""What a method is: a callable that works on a `Problem`, and may state its traits."""

from typing import TYPE_CHECKING, ClassVar

from noa_opf.record.traits import Traits

if TYPE_CHECKING:  # it loads the solvers
    from noa_opf.methods.problem import Problem


class Method:
    """A way to solve an OPF. Any callable that takes a `Problem` will do; subclass this to state traits.

    Attributes:
        traits: The method's `Traits`.
    """

    traits: ClassVar[Traits] = Traits()

    def __call__(self, problem: "Problem") -> None:
        """Work on the problem. The result is made from what the problem has checked and proved by the end.

        Args:
            problem: The case, ready to be relaxed, penalised and polished.
        """
        raise NotImplementedError(f"{type(self).__name__} must define __call__(self, problem)")
