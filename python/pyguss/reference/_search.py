"""The methods that compare sets by their score."""

import itertools
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pyguss.reference._problem import POWER_TIE, TIE, Problem, Set

NOBODY = -1


class Move(NamedTuple):
    joins: int
    leaves: int
    gain: float
    tolerance: float
    spent: float = 0.0  # the power used after the move
    saves_power: bool = False  # the same score on less power


class Search:
    """A current set and the moves from it."""

    def __init__(self, problem: Problem, users: Set) -> None:
        self.problem = problem
        self.users = users
        self.allow_idle = False
        self.warm = bool(users - problem.required)
        self.counts: Counter[str] = Counter()

    def after(self, move: Move) -> Set:
        return (self.users | {move.joins}) - {move.leaves, NOBODY}

    def moves(self, *kinds: str, allow_idle: bool = False) -> list[Move]:
        """Every candidate move of these kinds, in the order that breaks ties."""
        outside = self.problem.eligible - self.users
        inside = self.users - self.problem.required
        ends = {
            "adds": (outside, {NOBODY}),
            "deletes": ({NOBODY}, inside),
            "swaps": (outside, inside),
        }
        before = self.problem.values(self.users, allow_idle=True)
        assert before is not None
        found = []
        spent_before = self.problem.spent(self.users)
        for joins, leaves in sorted(p for kind in kinds for p in itertools.product(*ends[kind])):
            users = self.after(Move(joins, leaves, 0, 0))
            after = self.problem.values(users, allow_idle=allow_idle or self.allow_idle)
            if after is not None:
                scale = np.maximum(before, after)[before != after].sum()
                gain, spent = (after - before).sum(), self.problem.spent(users)
                saves_power = abs(gain) <= TIE * scale and spent < spent_before * POWER_TIE
                found.append(Move(joins, leaves, gain, TIE * scale, spent, saves_power))
        return found

    def make(self, move: Move) -> None:
        kind = "deletes" if move.joins == NOBODY else "adds" if move.leaves == NOBODY else "swaps"
        self.counts[kind] += 1
        self.users = self.after(move)

    def make_best(self, moves: list[Move]) -> Move | None:
        if not moves:
            return None
        top = max(moves, key=lambda move: move.gain)
        ties = [m for m in moves if m.gain >= top.gain - max(m.tolerance, top.tolerance)]
        least = min(move.spent for move in ties)
        move = next(m for m in ties if m.spent * POWER_TIE <= least)
        self.make(move)
        return move

    def improve(self, kind: str) -> bool:
        """From a start set, a move may leave members without power; they are then dropped."""
        moves = self.moves(kind, allow_idle=self.warm)
        made = self.make_best(
            [move for move in moves if move.gain > move.tolerance or move.saves_power]
        )
        if made and self.warm and not self.allow_idle:
            powered = self.problem.prune(self.users, limited=False)
            self.counts["deletes"] += len(self.users - powered)
            self.users = powered
        return bool(made)

    def repeat(self, kind: str) -> bool:
        made = False
        while self.improve(kind):
            made = True
        return made


def zfs(search: Search) -> None:
    search.repeat("adds")
    _refine_under_antenna_limits(search, "deletes")


def swf(search: Search) -> None:
    search.allow_idle = True
    search.repeat("adds")


def _add_and_delete(search: Search) -> None:
    search.repeat("adds")
    while search.repeat("deletes"):
        search.repeat("adds")


def gus_ns(search: Search) -> None:
    _add_and_delete(search)
    _refine_under_antenna_limits(search, "deletes")


def guss(search: Search) -> None:
    _add_and_delete(search)
    while search.improve("swaps"):
        _add_and_delete(search)
    _refine_under_antenna_limits(search, "adds", "deletes", "swaps")


def _refine_under_antenna_limits(search: Search, *kinds: str) -> None:
    """Under antenna limits: re-score the 24 best neighbours, and move while one is better."""
    problem = search.problem
    if problem.antenna_limits is None:
        return
    search.users = problem.prune(search.users)
    while True:
        best, value = None, problem.score(search.users, limited=True)
        moves = search.moves(*kinds if search.users else ["adds"], allow_idle=True)
        for move in sorted(moves, key=lambda m: -m.gain)[:24]:
            if (score := problem.score(search.after(move), limited=True)) > value * (1 + 1e-7):
                best, value = move, score
        if best is None:
            return
        search.make(best)


def _generator(seed: int) -> Callable[[int], int]:
    def draw(choices: int) -> int:
        nonlocal seed
        seed = (seed * 6364136223846793005 + 1442695040888963407) % 2**64
        return (seed >> 32) * choices >> 32

    return draw


def tabu(search: Search, moves: int = 40, seed: int = 0) -> None:
    """The core's tabu search up to its first restart, after 100 moves without a new best set."""
    problem, draw = search.problem, _generator(seed)
    guss(search)
    first = best = search.users
    tabu_until: Counter[int] = Counter()
    step, improving = 0, False
    while step < moves or improving:
        to_beat = problem.score(best, allow_idle=True) * (1 + TIE)
        needed = to_beat - problem.score(search.users, allow_idle=True)
        allowed = [
            move
            for move in search.moves("adds", "deletes", "swaps")
            if search.after(move)
            and (
                max(tabu_until[move.joins], tabu_until[move.leaves]) <= step
                or move.gain - move.tolerance > needed
            )
        ]
        if move := search.make_best(allowed):
            for user, shortest, choices in ((move.leaves, 2, 4), (move.joins, 1, 2)):
                if user != NOBODY:
                    tabu_until[user] = step + 1 + shortest + draw(choices)
        saved_power = improving and move is not None and move.saves_power
        if improving := problem.score(search.users) > to_beat or saved_power:
            best = search.users
        step += 1
    search.users = best
    _refine_under_antenna_limits(search, "adds", "deletes", "swaps")
    search.users = max(first, search.users, key=lambda users: problem.score(users, limited=True))


def exhaustive(search: Search) -> None:
    """Plain enumeration. Ties go to the least power, the fewest users, and the lowest."""
    problem = search.problem
    optional = sorted(problem.eligible - problem.required)
    sets = [
        problem.required | set(extra)
        for size in range(problem.limit - len(problem.required) + 1)
        for extra in itertools.combinations(optional, size)
    ]
    scores = np.array([problem.score(users, limited=True) for users in sets])
    ties = [sets[i] for i in np.flatnonzero(scores >= scores.max() * (1 - TIE))]
    spent = np.array([problem.spent(users) for users in ties])
    search.users = ties[np.argmax(spent * POWER_TIE <= spent.min())]
