"""Antenna limits: the rate against simpler precoders and against enumeration, and the time."""

import functools
import itertools
import runpy
from collections.abc import Iterator

import numpy as np

import pyguss
from harness import ROOT, UMI_NOISE, UMI_POWER, Array, check, print_table, side_by_side, umi_slot
from pyguss.channels import rayleigh

drop = runpy.run_path(str(ROOT / "docs" / "examples" / "cell_free.py"))["drop"]


def peak_load(selection: pyguss.Selection, each: int) -> Array:
    by_antenna = np.sum(np.abs(selection.precoder) ** 2, axis=-1)
    return by_antenna.reshape(len(by_antenna), -1, each).sum(axis=-1).max(axis=-1)


def row(name: str, H: Array, power: float, each: int = 1, **options: float) -> list[str]:
    limit = power * each / H.shape[-1]
    plain = functools.partial(pyguss.select, H, power, threads=1, **options)
    limited = functools.partial(plain, antenna_power=limit, antenna_groups=each)
    free, ours = plain(), limited()
    check((peak_load(ours, each) <= limit).all(), "no limit is passed")
    check(np.allclose(pyguss.evaluate(H, ours), ours.rates), "real rates")
    shrink = np.minimum(limit / peak_load(free, each), 1)
    scaled = np.log2(1 + (2**free.rates - 1) * shrink[:, None]).sum(axis=-1)
    rates = (f"{rate.mean():.1f}" for rate in (scaled, ours.sum_rate, free.sum_rate))
    return [name, *rates, f"{np.median(side_by_side(limited, rounds=7)) / len(H) * 1e3:.3g}"]


def cases() -> Iterator[list[str]]:
    yield row("Rayleigh 8x4, 10 dB", rayleigh(8, 4, 40, seed=0), 10)
    yield row("4x64", rayleigh(4, 64, 10, seed=0), 10)
    yield row("64x64, 16 layers", rayleigh(64, 64, 8, seed=0), 10, max_users=16)
    if (H := umi_slot()) is not None:
        yield row("UMi, 64x64", H, UMI_POWER, noise=UMI_NOISE)
    for points, users, side, drops in [
        (8, 48, 283, 12), (16, 8, 400, 20), (25, 10, 500, 8),
        (50, 20, 707, 4), (100, 40, 1000, 3), (200, 80, 1414, 1),
    ]:  # fmt: skip
        H = np.array([drop(seed, points, users, side) for seed in range(drops)])
        yield row(f"{points} access points, {users} users", H, points, 4)


def share_of_optimum(snr_db: float) -> str:
    H, power = rayleigh(8, 4, 1000, seed=1), 10 ** (snr_db / 10)
    sets = [users for size in range(1, 5) for users in itertools.combinations(range(8), size)]
    options = {"power": power, "antenna_power": power / 4}
    best = np.max([pyguss.precode(H, users, **options).sum_rate for users in sets], axis=0)
    ours = pyguss.select(H, **options).sum_rate
    check((ours <= best * (1 + 1e-7)).all(), "nothing beats enumeration")
    return f"{ours.mean() / best.mean():.2%}"


def main() -> None:
    print_table(["Channels", "Scaled down", "Under the limits", "Without them", "ms"], cases())
    print_table(
        ["SNR, dB", "Of the optimum"], ([db, share_of_optimum(db)] for db in (0, 10, 20, 30))
    )


if __name__ == "__main__":
    main()
