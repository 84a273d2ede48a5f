"""What a frame's samples amount to, on series whose truth is known."""

import numpy as np
import pytest

from dvfe.labelling.record import FrameRecord
from dvfe.physics.system import System
from dvfe.sampling.walkers import Walkers
from dvfe.storage.archive import pack, split_walkers

WALKERS = Walkers.fresh(System(n=64, twists=4), 128, 2, seed=0)


def settled(record, energies=lambda _: 0.0, forces=0.0, seed=0):
    """After as many rounds as it takes to have labels. All noise is 1."""
    random = np.random.default_rng(seed)
    while not record.labels():
        energy = energies(record.dropped + len(record.energies)) + random.normal(size=128)
        record = record.with_round(WALKERS, energy, forces + random.normal(size=(128, 64, 3)))
    return FrameRecord.from_bytes(record.to_bytes(), "bytes")


def test_a_round_that_is_not_finite_is_left_out():
    forces = np.random.default_rng(1).normal(size=(128, 64, 3))
    forces[5, 7] = np.nan
    record = settled(FrameRecord.empty(WALKERS).with_round(WALKERS, np.zeros(128), forces))
    labels = record.labels()
    assert (record.rounds.min(), record.rounds.max()) == (3, 4)
    assert labels.sampling_error == pytest.approx(1 / np.sqrt(4 * 128), rel=0.03)
    assert labels.typical_error == pytest.approx(labels.sampling_error, rel=0.03)
    assert np.std(labels.forces) == pytest.approx(labels.typical_error, rel=0.15)


def test_the_errors_hold_the_scatter_of_the_twists():
    """Each pair of opposite twists has forces of its own, about a true mean of 0."""
    own = np.random.default_rng(1).normal(0, 0.6, (32, 64, 3))
    labels = settled(
        FrameRecord.empty(WALKERS), forces=np.tile([*own, *own[::-1]], (2, 1, 1))
    ).labels()
    assert labels.mesh_error == pytest.approx(0.6 / np.sqrt(32), rel=0.05)
    assert np.std(labels.forces / labels.errors) == pytest.approx(1, abs=0.15)


def test_one_twist_that_sways_one_force_widens_that_error():
    forces = np.zeros((128, 64, 3))
    forces[[3, 60, 67, 124], 0, 0] = 32
    labels = settled(FrameRecord.empty(WALKERS), forces=forces).labels()
    assert labels.errors[0, 0] == pytest.approx(1, rel=0.15)
    assert np.median(labels.errors) == pytest.approx(labels.sampling_error, rel=0.1)


def test_rounds_that_drift_are_dropped_and_outlasted():
    records = [
        settled(FrameRecord.empty(WALKERS), lambda t: 20 * np.exp(-t / 6), seed=x) for x in range(8)
    ]
    assert all(len(x.energies) >= x.dropped >= 20 for x in records)
    values, errors = np.transpose([x.labels().energy for x in records])
    assert np.sqrt(np.mean((values / errors) ** 2)) < 2.5


def test_chains_that_never_mix_end_and_are_marked(monkeypatch):
    monkeypatch.setattr("dvfe.labelling.record.PATIENCE", 12)
    record = settled(FrameRecord.empty(WALKERS), lambda _: 9.0 * (np.arange(128) < 9))
    assert (len(record.energies), record.labels().is_stuck) == (12, True)


@pytest.mark.parametrize(("bias", "rounds"), [(0.0, 103), (3.0, 4)])
def test_samples_of_version_one_are_kept_unless_further_rounds_belie_them(bias, rounds):
    arrays, walkers = split_walkers(WALKERS)
    sums = np.random.default_rng(1).normal(100 * bias, 10, (128, 193))
    arrays |= {"sums": sums, "rounds": np.full(128, 100.0)}
    stored = FrameRecord.from_bytes(
        pack({"format_version": 1, "walkers": walkers}, arrays), "bytes"
    )
    record = settled(stored)
    assert record.rounds.max() == rounds
    assert abs(record.labels().energy.value) < 3 * record.labels().energy.error
