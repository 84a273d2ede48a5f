"""A whole training with the defaults, against an energy that is known exactly."""

import dataclasses

import numpy as np
import pytest

import dvfe
from dvfe.cli import train
from dvfe.labelling.frames import Frame, extended_xyz
from dvfe.sampling.sampler import Sampler
from dvfe.storage.checkpoints import read_saved_model
from dvfe.storage.live_model import restore_model
from tests.helpers import INPUTS, from_host

pytestmark = pytest.mark.slow
EXACT_HA = -1.17448  # at a bond of 1.4 bohr; hartree for the molecule is Ry per atom


def trained(workdir, *flags):
    assert train.main([*flags, "--twists=1", "--devices=1", f"--workdir={workdir}"]) == 0
    return dvfe.load(workdir / "saved_model", devices=1)


@pytest.fixture(scope="module")
def workdir(tmp_path_factory):
    return tmp_path_factory.mktemp("molecule")


@pytest.fixture(scope="module")
def model(workdir):
    return trained(workdir, f"--protons={INPUTS / 'h2.xyz'}", "--steps=300")


def test_an_isolated_molecule_has_its_exact_energy(model):
    """The size correction takes out the 0.003 Ha by which its dipole attracts its own images."""
    evaluation = model.evaluate(target_error=0.0007)
    assert evaluation.bulk["energy_ry"].value == pytest.approx(EXACT_HA, abs=0.002)


def test_a_rigid_stretch_does_no_work_on_the_bond_that_a_plain_one_pulls(
    model, workdir, one_replica
):
    """At 1.2 bohr the exact force is 0.110 Ha/bohr. The images' attraction adds about 0.01 Ha."""
    snapshot = read_saved_model(workdir / "saved_model")
    sampler, system = Sampler(restore_model(snapshot), one_replica), snapshot.system
    vectors, walkers = sampler.model.vectors(), snapshot.walkers.resized(1, 4096, 4)
    walkers = dataclasses.replace(walkers, protons=walkers.protons * 1.2 / 1.4011)
    walkers = sampler.thermalized(sampler.placed(vectors), walkers, 0, 200)

    def work(at, walkers):
        scene, electrons = sampler.scenes.of(at, walkers)[0], walkers.electrons[:, None]
        here = sampler.energies.of(at, scene, electrons)
        return -3 * sampler.energies.volume_slope(at, scene, electrons, here)

    works = []
    for sampler.energies.is_rigid in (False, True):
        works.append(from_host(sampler, work)(vectors, walkers))
    works[1] += 3 * system.kt  # of the Jacobian, which fixed nuclei do not have
    (plain, rigid), errors = np.mean(works, axis=1), np.std(works, axis=1) / 64
    assert plain == pytest.approx(1.2 * 0.110, abs=0.03)
    assert abs(rigid) < 0.02
    assert errors[1] < errors[0] < 0.01


def test_its_forces_are_the_slope_of_the_exact_curve(model, workdir, tmp_path):
    """The exact slopes are from Sims and Hagstrom's energies.

    ψ is trained at each length, since its error would else have a slope of its own. The images'
    attraction has one too, which is that of the size correction.
    """
    forces, sizes = [], []
    for length in (1.3, 1.5):
        path, nuclei = tmp_path / f"{length}.xyz", np.outer([0, length], [1, 0, 0])
        path.write_bytes(extended_xyz([Frame.in_cell(model.system, nuclei)]))
        flags = [f"--protons={path}", f"--init_from={workdir}", "--steps=100"]
        own = trained(tmp_path / str(length), *flags)
        forces.append([x[1, 0] for x in own.forces(target_force_error=0.001)])
        sizes.append(own.evaluate(target_error=0.002).corrections["size"]["energy_ry"].value)
    values, errors = np.transpose(forces)
    assert (abs(values - np.diff(sizes) / 0.2 - [0.04469, -0.03101]) < 3 * errors).all()
    assert (errors < 0.002).all()
