"""Four schedulers on the same 2,000 slots: 32 users, 8 antennas, 30 dB of spread in path loss."""

import numpy as np

import pyguss

USERS, ANTENNAS, SLOTS, SNR_DB = 32, 8, 2000, 30
SCHEDULERS = {
    "Proportional-fair GUSS": {},
    "Proportional-fair correlation, 6 layers": {"method": "correlation", "max_users": 6},
    "Round-robin": {"policy": "round-robin"},
    "Max-rate": {"policy": "max-rate"},
}


def throughputs() -> dict[str, np.ndarray]:
    path_loss_db = np.linspace(0, 30, USERS)
    slots = pyguss.channels.correlated(USERS, ANTENNAS, SLOTS, path_loss_db=path_loss_db, seed=0)
    results = {}
    for name, options in SCHEDULERS.items():
        scheduler = pyguss.Scheduler(USERS, snr_db=SNR_DB, **options)
        for H in slots:
            scheduler.step(H)
        results[name] = scheduler.throughput
    return results


def main() -> None:
    print("| Scheduler | Mean rate | 5th percentile | Jain's index | Sum of log rates | Starved |")
    print("|---" * 6 + "|")
    for name, rates in throughputs().items():
        jain = rates.sum() ** 2 / (USERS * np.sum(rates**2))
        utility = np.log(rates).sum() if rates.all() else -np.inf
        print(
            f"| {name} | {rates.mean():.3f} | {np.percentile(rates, 5):.3f} | {jain:.3f} "
            f"| {utility:.1f} | {np.sum(rates == 0)} |"
        )


if __name__ == "__main__":
    main()
