"""Our schedules through Sionna's encoder, the true channel and its LDPC decoder."""

import numpy as np

import pyguss
from transport import Transport, gaussian

SYMBOLS, BLOCKS, CARRIERS = 264, 8, 4  # on each subcarrier, for each user, and in a slot
LINK = pyguss.NRLink(2)


def failures(H: np.ndarray, selection: pyguss.Selection, user: int, noise: float) -> np.ndarray:
    """The user's blocks lie across its subcarriers and streams, among all the others' symbols."""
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

    mcs = selection.mcs[carriers[0], user]
    transport = Transport(int(LINK.bits[mcs]), float(LINK.code_rates[mcs]), SYMBOLS * len(own))
    return transport.failures(BLOCKS, channel, rng)


def main() -> None:
    known, noisier, schemes, spreads = [], [], set(), []
    for seed, (snr_db, subband, receivers) in enumerate(
        [(-2, 4, 1), (8, 4, 1), (14, 2, 1), (20, 4, 2), (26, 4, 1), (32, 2, 1), (38, 4, 1)]
    ):
        H = pyguss.channels.rayleigh(receivers, 6, (CARRIERS, 10), seed=seed)
        H *= 10 ** np.random.default_rng(seed).uniform(-0.6, 0, (CARRIERS, 10, 1, 1))
        options = {"axes": "subcarrier user rx tx", "subband": subband, "method": "guss-fast"}
        selection = pyguss.select(
            H, snr_db=snr_db, link=LINK, weights=np.logspace(0, 0.6, 10), **options
        )
        for user in np.flatnonzero(selection.mask.any(axis=0)):
            known.append(failures(H, selection, user, 1.0))
            noisier.append(failures(H, selection, user, 10**0.2))
            schemes.add(int(selection.mcs[:, user].max()))
            spreads.append(np.ptp(10 * np.log10(selection.sinr[selection.users == user])))
    print(
        f"{np.size(known)} blocks at MCS {sorted(schemes)}, over SINRs {np.mean(spreads):.1f} dB "
        f"apart: {np.mean(known):.1%} fail, and {np.mean(noisier):.1%} with 2 dB more noise"
    )
    assert np.mean(known) <= 0.15
    assert np.mean(noisier) > 0.5


if __name__ == "__main__":
    main()
