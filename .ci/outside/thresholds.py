"""Prints NRLink's default thresholds: the SNR at which 10 % of blocks fail in white noise.

A block has 528 symbols, the data of four resource blocks, or at the lowest rates as many as hold
120 bits. Each round sends blocks at SNRs spread around the last estimate, and a normal error curve
is fitted to all so far. It is slow, so arguments can name the bits per symbol to keep to.
"""

import sys

import numpy as np
import scipy.optimize
import scipy.stats
from sionna.phy.nr.utils import decode_mcs_index

from transport import Transport, gaussian

LENGTH, LEAST_BITS, TARGET = 528, 123, 0.1
ROUNDS = ((60, 3.5), (100, 1.0), (300, 0.5), (300, 0.5))  # blocks, and their spread in dB
SIZES = {1: 29, 2: 28, 3: 29, 4: 27}


def fitted(snr_db: np.ndarray, failed: np.ndarray, start: float) -> tuple[float, float]:
    """The SNR at which half the blocks fail, and the curve's standard deviation."""

    def surprise(point: np.ndarray) -> float:
        margins = (snr_db - point[0]) / np.exp(point[1])
        chances = scipy.stats.norm.cdf(np.where(failed, -margins, margins))
        return float(-np.log(chances + 1e-4).sum())

    middle, spread = scipy.optimize.minimize(surprise, [start, -1.0], method="Nelder-Mead").x
    return float(middle), float(np.exp(spread))


def threshold(bits: int, code_rate: float) -> float:
    rng = np.random.default_rng([bits, round(2048 * code_rate)])
    transport = Transport(bits, code_rate, max(LENGTH, round(LEAST_BITS / (bits * code_rate))))
    estimate = 10 * np.log10(2 ** (bits * code_rate) - 1) + 2.5
    snr_db, failed = np.zeros(0), np.zeros(0, dtype=bool)
    for blocks, spread in ROUNDS:
        tried = estimate + np.linspace(-spread, spread, blocks)
        variance = 10 ** (-tried[:, None] / 10)

        def channel(x: np.ndarray, variance: np.ndarray = variance) -> tuple:
            return x + np.sqrt(variance) * gaussian(x.shape, rng), variance

        snr_db = np.append(snr_db, tried)
        failed = np.append(failed, transport.failures(blocks, channel, rng))
        middle, deviation = fitted(snr_db, failed, estimate)
        estimate = middle + deviation * scipy.stats.norm.isf(TARGET)
    return estimate


def main() -> None:
    schemes = set()
    for table, size in SIZES.items():
        for index in range(size):
            bits, code_rate = decode_mcs_index(index, table, is_pusch=False)
            schemes.add((int(bits), round(2048 * float(code_rate)) / 2))
    print("bits per symbol, code rate * 1024, threshold in dB")
    for bits, code_rate in sorted(schemes):
        if sys.argv[1:] and str(bits) not in sys.argv[1:]:
            continue
        print(f"{bits}, {code_rate:g}, {threshold(bits, code_rate / 1024):.2f}", flush=True)


if __name__ == "__main__":
    main()
