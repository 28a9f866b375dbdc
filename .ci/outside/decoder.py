"""Our schedules through Sionna's encoder, the true channel and its LDPC decoder."""

import numpy as np

import pyguss
from transport import Transport, gaussian

ELEMENTS, BLOCKS = 132, 8  # of a resource block; sent to each user
CARRIERS, BLOCKS_EACH = 6, 2  # in a slot; resource blocks that each stands for
SYMBOLS = ELEMENTS * BLOCKS_EACH


def failures(
    H: np.ndarray,
    selection: pyguss.Selection,
    link: pyguss.NRLink,
    grant: pyguss.Grant,
    noise: float,
) -> np.ndarray:
    """The user's blocks lie across its subcarriers and streams, among all the others' symbols."""
    user = grant.user
    rng = np.random.default_rng(user)
    carriers, streams = np.nonzero(selection.users == user)
    rows = np.einsum("sn,snm->sm", selection.combiner[carriers, streams], H[carriers, user])
    gains = np.einsum("sm,smn->sn", rows, selection.precoder[carriers])
    own = gains[np.arange(len(streams)), streams].copy()
    gains[np.arange(len(streams)), streams] = 0

    def channel(sent: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        x = sent.reshape(BLOCKS, SYMBOLS, len(own))
        others = np.einsum("bksn,sn->bks", gaussian((*x.shape, gains.shape[1]), rng), gains)
        y = own * x + others + np.sqrt(noise) * gaussian(x.shape, rng)
        variance = (noise + np.sum(np.abs(gains) ** 2, axis=1)) / np.abs(own) ** 2
        return (y / own).reshape(BLOCKS, -1), np.tile(variance, SYMBOLS)

    scheme = int(link.bits[grant.mcs]), float(link.code_rates[grant.mcs])
    return Transport(*scheme, SYMBOLS * len(own), grant.bits).failures(BLOCKS, channel, rng)


def check(name: str, link: pyguss.NRLink, drift: float) -> None:
    """Neighbours in a bundle differ by `drift` times the noise's amplitude at full power."""
    known, noisier, schemes, spreads = [], [], set(), []
    for seed, (snr_db, subband, receivers) in enumerate(
        [(-2, 6, 1), (8, 6, 1), (14, 2, 1), (20, 6, 2), (26, 6, 1), (32, 2, 1), (42, 6, 1)]
    ):
        H = pyguss.channels.rayleigh(receivers, 6, (CARRIERS, 10), seed=seed)
        H = H[np.arange(CARRIERS) // link.bundle * link.bundle] + drift * 10 ** (-snr_db / 20) * H
        H *= 10 ** np.random.default_rng(seed).uniform(-0.6, 0, (CARRIERS // 2, 10, 1, 1)).repeat(
            2, 0
        )
        options = {"axes": "subcarrier user rx tx", "subband": subband, "method": "guss-fast"}
        selection = pyguss.select(
            H, snr_db=snr_db, link=link, weights=np.logspace(0, 0.6, 10), **options
        )
        for grant in selection.grants(BLOCKS_EACH, ELEMENTS):
            known.append(failures(H, selection, link, grant, 1.0))
            noisier.append(failures(H, selection, link, grant, 10**0.2))
            schemes.add(grant.mcs)
            spreads.append(np.ptp(10 * np.log10(selection.sinr[selection.users == grant.user])))
    print(
        f"{name}: {np.size(known)} blocks at MCS {sorted(schemes)}, over SINRs "
        f"{np.mean(spreads):.1f} dB apart: {np.mean(known):.1%} fail, and {np.mean(noisier):.1%} "
        "with 2 dB more noise"
    )
    assert np.mean(known) <= 0.15
    assert np.mean(noisier) > 0.5


def main() -> None:
    check("Table 2", pyguss.NRLink(2), 0.0)
    for table in (2, 4):
        link = pyguss.NRLink(table, ports=4, contiguous=True, bundle=2)
        check(f"Table {table}, ports, contiguous, bundles", link, 1.0)


if __name__ == "__main__":
    main()
