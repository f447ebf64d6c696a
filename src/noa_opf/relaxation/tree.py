"""A proof by cases: a tree of boxes, with multipliers that bound each leaf. docs/proof.md has its format."""

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from noa_opf.relaxation.multipliers import Certificate, fitting
from noa_opf.relaxation.ports import Box

_DAMAGED = "the certificate's tree proves nothing"


@dataclass(frozen=True, eq=False)
class Evidence:
    """Multipliers, for the cuts as they are in the box of `source`: the node itself, or one above it."""

    source: int
    multipliers: Certificate  # with `current_cut_numbers`
    is_ray: bool = False  # they prove that the box holds no feasible point


@dataclass
class Node:
    """Its parent's box, with one quantity kept within [lower, upper]."""

    parent: int = -1
    quantity: int = 0
    lower: float = -math.inf
    upper: float = math.inf
    bound: float = -math.inf
    evidence: Evidence | None = None  # only a leaf keeps any
    children: list[int] = field(default_factory=list)


class Tree:
    def __init__(self, whole: Box) -> None:
        self.whole = whole
        self.nodes = [Node()]
        self._queue = [(-math.inf, 0)]  # each leaf or a node above it, under a bound that it has or had

    def leaves(self) -> list[int]:
        return [index for index, node in enumerate(self.nodes) if not node.children]

    def lowest(self) -> int:
        """The leaf with the least bound."""
        while True:
            bound, index = self._queue[0]
            node = self.nodes[index]
            if not node.children and node.bound == bound:
                return index
            heapq.heappop(self._queue)
            for leaf in node.children or [index]:
                heapq.heappush(self._queue, (self.nodes[leaf].bound, leaf))

    def path(self, index: int) -> Iterator[int]:
        """From a node up to the root."""
        while index >= 0:
            yield index
            index = self.nodes[index].parent

    def box(self, index: int) -> Box:
        lower, upper = self.whole.lower.copy(), self.whole.upper.copy()
        for node in (self.nodes[above] for above in self.path(index)):
            lower[node.quantity] = max(lower[node.quantity], node.lower)
            upper[node.quantity] = min(upper[node.quantity], node.upper)
        return Box(lower, upper)

    def split(self, index: int, quantity: int, value: float) -> list[int]:
        """The two new leaves, below and above the value. They start with their parent's bound."""
        parent = self.nodes[index]
        for lower, upper in ((-math.inf, value), (value, math.inf)):
            parent.children.append(len(self.nodes))
            self.nodes.append(Node(index, quantity, lower, upper, parent.bound, parent.evidence))
        parent.evidence = None
        return parent.children

    def improve(self, index: int, bound: float, evidence: Evidence) -> None:
        if bound > (node := self.nodes[index]).bound:
            node.bound, node.evidence = bound, evidence

    def to_certificate(self) -> Certificate:
        """Each family of multipliers is one array, with every piece of evidence end to end."""
        pieces = list(dict.fromkeys(node.evidence for node in self.nodes if node.evidence))
        number = {piece: place for place, piece in enumerate(pieces)}
        arrays: dict[str, Any] = {
            f"tree_{name}": np.array([getattr(node, name) for node in self.nodes])
            for name in ("parent", "quantity", "lower", "upper")
        }
        arrays["tree_evidence"] = np.array([number[n.evidence] if n.evidence else -1 for n in self.nodes])
        arrays["evidence_source"] = np.array([piece.source for piece in pieces], np.int64)
        arrays["evidence_is_ray"] = np.array([piece.is_ray for piece in pieces], bool)
        for name in pieces[0].multipliers if pieces else ():
            parts = [piece.multipliers[name] for piece in pieces]
            arrays[name], arrays[f"{name}_lengths"] = np.concatenate(parts), np.array([*map(len, parts)])
        return arrays

    @classmethod
    def from_certificate(cls, whole: Box, certificate: Certificate) -> Self:
        """With no bounds yet. Raises InputError unless the leaves cover the whole box."""
        tree, pieces = cls(whole), read_evidence(certificate)
        with fitting(_DAMAGED):
            columns = [
                _whole_numbers(certificate[f"tree_{name}"]) for name in ("parent", "quantity", "evidence")
            ]
            columns += [
                certificate[f"tree_{name}"].astype(float, casting="safe").tolist()
                for name in ("lower", "upper")
            ]
            tree.nodes = [
                Node(parent, quantity, lower, upper, evidence=pieces[piece] if piece >= 0 else None)
                for parent, quantity, piece, lower, upper in zip(*columns, strict=True)
            ]
            tree._link()
        return tree

    def _link(self) -> None:
        root = self.nodes[0]
        if (root.parent, root.lower, root.upper) != (-1, -math.inf, math.inf):
            raise ValueError("its root is not the whole box")
        for index, node in enumerate(self.nodes):
            if not 0 <= node.quantity < len(self.whole.lower) or (index and not 0 <= node.parent < index):
                raise ValueError(f"node {index} has no place in it")
            if index:
                self.nodes[node.parent].children.append(index)
        for index, node in enumerate(self.nodes):
            if node.children and not _cover(*(self.nodes[child] for child in node.children)):
                raise ValueError(f"the children of node {index} do not cover its box")
            if node.evidence and node.evidence.source not in self.path(index):
                raise ValueError(f"node {index} takes its cuts from a box that need not hold it")


def is_tree(certificate: Certificate) -> bool:
    return any(name.startswith("tree_") for name in certificate)


def _cover(*children: Node) -> bool:
    if len(children) != 2:
        return False
    below, above = children
    meet = below.quantity == above.quantity and above.lower <= below.upper
    return meet and (below.lower, above.upper) == (-math.inf, math.inf)


def _whole_numbers(array: Any) -> list[int]:
    if array.ndim != 1:
        raise ValueError("an array has the wrong shape")
    return list(array.astype(np.int64, casting="safe").tolist())


def read_evidence(certificate: Certificate) -> list[Evidence]:
    """Every piece of evidence in a tree's certificate."""
    names = [name.removesuffix("_lengths") for name in certificate if name.endswith("_lengths")]
    with fitting(_DAMAGED):
        ends = {name: np.cumsum(certificate[f"{name}_lengths"])[:-1] for name in names}
        parts = {name: np.split(certificate[name], ends[name]) for name in names}
        sources = _whole_numbers(certificate["evidence_source"])
        return [
            Evidence(source, {name: parts[name][place] for name in names}, bool(is_ray))
            for place, (source, is_ray) in enumerate(
                zip(sources, certificate["evidence_is_ray"], strict=True)
            )
        ]
