"""Transport blocks through Sionna's encoder, mapper, demapper and LDPC decoder."""

from collections.abc import Callable

import numpy as np
import torch
from sionna.phy.mapping import Demapper, Mapper
from sionna.phy.nr import TBDecoder, TBEncoder
from sionna.phy.nr.utils import calculate_tb_size

_LOWEST_RATE = 0.24  # Sionna's code goes down to 1/5, checksum included

#: From symbols (blocks, length) to their equalised values and the variance of their noise.
Channel = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Transport:
    """Blocks of `length` symbols. Below the code's lowest rate they repeat, as in the standard."""

    def __init__(self, bits: int, code_rate: float, length: int, size: int | None = None) -> None:
        self._distinct = min(length, round(length * code_rate / _LOWEST_RATE))
        self._order = np.arange(length) % self._distinct
        coded, rate = bits * self._distinct, code_rate * length / self._distinct
        size = size or calculate_tb_size(bits, rate, num_coded_bits=coded)[0]
        self._encoder = TBEncoder(
            target_tb_size=int(size),
            num_coded_bits=coded,
            target_coderate=rate,
            num_bits_per_symbol=bits,
            channel_type="PDSCH",
        )
        assert self._encoder.k == size
        self._decoder = TBDecoder(self._encoder)
        self._mapper = Mapper("qam", bits)
        self._demapper = Demapper("app", "pam", bits // 2)  # each axis alone, for speed

    def ratios(self, symbols: np.ndarray, variance: np.ndarray) -> torch.Tensor:
        """(blocks, length, bits): log-likelihood ratios. Even bits lie on the real axis."""
        axes = [
            self._demapper(
                torch.tensor((2**0.5 * x).astype(np.complex64)), torch.tensor(2 * variance)
            )
            for x in (symbols.real, symbols.imag)
        ]
        return torch.stack(axes, dim=-1).reshape(*symbols.shape, -1)

    def failures(self, blocks: int, channel: Channel, rng: np.random.Generator) -> np.ndarray:
        """(blocks,): whether each random block came out wrong."""
        sent = torch.tensor(rng.integers(0, 2, (blocks, self._encoder.k)), dtype=torch.float32)
        symbols, variance = channel(self._mapper(self._encoder(sent)).numpy()[:, self._order])
        variance = np.broadcast_to(variance, symbols.shape).astype(np.float32)
        ratios = self.ratios(symbols, variance)
        combined = torch.zeros(blocks, self._distinct, ratios.shape[-1])
        combined.index_add_(1, torch.tensor(self._order), ratios)
        decoded, _ = self._decoder(combined.reshape(blocks, -1))
        return (decoded != sent).any(dim=-1).numpy()


def gaussian(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) * np.sqrt(0.5)
