"""One sample after another, on a network that is prepared once."""

from collections.abc import Callable
from dataclasses import replace

from noa_opf import timing
from noa_opf.errors import InputError
from noa_opf.grid.case import Case
from noa_opf.methods.prepared import PreparedModel
from noa_opf.methods.search.warm_proof import WarmProofs
from noa_opf.record.answer import Answer
from noa_opf.record.settings import Settings

_LEAST_TIME = 1e-3  # seconds


class SampleSolver:
    """No answer depends on the samples that came before it."""

    def __init__(self, base: Case) -> None:
        self._base, self._model = base, PreparedModel(seeks_remedies=False)
        self._proofs: WarmProofs | None = None
        self.on_error: Callable[[BaseException], object] = lambda error: None

    def solve(self, case: Case, settings: Settings) -> Answer:
        """The base case with other loads. An exception makes the answer `unsolved`."""
        started = timing.now()
        try:
            with timing.paused():
                self._proofs = self._proofs or WarmProofs(self._base, settings)
            if (answer := self._proofs.solve(case)) is None:
                if settings.time_limit:
                    left = settings.time_limit - (timing.now() - started)
                    settings = replace(settings, time_limit=max(left, min(_LEAST_TIME, settings.time_limit)))
                answer = self._model.solve(case, settings)
        except BaseException as error:  # Clarabel's panic is no Exception, nor is a plug-in's exit
            cause = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
            self.on_error(error)
            answer = Answer("unsolved", cause.partition("\n")[0].removesuffix(": "))
            self._proofs = None  # it may be half updated
        return replace(answer, seconds={"total": timing.now() - started})
