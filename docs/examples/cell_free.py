"""Cell-free MIMO: 16 access points of 4 antennas serve 8 users together.

Give a file name to draw the users' rates there.
"""

import sys

import numpy as np

import pyguss


def drop(seed: int, points: int = 16, users: int = 8, side: float = 400) -> np.ndarray:
    """(users, 4 * points) at unit noise, for 1 W a point, on a wrapped square of `side` metres."""
    rng = np.random.default_rng(seed)
    gaps = np.abs(rng.random((users, 1, 2)) - rng.random((points, 2))) * side
    squared = np.sum(np.minimum(gaps, side - gaps) ** 2, axis=-1) + 10**2  # points are 10 m up
    gains_db = 86.5 - 18.35 * np.log10(squared) + 4 * rng.standard_normal(squared.shape)
    fading = rng.standard_normal((users, 4 * points, 2)).view(complex)[..., 0] / 2**0.5
    return fading * 10 ** (gains_db / 20).repeat(4, axis=1)


def main(figure: str | None = None) -> None:
    H = np.array([drop(seed) for seed in range(200)])
    pooled = pyguss.select(H, 16)
    busiest = (np.abs(pooled.precoder) ** 2).reshape(len(H), 16, -1).sum(axis=-1).max(axis=-1)
    rates = {
        "One budget, scaled down to the busiest point": np.log2(
            1 + (2**pooled.rates - 1) / busiest[:, None]
        ),
        "A limit on each access point": pyguss.select(
            H, 16, antenna_groups=4, antenna_power=1
        ).rates,
        "One budget, which no point could keep": pooled.rates,
    }
    for label, values in rates.items():
        print(f"{label}: {values.mean():.1f} bit/s/Hz a user")
    if figure is not None:
        from matplotlib.figure import Figure

        axes = Figure(figsize=(6, 3.6), layout="constrained").subplots()
        for label, values in rates.items():
            axes.plot(np.sort(values, axis=None), np.linspace(0, 1, values.size), label=label)
        axes.set(xlabel="A user's rate, bit/s/Hz", ylabel="Share of users below it", ylim=(0, 1.3))
        axes.set_yticks(np.linspace(0, 1, 6))
        axes.legend(loc="upper left", frameon=False)
        axes.figure.savefig(figure, dpi=110)


if __name__ == "__main__":
    main(*sys.argv[1:2])
