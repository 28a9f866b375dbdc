"""What a MAC layer sends on: each user's MCS, rank, ports, subcarriers and transport block size."""

import math
from typing import Any, NamedTuple

import numpy as np

from pyguss._problem import checks
from pyguss._problem.link import NRLink
from pyguss._solve.solution import Solution, stream_numbers
from pyguss._types import Array, Booleans, Floats, Integers

MOST_BLOCKS = 275  # of a carrier
USUAL_ELEMENTS = 132
MOST_ELEMENTS = 168  # of a resource block in a slot
COUNTED_ELEMENTS = 156  # of those, by the standard
_LAYERS_OF_A_CODEWORD = 4

# Table 5.1.3.2-1 of 3GPP TS 38.214.
_SMALL_SIZES = np.array([
    *range(24, 192, 8), *range(192, 384, 16), *range(384, 576, 24), *range(576, 768, 32),
    768, 808, 848, 888, 928, 984, 1032, 1064, 1128, 1160, 1192, 1224, 1256, 1288, 1320, 1352,
    1416, 1480, 1544, 1608, 1672, 1736, 1800, 1864, 1928, 2024, 2088, 2152, 2216, 2280, 2408,
    2472, 2536, 2600, 2664, 2728, 2792, 2856, 2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824,
])  # fmt: skip


class Grant(NamedTuple):
    """One user's share of a slot.

    Attributes:
        user: Counted from 0.
        cell: 0 without `serving`.
        mcs: The index in the link's table.
        rank: The number of streams.
        ports: One for each stream; None unless the link has ports.
        subcarriers: Their indices.
        bits: The transport block size; above rank 4, the sum of its two codewords'.
    """

    user: int
    cell: int
    mcs: int
    rank: int
    ports: tuple[int, ...] | None
    subcarriers: tuple[int, ...]
    bits: int


Grant.__module__ = "pyguss"


class Grants(NamedTuple):
    """Those of any number of slots, a row each."""

    slot: Integers  # counted through the batch in C order
    user: Integers
    cell: Integers
    mcs: Integers
    rank: Integers
    ports: Integers | None  # (rows, highest rank), padded with -1
    subcarriers: Booleans  # (rows, subcarriers)
    bits: Integers

    def listed(self) -> list[Grant]:
        return [
            Grant(
                int(self.user[row]),
                int(self.cell[row]),
                int(self.mcs[row]),
                int(self.rank[row]),
                None if self.ports is None else tuple(self.ports[row, : self.rank[row]].tolist()),
                tuple(np.flatnonzero(self.subcarriers[row]).tolist()),
                int(self.bits[row]),
            )
            for row in range(len(self.user))
        ]


def _codeword_size(information: Floats, code_rate: Floats) -> Integers:
    """Section 5.1.3.2, from the unquantised number of information bits."""

    def power_of_two_below(values: Floats) -> Array:
        return np.asarray(np.ldexp(1.0, np.frexp(np.maximum(values, 1.0))[1] - 1))

    unit = np.maximum(power_of_two_below(information) / 64, 8)
    rounded = np.minimum(unit * np.floor(information / unit), _SMALL_SIZES[-1])
    small = _SMALL_SIZES[np.searchsorted(_SMALL_SIZES, rounded)]

    unit = power_of_two_below(information - 24) / 32
    rounded = np.maximum(unit * np.floor((information - 24) / unit + 0.5), 3840)
    longest = np.where(code_rate <= 0.25, 3816, np.where(rounded > 8424, 8424, rounded + 24))
    multiple = 8 * np.ceil((rounded + 24) / longest)  # a whole number of bytes in each code block
    large = multiple * np.ceil((rounded + 24) / multiple) - 24
    return np.asarray(np.where(information <= _SMALL_SIZES[-1], small, large), dtype=np.int64)


def transport_block_size(
    link: NRLink, mcs: Array, rank: Array, blocks: Array, elements: int
) -> Any:
    by_layer = min(elements, COUNTED_ELEMENTS) * blocks * link.efficiency[mcs]
    first = np.where(rank > _LAYERS_OF_A_CODEWORD, rank // 2, 0)
    sizes = [_codeword_size(by_layer * n, link.code_rates[mcs]) for n in (first, rank - first)]
    return sizes[0] * (first > 0) + sizes[1]


def checked_blocks(blocks: Any, subcarriers: int) -> Integers:
    """(subcarriers,)"""
    given = checks.to_array("blocks", blocks, "iu", "an integer, or one for each subcarrier")
    bad = (given < 1) | (given > MOST_BLOCKS)
    checks.reject_entries("blocks", given, bad, f"from 1 to {MOST_BLOCKS}")
    checks.fitting("blocks", given, (subcarriers,))
    return np.broadcast_to(given.astype(np.int64), subcarriers)


def grants_of(
    solution: Solution, link: NRLink, cell_axis: int | None, spans: bool, blocks: Any, elements: Any
) -> Grants:
    """`cell_axis` counts from the end of the batch, whose last axis `spans` the subcarriers."""
    assert solution.mcs is not None
    batch = solution.summary.shape
    carriers, cells = batch[-1] if spans else 1, 1 if cell_axis is None else batch[cell_axis]
    blocks = checked_blocks(blocks, carriers)
    elements = checks.integer("elements", elements, 1, MOST_ELEMENTS)

    def by_cell(values: Array) -> Array:
        """(slots * cells, subcarriers, last)"""
        if cell_axis is not None:
            values = np.moveaxis(values, cell_axis - 1, -3 if spans else -2)
        return values.reshape(math.prod(batch) // (carriers or 1), carriers, values.shape[-1])

    schemes, users = by_cell(solution.mcs), by_cell(solution.users)
    place, user = np.nonzero((schemes >= 0).any(axis=1))
    subcarriers = schemes[place, :, user] >= 0
    first = subcarriers.argmax(axis=1) if carriers else place
    mcs, streams = schemes[place, first, user], users[place, first] == user[:, None]
    rank, ports = streams.sum(axis=1), None
    if solution.ports is not None:
        ports = np.full((len(user), rank.max(initial=1)), -1)
        numbers = stream_numbers(users[place, first])[streams]
        ports[np.nonzero(streams)[0], numbers] = by_cell(solution.ports)[place, first][streams]
    bits = transport_block_size(link, mcs, rank, subcarriers @ blocks, elements)
    return Grants(place // cells, user, place % cells, mcs, rank, ports, subcarriers, bits)
