"""The order of the modes along the chain.

An order is a text such as "<0 <2 >3,1". Each word lists some impurity modes by number, which become
neighbours. Their bath levels lie together on the left for "<" and on the right for ">". The orders "pairs"
and "halves" stand for texts that depend on the problem.
"""

import re
from collections.abc import Mapping, Sequence
from itertools import combinations

from .operators import Mode, Operator
from .oscillators import Oscillators


def chain(order: str, orbitals: Sequence[Mode], hosts: Mapping[Mode, Mode], h_int: Operator) -> list[Mode]:
    """The fermionic modes in the order of the MPS.

    `hosts` gives the orbital of each bath mode, beginning with the modes that are to lie farthest from it.
    """
    if order == "pairs":
        order = " ".join(_words(pair[:1], pair[1:]) for pair in partners(orbitals, h_int))
    elif order == "halves":
        order = _words(*_halved(range(len(orbitals))))
    modes: list[Mode] = []
    for word in order.split():
        members = [orbitals[int(number)] for number in word[1:].split(",")]
        bath = [mode for mode, host in hosts.items() if host in members]
        modes += bath + members if word[0] == "<" else members + bath[::-1]
    return modes


def with_bosons(modes: Sequence[Mode], orbitals: Sequence[Mode], oscillators: Oscillators) -> list[Mode]:
    """Each lies in the middle of the modes that it couples to. One that follows the charge meets only the
    hoppings, and lies beside the impurity, where it had the same error for a third of the cost."""
    modes, followers = list(modes), 0
    for each, digits in zip(oscillators.members, oscillators.digits, strict=True):
        coupled = orbitals if each.following else {mode for word, _ in each.coupling for _, mode in word}
        sites = sorted(map(modes.index, coupled))
        place = (
            (sites[0], sites[-1] + 1)[followers % 2] if each.following else sites[(len(sites) - 1) // 2] + 1
        )
        modes[place:place], followers = digits, followers + bool(each.following)
    return modes


def candidate_orders(orbitals: Sequence[Mode], h_int: Operator, kinds: Sequence[int]) -> list[list[str]]:
    """Families of orders that are worth trying. The first of a family shows whether the others are.

    Keeping spin partners together suits orbitals that mainly interact. Keeping the first and the second
    half of the modes together, which are usually the two spins, suits those that mainly hop. Modes of
    equal `kinds` are equivalent, so exchanging them is not tried.
    """
    if len(orbitals) <= 2:
        return [["pairs"]]
    pairs = partners(orbitals, h_int)
    # The baths of the inner pairs also carry the entanglement between the outer ones.
    turns: dict[tuple[int, ...], list[int]] = {}
    for k in range(len(pairs)):
        turned = [number for pair in pairs[k:] + pairs[:k] for number in pair]
        pattern = [kinds[pair[0]] for pair in pairs[k:] + pairs[:k]]
        turns.setdefault(tuple(min(pattern, pattern[::-1])), turned)
    left, right = _halved(range(len(orbitals)))
    return [
        [_baths_outside(numbers) for numbers in turns.values()],
        [
            _words(left, right[::-1]),
            _baths_outside([*left, *right[::-1]]),
            f"{_baths_outside(left)} {_baths_outside(right[::-1])}",
        ],
    ]


def exchanged_orders(
    order: str, orbitals: Sequence[Mode], h_int: Operator, kinds: Sequence[int]
) -> list[str]:
    """The orders in which two pairs of spin partners have changed places, without those that are equivalent
    to this one or to each other."""

    def relabelled(labels: Mapping[int, int]) -> str:
        return re.sub(r"\d+", lambda found: str(labels.get(int(found[0]), found[0])), order)

    found = {relabelled(dict(enumerate(kinds))): order}
    for first, second in combinations(partners(orbitals, h_int), 2):
        if len(first) == len(second):
            labels = dict(zip(first + second, second + first, strict=True))
            pattern = relabelled({k: kinds[labels.get(k, k)] for k in range(len(kinds))})
            found.setdefault(pattern, relabelled(labels))
    return list(found.values())[1:]


def _baths_outside(numbers: Sequence[int]) -> str:
    """Each mode next to its own bath, which lies on the side of the nearer end."""
    left, right = _halved(numbers)
    return " ".join([*(f"<{number}" for number in left), *(f">{number}" for number in right)])


def _words(left: Sequence[int], right: Sequence[int]) -> str:
    sides = zip("<>", (left, right), strict=True)
    return " ".join(side + ",".join(map(str, numbers)) for side, numbers in sides if numbers)


def _halved(numbers: Sequence[int]) -> tuple[Sequence[int], Sequence[int]]:
    half = (len(numbers) + 1) // 2
    return numbers[:half], numbers[half:]


def repulsion(h_int: Operator, first: Mode, second: Mode) -> float:
    """The size of the term n n of these two modes, rounded so that equal ones tie."""
    return round(
        sum(abs(x) for word, x in h_int if len(word) == 4 and {mode for _, mode in word} == {first, second}),
        9,
    )


def partners(orbitals: Sequence[Mode], h_int: Operator) -> list[list[int]]:
    """Pairs the modes that interact most strongly. Block names say nothing reliable about spin."""
    pairs, single = [], set(range(len(orbitals)))
    for pair in sorted(
        combinations(range(len(orbitals)), 2),
        key=lambda pair: -repulsion(h_int, *(orbitals[k] for k in pair)),
    ):
        if single.issuperset(pair):
            pairs.append(list(pair))
            single -= set(pair)
    return sorted(pairs + [[number] for number in single])
