"""The rate gained by multi-antenna streams, csi_error and regularisation."""

import itertools
from collections.abc import Iterator

import numpy as np

import pyguss
from harness import UMI_NOISE, UMI_POWER, check, data_file, print_table
from pyguss.channels import rayleigh


def multi_antenna() -> Iterator[list[str]]:
    cases = [("Rayleigh, 12 users x 2 x 8, 15 dB", rayleigh(2, 8, (200, 12), seed=1), 10**1.5, 1.0)]
    if (umi := data_file("umi_16users_2rx_16ant.npy")) is not None:
        H = np.moveaxis(umi[0, :, :, 0, :, 0], -1, 0)
        cases.append(("UMi, 16 users x 2 x 16", H, UMI_POWER, UMI_NOISE))
    for name, H, power, noise in cases:
        options = {"power": power, "noise": noise, "axes": "... user rx tx"}
        row = [name]
        for channel, more in [
            (H[:, :, :1], {}),
            (H, {"method": "bd"}),
            (H, {"max_streams_per_user": 1}),
            (H, {}),
        ]:
            selection = pyguss.select(channel, **options, **more)
            check(np.allclose(pyguss.evaluate(channel, selection), selection.rates), "real rates")
            row.append(f"{selection.sum_rate.mean():.2f}")
        yield row


def channel_error() -> Iterator[list[str]]:
    estimate, error = rayleigh(15, 10, (2, 2000), seed=1)
    for variance, snr_db in itertools.product((0.001, 0.01, 0.1), (0, 10, 20, 30)):
        true = estimate + np.sqrt(variance) * error
        row, delivered = [f"{variance:g}", str(snr_db)], []
        for assumed in (0.0, variance):
            selection = pyguss.select(estimate, snr_db=snr_db, csi_error=assumed)
            delivered.append(pyguss.evaluate(true, selection).sum(axis=-1).mean())
            row += [f"{delivered[-1]:.2f}", f"{selection.sum_rate.mean() / delivered[-1] - 1:+.1%}"]
        yield [*row, f"{delivered[1] / delivered[0] - 1:+.1%}"]


def regularised() -> Iterator[list[str]]:
    H = rayleigh(15, 10, 2000, seed=1)
    for snr_db in (0, 10, 20, 30):
        zf, rzf = (pyguss.select(H, snr_db=snr_db, precoding=kind) for kind in ("zf", "rzf"))
        check(np.allclose(pyguss.evaluate(H, rzf), rzf.rates), "real rates")
        yield [str(snr_db), f"{zf.sum_rate.mean():.2f}", f"{rzf.sum_rate.mean():.2f}"]


def main() -> None:
    header = ["Channels", "First antenna", "bd", "GUSS, one stream each", "GUSS"]
    print_table(header, multi_antenna())
    header = [
        "Trusting: delivered",
        "Prediction off by",
        "csi_error: delivered",
        "Prediction off by",
    ]
    print_table(["Variance", "SNR, dB", *header, "Gain"], channel_error())
    print_table(["SNR, dB", "zf", "rzf"], regularised())


if __name__ == "__main__":
    main()
