"""Runs the guide's recipes on channels from the real packages, and checks what it says of them."""

import os
import re
import tempfile
from pathlib import Path
from typing import Any

import deepmimo
import numpy as np
import quadriga_lib
import sionna.rt as rt
import torch
from sionna.phy.channel import GenerateOFDMChannel, RayleighBlockFading
from sionna.phy.ofdm import ResourceGrid

import pyguss

GUIDE = (Path(__file__).resolve().parents[2] / "docs/simulators.md").read_text("utf-8")
RNG = np.random.default_rng(0)


def run(heading: str, **given: Any) -> dict[str, Any]:
    """The guide's first snippet, and then the one under this heading."""
    blocks = r"^```py(?:thon)?\n(.*?)^```"
    for text in (GUIDE, GUIDE.split(f"\n## {heading}\n")[1]):
        exec(re.search(blocks, text, re.DOTALL | re.MULTILINE)[1], given)
    print(f"{heading}: {given['selection']}")
    return given


def with_sionna() -> None:
    h = 1e-5 * GenerateOFDMChannel(RayleighBlockFading(12, 2, 3, 8), ResourceGrid(2, 24, 3e4))(2)
    selection = run("Sionna", h=h)["selection"]
    assert selection.shape == (2, 3, 2, 24)
    assert np.allclose(pyguss.evaluate(h, selection), selection.rates)


def with_sionna_rt() -> None:
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.tx_array, scene.rx_array = (
        rt.PlanarArray(num_rows=1, num_cols=n, pattern="iso", polarization="V") for n in (8, 1)
    )
    scene.add(rt.Transmitter("base", [-30, 0, 20]))
    for user in range(5):
        scene.add(rt.Receiver(f"user{user}", [10 * user, 3 * user - 6, 1.5]))
    paths = rt.PathSolver()(scene, max_depth=2, samples_per_src=10**4)
    frequencies = rt.subcarrier_frequencies(4, 1e6)
    names = run("Sionna RT", paths=paths, frequencies=frequencies)
    H = np.moveaxis(paths.cfr(frequencies, out_type="numpy")[:, 0, 0, :, 0], -1, 0)
    assert np.allclose(names["selection"].rates[0, 0], pyguss.select(H, **names["watts"]).rates)


def with_deepmimo() -> None:
    shape, gain_db = (40, 1), -80.0  # one path each, so every entry has exactly that gain
    angles = {name: RNG.uniform(-90, 90, shape) for name in ("phase", "aoa_az", "aod_az")}
    level = {name: np.full(shape, 90.0) for name in ("aoa_el", "aod_el")}
    places = {"rx_pos": np.zeros((40, 3)), "tx_pos": np.zeros((1, 3)), "scene": deepmimo.Scene()}
    rays = {"power": np.full(shape, gain_db), "delay": np.zeros(shape), "inter": np.zeros(shape)}
    parameters = deepmimo.ChannelParameters()
    parameters.ofdm.selected_subcarriers = np.arange(4)
    dataset = deepmimo.Dataset(angles | level | places | rays)
    channel = run("DeepMIMO", dataset=dataset, parameters=parameters)["channel"]
    assert np.allclose(20 * np.log10(np.abs(channel)), gain_db, atol=0.01)


def with_quadriga() -> None:
    written = pyguss.channels.rayleigh(8, 5, (4, 2), seed=0) * 1e-5  # user, rx, tx, path
    quadriga_lib.channel.hdf5_create_file("channels.h5", 4, 1, 1, 1)
    for user, paths in enumerate(written):
        places = {"tx_position": np.zeros((3, 1)), "rx_position": np.zeros((3, 1))}
        channel = {"coeff": [paths], "delay": [np.zeros(paths.shape)], **places}
        quadriga_lib.channel.hdf5_write_channel("channels.h5", channel, ix=user)
    assert np.allclose(run("quadriga-lib")["H"], written.sum(axis=-1), atol=1e-10)


def with_torch_save() -> None:
    for zipped in (True, False):
        torch.save(torch.ones(3, 2), "h.pt", _use_new_zipfile_serialization=zipped)
        try:
            pyguss.load("h.pt")
        except ValueError as error:
            if "torch.save" in str(error):
                continue
        raise AssertionError("a file from torch.save is not named as one")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        for recipe in (with_sionna, with_sionna_rt, with_deepmimo, with_quadriga, with_torch_save):
            recipe()
