"""Annealing and mating by branch exchange, as workers call them: from genes to genes, at a cost."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hbmo.arrays import BoolArray, ComplexArray, FloatArray
from hbmo.problem.pricing import Priced
from hbmo_problems.reconfiguration.model.graph import Graph, incidence
from hbmo_problems.reconfiguration.search.encoding import LoopEncoding
from hbmo_problems.reconfiguration.search.exchanges import (
    NO_LIMIT,
    PRICED,
    STEPS,
    STEPS_PER_BUS,
    Mesh,
    Tree,
    anneal_tree,
    cross_tree,
)
from hbmo_problems.reconfiguration.search.sweep import FeederArrays

# Decoding, the first sweep and encoding, in evaluations.
_FIXED_COST = 4.0
_WALK_COST_PER_LOOP, _LONGEST_WALK_COST = 4, 1_200
_BLENDING_HEAT, _STEPS_PER_DIFFERENCE = 0.5, 4_000
_SHARE_FOR_TRADEOFFS = 0.5
_MOST_COMPONENTS, _NEGLIGIBLE_COMPONENT = 8, 1e-4
# What a walk's sweeps cost, in evaluations, which no number of hours makes less.
_SWEEPING_COST = 60
# The arrays of a `Tree`, by their shape.
_BY_NODE = (
    "parent",
    "supply",
    "feeder",
    "mark",
    "cuts",
    "trial_node",
    "trial_parent",
    "trial_supply",
)
_VOLTAGES, _CURRENTS = ("voltage", "trial_voltage"), ("current", "trial_current")


class BranchExchanges:
    """The `Neighbourhood` of a feeder whose objective is its loss."""

    def __init__(self, graph: Graph, feeder: FeederArrays, encoding: LoopEncoding) -> None:
        self._encoding, self._base_kw = encoding, feeder.base_kw
        source_vm = np.zeros(len(feeder.shunt))
        source_vm[feeder.source_bus] = feeder.source_vm
        load = (feeder.demand - feeder.held_power).conj() + feeder.shunt
        is_limited = feeder.most_operations < np.inf
        self._mesh = Mesh(
            graph.root,
            np.ascontiguousarray(graph.ends),
            *incidence(graph.ends, len(feeder.shunt)),
            graph.switchable,
            feeder.two_port[::2, 1].copy(),
            source_vm[feeder.far_bus].reshape(-1, 2).max(axis=1),
            load,
            _principal_components(load),
            graph.was_open.astype(np.int64),
            graph.most_closures(int(feeder.most_operations)) if is_limited else NO_LIMIT,
        )
        self._steps_per_evaluation = STEPS_PER_BUS * load.size
        in_one_hour = min(_WALK_COST_PER_LOOP * (len(graph.ties) + 4), _LONGEST_WALK_COST)
        components, hours = self._mesh.components.shape
        self.walk_cost = min(in_one_hour, _SWEEPING_COST + in_one_hour * components // hours)
        self.thrift = self.walk_cost / in_one_hour
        """What a walk costs in evaluations, as a share of what it would with no profile."""

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        tree = self._tree_of(self._closed(genes))
        anneal_tree(self._mesh, tree, heat, self._steps(allowance), _seed(rng))
        return self._result(tree, allowance)

    def cross(
        self, mother: FloatArray, father: FloatArray, allowance: float, rng: np.random.Generator
    ) -> Priced:
        """Anneals the open points on which the parents differ, between the two's places for them.

        The mother then takes what is better of that, and of the father, feeder by feeder.
        """
        own, his, steps = self._closed(mother), self._closed(father), self._steps(allowance)
        differs, tree = own != his, self._tree_of(own)
        ties = np.flatnonzero(differs & ~own)
        blend = self._tree_of(own)._replace(ties=ties, counts=tree.counts)
        if len(ties) > 1:
            blending = min(_STEPS_PER_DIFFERENCE * len(ties), steps // 2)
            mesh = self._mesh._replace(switchable=differs)
            anneal_tree(mesh, blend, _BLENDING_HEAT, blending, _seed(rng))
        cross_tree(
            self._mesh, tree, np.stack((his, blend.closed)), np.empty_like(tree.heads), steps
        )
        return self._result(tree, allowance)

    def _steps(self, allowance: float) -> int:
        # The last piece of work may be a sweep of every bus.
        return int((allowance - _FIXED_COST - 1) * self._steps_per_evaluation)

    def _closed(self, genes: FloatArray) -> BoolArray:
        closed = np.ones(len(self._mesh.ends), np.bool_)
        closed[self._encoding.decode(genes[None])[1][0]] = False
        return closed

    def _tree_of(self, closed: BoolArray) -> Tree:
        (hours, nodes), links = self._mesh.load.shape, len(closed)
        components = len(self._mesh.components)
        blanks: dict[str, Any] = {
            **{name: np.full(nodes, -1) for name in _BY_NODE},
            **{name: np.full(links, -1) for name in ("heads", "flips", "swept_at", "best_ties")},
            **{name: np.ones((hours, nodes), np.complex128) for name in _VOLTAGES},
            **{name: np.ones((components, nodes), np.complex128) for name in _CURRENTS},
            "hourly_current": np.empty(nodes, np.complex128),
            "difference": np.empty(components, np.complex128),
            **{name: np.zeros(links) for name in ("feeder_loss", "trial_loss", "changes")},
        }
        return Tree(np.flatnonzero(~closed), closed.copy(), counts=np.zeros(4, np.int64), **blanks)

    def _result(self, tree: Tree, allowance: float) -> Priced:
        cost = _FIXED_COST + tree.counts[STEPS] / self._steps_per_evaluation
        genes = self._encoding.encode(tree.closed)
        loss_kw = self._base_kw * float(tree.feeder_loss[tree.closed].sum())
        return Priced(genes, loss_kw, int(tree.counts[PRICED]), min(float(cost), allowance))


class CountedExchanges(BranchExchanges):
    """The `Neighbourhood` where operations count too: for a limit, and for the trade-offs."""

    def anneal(
        self, genes: FloatArray, heat: float, allowance: float, rng: np.random.Generator
    ) -> Priced:
        """Some walks are short ones under a lower limit, which find what fewer operations save."""
        mesh, encoding = self._mesh, self._encoding
        fewest, own = encoding.closures(encoding.decode(np.stack((encoding.initial, genes)))[1])
        own = min(own, mesh.most_closures)
        if own > fewest + 1 and rng.random() < _SHARE_FOR_TRADEOFFS:
            mesh = mesh._replace(most_closures=int(rng.integers(fewest + 1, own)))
            allowance = min(allowance, self.walk_cost)
        tree = self._tree_of(self._closed(encoding.within(genes[None], mesh.most_closures)[0]))
        anneal_tree(mesh, tree, heat, self._steps(allowance), _seed(rng))
        return self._result(tree, allowance)


def _principal_components(load: ComplexArray) -> FloatArray:
    """Orthonormal weights of the hours, a row for each, that carry nearly all of the loads."""
    if len(load) == 1:
        return np.ones((1, 1))
    weights, sizes, _ = np.linalg.svd(np.hstack((load.real, load.imag)), full_matrices=False)
    count = np.clip((sizes**2 > _NEGLIGIBLE_COMPONENT * sizes[0] ** 2).sum(), 1, _MOST_COMPONENTS)
    # Rounded, since LAPACK's last digits depend on its threads.
    return np.ascontiguousarray(weights.T[:count].round(6))


def _seed(rng: np.random.Generator) -> NDArray[np.uint64]:
    return rng.integers(1, 2**63, size=1, dtype=np.uint64)
