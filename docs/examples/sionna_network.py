"""pyguss as the scheduler in Sionna's system-level loop: python sionna_network.py [FIGURE]

Topology, channel, SINR, outer loop and PHY abstraction are Sionna's. Needs sionna-no-rt.
"""

import sys
from collections.abc import Callable

import numpy as np
import torch
from matplotlib.figure import Figure
from sionna.phy import config
from sionna.phy.channel import GenerateOFDMChannel
from sionna.phy.channel.tr38901 import PanelArray, UMi
from sionna.phy.mimo import StreamManagement
from sionna.phy.ofdm import LMMSEPostEqualizationSINR, ResourceGrid, RZFPrecodedChannel
from sionna.sys import (
    OuterLoopLinkAdaptation,
    PFSchedulerSUMIMO,
    PHYAbstraction,
    gen_hexgrid_topology,
)

import pyguss

CELLS, PER_CELL, SUBBANDS, SLOTS = 21, 10, 8, 200
USERS = CELLS * PER_CELL
ELEMENTS = 6 * 12 * 12  # the data symbols of a subband of six resource blocks
POWER, NOISE = 10**1.4, 10**-12.2  # watts: 44 dBm, and 20 MHz at a noise figure of 9 dB
SERVING = np.arange(USERS) // PER_CELL

config.seed = 1
config.precision = "double"
grid = ResourceGrid(1, SUBBANDS, 2.5e6, num_tx=CELLS, num_streams_per_tx=PER_CELL)
streams = StreamManagement((SERVING[:, None] == np.arange(CELLS)).astype(int), PER_CELL)
precoded = RZFPrecodedChannel(grid, streams)

#: From the channel and the last slot's decoded rates to the effective channel.
Scheduler = Callable[[torch.Tensor, torch.Tensor], torch.Tensor]


def with_pyguss(**options: object) -> Scheduler:
    scheduler = pyguss.Scheduler(
        USERS, POWER, noise=NOISE, axes="sionna", serving=SERVING, **options
    )

    def step(h: torch.Tensor, decoded: torch.Tensor) -> torch.Tensor:
        columns = scheduler.step(None if scheduler.slots else h).dense_precoder()
        own = np.take_along_axis(columns, np.arange(USERS).reshape(CELLS, 1, 1, 1, -1)[None], -1)
        return precoded.compute_effective_channel(h, torch.from_numpy(own))

    return step


def single_user() -> Scheduler:
    """Sionna's own: one user on each subband, at full power along its channel."""
    scheduler = PFSchedulerSUMIMO(PER_CELL, SUBBANDS, 1, batch_size=CELLS)

    def step(h: torch.Tensor, decoded: torch.Tensor) -> torch.Tensor:
        gains = h[0, :, 0, :, :, 0].abs().square().sum(2)
        own = gains[range(USERS), SERVING]
        interference = (gains.sum(1) - own) / h.shape[4]
        rates = torch.log2(1 + POWER * own / (NOISE + POWER * interference))
        chosen = scheduler(decoded.reshape(CELLS, -1), rates.reshape(CELLS, 1, PER_CELL, -1).mT)
        rows = h[0, range(USERS), 0, SERVING, :, 0].reshape(CELLS, PER_CELL, -1, SUBBANDS)
        beams = (rows.conj() / rows.norm(dim=2, keepdim=True)).permute(0, 3, 2, 1)
        sent = POWER**0.5 * beams * chosen[:, 0, :, None, :, 0]
        return precoded.compute_effective_channel(h, sent[None, :, None])

    return step


def drop() -> torch.Tensor:
    """Seven sites of three sectors with 32 antennas each, and users who stand still."""
    base = PanelArray(4, 4, "dual", "cross", "38.901", 3.5e9)
    model = UMi(3.5e9, "low", PanelArray(1, 1, "single", "V", "omni", 3.5e9), base, "downlink")
    model.set_topology(*gen_hexgrid_topology(1, 1, PER_CELL, "umi"))
    return GenerateOFDMChannel(model, grid)(1)


def simulate(
    h: torch.Tensor, scheduler: Scheduler, phy: PHYAbstraction
) -> tuple[np.ndarray, float]:
    """Each user's decoded bit/s/Hz, and the share of failed blocks, once it has settled."""
    outer_loop = OuterLoopLinkAdaptation(phy, USERS)
    receiver = LMMSEPostEqualizationSINR(grid, streams)
    decoded, acks, effective = torch.zeros(USERS), -torch.ones(USERS, dtype=torch.int32), None
    history = []
    for _ in range(SLOTS):
        sinr = receiver(scheduler(h, decoded), NOISE, interference_whitening=False)[0]
        elements = (ELEMENTS * (sinr > 0).sum(dim=(0, 1, 3))).int()
        mcs = outer_loop(elements, acks, effective, mcs_table_index=2, mcs_category=1)
        whole_slot = sinr.expand(ELEMENTS, -1, -1, -1)
        bits, acks, effective, *_ = phy(mcs, whole_slot, mcs_table_index=2, mcs_category=1)
        decoded = bits / (ELEMENTS * SUBBANDS)
        history.append(torch.stack([decoded, acks == 0, acks >= 0]).numpy())
    rates, failed, sent = np.mean(history[SLOTS // 2 :], axis=0)
    return rates, failed.sum() / sent.sum()


def main(figure: str | None = None) -> dict[str, tuple[np.ndarray, float]]:
    h, phy = drop(), PHYAbstraction()
    schedulers = {
        "Sionna's single-user scheduler": single_user(),
        "guss-fast, each cell alone": with_pyguss(method="guss-fast", min_rate=1),
        "wmmse, coordinated": with_pyguss(method="guss-fast", precoding="wmmse"),
    }
    results = {name: simulate(h, scheduler, phy) for name, scheduler in schedulers.items()}
    ax = Figure(layout="constrained").subplots()
    for (name, (rates, errors)), style in zip(
        results.items(), pyguss.plot.styles(results), strict=True
    ):
        print(f"{name}: {rates.sum() / CELLS:.1f} bit/s/Hz a cell, {errors:.1%} of blocks fail")
        ax.plot(np.sort(rates), np.linspace(0, 100, USERS), label=name, markevery=0.1, **style)
    ax.set(xlabel="Decoded throughput (bit/s/Hz)", ylabel="Users at or below it (%)")
    ax.grid(alpha=0.3)
    ax.legend()
    if figure:
        pyguss.plot.save(ax, figure)
    return results


if __name__ == "__main__":
    main(*sys.argv[1:])
