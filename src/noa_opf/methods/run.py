"""What every step of one solve has at hand."""

from dataclasses import dataclass
from pathlib import Path

from noa_opf.grid.case import Case
from noa_opf.grid.network import Network
from noa_opf.methods.clock import Clock
from noa_opf.methods.journal import Journal
from noa_opf.methods.local.candidates import Candidates
from noa_opf.methods.settings import Settings


@dataclass(frozen=True, eq=False)
class Run:
    case: Case
    network: Network
    settings: Settings
    clock: Clock
    journal: Journal
    candidates: Candidates
    checkpoint: Path | None
