"""Polytopes in a region, and the plant's motion between them, in floats."""

from itertools import product

import numpy as np

from shields.exact.cycle import ANY, OFFLINE
from shields.exact.polytopes.invariant import Region
from shields.numeric import limits
from shields.runtime.polytopes import linear_programs
from shields.runtime.polytopes.conditions import Conditions

EMPTY = -2.0  # no state of the box is this low


class Geometry(Conditions):
    """A polytope is an array of rows that begins with the region's. A policy is [input, state and then 1], scaled."""

    def __init__(self, region: Region) -> None:
        super().__init__(region)
        system, n = region.motion.system, self.n
        low, high = limits(system.applied)
        levels = [*limits(system.inputs), [float(level) for level in system.offline.values()]]
        self.region = region
        self.low, self.high, self.offline = (2 * np.array(levels) - low - high) / (high - low)
        self.unclipped = np.array(list(product((True, False), repeat=self.m)))
        directions = np.random.default_rng(0).normal(size=(250 * n, n))
        self.rays = directions / np.abs(directions).max(1, keepdims=True)
        self.effort = 0.0  # about the seconds spent, but counted, so that a search ends alike on any machine

    def claims(self, rows: np.ndarray, mode: str, policy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """[cell, claim] as (c, room), in the order of `Region.claims`; and how far an epoch can move each."""
        conditions, n = self.of(rows), self.n
        gains, claims = conditions[..., n:-1], np.delete(conditions, np.s_[n:-1], axis=-1)
        kept = np.vstack([np.resize(self.region_rows, (self.within.shape[1], n + 1)), rows])
        speeds = np.abs(claims - kept)[..., :n].sum(-1) + np.abs(gains).sum(-1)
        if mode in (ANY, OFFLINE):
            claims[..., n] -= np.abs(gains).sum(-1) if mode == ANY else gains @ self.offline
            return claims, speeds
        free = gains[..., None, :] * self.unclipped
        helped = (gains * np.where(gains > 0, self.low, self.high)) @ ~self.unclipped.T
        claims = claims[..., None, :] + free @ (policy * np.append(np.ones(n), -1))
        claims[..., n] -= helped + np.abs(free) @ (np.abs(policy[:, :n]) @ self.doubt)
        return claims.reshape(len(claims), -1, n + 1), np.repeat(speeds, len(self.unclipped), axis=1)

    def bounds(
        self, rows: np.ndarray, claims: np.ndarray, boxes: np.ndarray, goal: float
    ) -> tuple[np.ndarray, np.ndarray]:
        self._count(claims.size // (self.n + 1), len(rows))
        return linear_programs.bounds(rows, claims, boxes, goal)

    def cut(self, rows: np.ndarray, claims: np.ndarray, depths: np.ndarray) -> np.ndarray | None:
        """A polytope within `rows` on which [cell, claim] holds: that itself if it does, and None if it is too fine."""
        norms = np.maximum(np.linalg.norm(claims[..., :-1], axis=-1), 1e-9)
        claims, depths = claims / norms[..., None], (depths / norms).ravel()
        excesses, _ = self.bounds(rows, claims, self.boxes, 0.0)
        broken = np.flatnonzero(excesses > np.maximum(-depths, 0))
        if not len(broken):
            return rows
        flat, in_turn = claims.reshape(-1, self.n + 1), len(self.boxes) > 1
        if in_turn and (edge := self.edge(rows, 200)) is not None:
            # Around a dent, a cut that takes a corner does less harm than one that takes a whole side.
            losses = np.maximum(flat[broken, :-1] @ edge.T - flat[broken, -1:], 0).sum(1)
            broken = broken[np.argsort(losses)]
        table, fixed, scratch = (
            linear_programs.table_of(rows),
            len(self.region_rows),
            linear_programs.scratch(self.n),
        )
        boxes = np.concatenate([self.boxes[broken // claims.shape[1]], self.whole])
        count = linear_programs.cut(
            table, len(rows), fixed, boxes, flat[broken], depths[broken], in_turn, scratch, excesses[broken]
        )
        self._count(2 * len(broken) + max(count, len(rows)), max(count, len(rows)))
        return None if count < 0 else table[:, :count].T.copy() if count else rows

    def _count(self, solved: int, rows: int) -> None:
        self.effort += 7e-5 + solved * self.n**2 * (rows + 250) * 3e-10

    def extremes(self, rows: np.ndarray, more: int = 0) -> np.ndarray | None:
        """Its farthest points along each state and `more` directions, both ways; None if it is empty or flat."""
        directions = np.column_stack([np.vstack([np.eye(self.n), self.rays[:more]]), np.zeros(self.n + more)])
        both_ways, floor = np.vstack([directions, -directions]), EMPTY * self.n
        values, details = self.bounds(rows, both_ways[None], self.whole, floor)
        if values.reshape(2, -1).sum(0).min() < 1e-6 or values.min() <= floor:
            return None
        return details[:, 0, :-1]

    def edge(self, rows: np.ndarray, count: int | None = None) -> np.ndarray | None:
        """Its middle, and then where rays from there leave it."""
        if (points := self.extremes(rows, 4 * self.n)) is None:
            return None
        middle, rays = points.mean(0), self.rays[:count] * np.ptp(points, axis=0)
        rooms = np.maximum(rows[:, -1] - rows[:, :-1] @ middle, 1e-12)
        return np.vstack([middle, middle + rays / (rays @ (rows[:, :-1].T / rooms)).max(1)[:, None]])

    def share(self, rows: np.ndarray) -> float:
        """Of the box, roughly."""
        if (edge := self.edge(rows)) is None:
            return 0.0
        spokes, widths = edge[1:] - edge[0], np.ptp(self.extremes(rows), axis=0) / 2  # type: ignore[arg-type]
        weights = np.linalg.norm(self.rays, axis=1) ** self.n
        return float(np.prod(widths) * np.average(np.abs(spokes / widths).max(1) ** self.n, weights=weights))
