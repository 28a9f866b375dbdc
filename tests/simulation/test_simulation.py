"""schedule(): its figures, on cases that can be followed by hand."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pyguss
from pyguss import NRLink
from pyguss.channels import correlated


def test_nobody_gets_more_than_was_sent():
    H = correlated(4, 8, 30, seed=1)
    run = pyguss.schedule(H, snr_db=30, max_rate=2, csi_error=0.05)["guss"]
    assert_allclose(run.throughput, 2)
    assert (run.block_errors, run.delay) == (None, None)


def test_the_figures_of_a_run():
    H = np.zeros((10, 4, 2, 2))
    H[:, :3] = np.eye(2)
    H[:2, 3] = np.eye(2)
    runs = pyguss.schedule(H, snr_db=40, max_rate=[4, 12])
    run = runs["guss"]
    assert_allclose(run.throughput, [3, 9])
    assert_allclose([run.cell_throughput, run.edge_throughput], [12, 3.3])
    assert_allclose([run.fairness, run.utilisation], [12**2 / (2 * 90), 0.75])
    assert len(run.latency) == 8
    row = str(runs).splitlines()[1].split()
    assert row[:5] + row[7:] == ["guss", "12.000", "3.3000", "-", "-", "0.800", "75"]
    assert pyguss.schedule(0 * H, snr_db=0)["guss"].fairness == 1


def arrivals(slots, load, packet):
    rng = np.random.default_rng(0)
    return [packet * rng.poisson(load / packet, 1)[0] for _ in range(slots)]


def test_the_delay_is_the_mean_queue_over_the_throughput():
    queue, queues, sent = 0.0, [], []
    for arrived in arrivals(200, 0.9, 3):
        sent.append(min(queue + arrived, 1))
        queues.append(queue := queue + arrived - sent[-1])
    run = pyguss.schedule([[1.0]], 1.0, load=0.9, packet=3, slots=200, warm_up=50)["guss"]
    assert_allclose(run.throughput, np.mean(sent[50:]))
    assert_allclose(run.delay, np.sum(queues[50:]) / np.sum(sent[50:]))


@pytest.mark.parametrize("ack_delay", [0, 1, 5])
def test_a_failed_block_is_sent_again_after_its_report_arrives(ack_delay):
    H = np.full((13, 1, 1), 1e3)
    H[1] = 1e-3  # the first block fails, and nothing is sent on this channel
    options = {"link": NRLink(), "load": 0.1, "packet": 1e-6, "age": 1, "warm_up": 0}
    run = pyguss.schedule(H, 1.0, ack_delay=ack_delay, **options)["guss"]
    waits = max(ack_delay + 1, 2) + 1  # slots waited by the data of slot 0, plus that of slot 1
    assert_allclose(run.delay, waits / 12, rtol=0.02)
    assert_allclose(run.block_errors, 1 / 11)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ack_delay": -1}, "ack_delay is -1"),
        ({"ack_delay": 100}, "at most 99"),
        ({"age": 5}, "age"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        pyguss.schedule(np.ones((5, 2, 2)), 1.0, **options)
