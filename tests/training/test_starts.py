"""What a run starts from: model potentials and shipped weights."""

from pathlib import Path

import numpy as np
import pytest
import tensorflow as tf

import dvfe
from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.config.training import TRAIN_FLAGS
from dvfe.errors import InputError
from dvfe.io.console import Console
from dvfe.networks.density_matrix import DensityMatrix
from dvfe.networks.protons.model_potentials import screened_coulomb_energy
from dvfe.physics.system import System
from dvfe.sampling.sampler import Sampler
from dvfe.sampling.walkers import Walkers
from dvfe.storage.checkpoints import read_saved_model
from dvfe.training.first_weights import Sources, set_first_weights
from dvfe.training.pretraining import inherited_energy
from dvfe.training.resumption import energy_to_start_from, resolve, snapshot_to_start_from
from tests.helpers import ROOT, from_host


def test_an_unknown_pretrained_name_lists_the_known_ones():
    with pytest.raises(InputError, match=r"choose one of .*pretrained:rs125"):
        resolve({"init_from": "pretrained:../rs125", "workdir": "absent"})


@pytest.mark.parametrize(
    ("flags", "start"),
    [
        ({}, "pretrained:hydrogen"),
        ({"n": 54, "rs": 3.0, "harmonics": 2, "flow_width": 8}, "pretrained:hydrogen_wide"),
        ({"density": 10.0}, "pretrained:hydrogen_wide"),
        ({"rs": 3.0, "energy_range": "dense"}, "pretrained:hydrogen"),
        ({"rs": 3.0, "energy_from": "pretrained:hydrogen"}, "pretrained:hydrogen"),
        ({"protons": "bcc", "plane_waves": 81}, "pretrained:hydrogen"),
        ({"init_from": ""}, ""),
        ({"rs": 7.0, "n": 2}, ""),
        ({"init_from": "pretrained:rs125"}, "pretrained:rs125"),
        ({"ansatz": "paper"}, ""),
        ({"rs": 7.0}, "pretrained:hydrogen_wide"),
        ({"wavefunction_width": 8}, ""),
    ],
)
def test_a_new_run_starts_from_the_shipped_wave_function_if_that_fits(flags, start, tmp_path):
    config = resolve({"workdir": str(tmp_path / "run"), **flags})
    assert config.start.init_from == start
    if start.startswith("pretrained:hydrogen"):
        source = snapshot_to_start_from(config, Console(quiet=True))
        model = DensityMatrix(config.system, config.architecture, motion=MotionKind.FIXED)
        set_first_weights(model, config.start, Sources(source))
        expected = model.wavefunction.as_vector(source.weights["wavefunction"])
        np.testing.assert_array_equal(model.vectors()["wavefunction"], expected)


@pytest.mark.parametrize(
    "flags", [{"ansatz": "bands"}, {"ansatz": "cusp"}, {"flow_bond_blocks": 1}]
)
def test_an_old_form_has_no_untrained_start(flags):
    with pytest.raises(InputError, match="no untrained start"):
        resolve({"workdir": "absent", **flags})


@pytest.mark.slow
@pytest.mark.parametrize(("name", "energy_ha"), [("rs125", -0.5123), ("bcc16", -0.4906)])
def test_shipped_runs_still_give_their_energy(name, energy_ha):
    """The electronic energy per atom of a long evaluation, within three errors of 256 samples."""
    model = dvfe.load(f"pretrained:{name}", devices=1)
    energy = model.local_energy(*model.samples())["total"]
    assert np.mean(energy) / model.system.n == pytest.approx(energy_ha, abs=0.006)


def test_where_a_new_run_takes_its_energy_from(tmp_path):
    def energy(source=None, **flags):
        config = resolve({"workdir": str(tmp_path / "run"), **flags})
        return energy_to_start_from(config, source, Console(quiet=True))

    shipped = read_saved_model(Path("pretrained:hydrogen"))
    assert energy(shipped) is shipped
    assert energy(ansatz="paper").fingerprint() == shipped.fingerprint()
    assert energy(shipped, energy_from="screened") is None
    assert energy(shipped, proton_base="uniform") is None
    with pytest.raises(InputError, match="has the uniform base, and so no U"):
        energy(energy_from=str(ROOT / "tests" / "stored" / "format_1"))
    with pytest.raises(InputError, match="the uniform base has no U"):
        energy(energy_from="screened", proton_base="uniform")
    assert energy(ansatz="paper", rs=3.0).architecture.is_wide
    with pytest.raises(InputError, match="give --energy_from=pretrained:hydrogen_wide"):
        energy(shipped, init_from="pretrained:hydrogen", energy_range="wide")


@pytest.mark.parametrize(
    ("name", "start"), [("hydrogen", ""), ("hydrogen_wide", "pretrained:hydrogen")]
)
def test_the_shipped_wave_function_is_that_of_its_flag_file(name, start):
    flags = [f"--flagfile=flags/{name}.flags", f"--energy_from=pretrained:{name}"]
    config = resolve(TRAIN_FLAGS.parse([*flags, "--workdir=absent"]))
    shipped = read_saved_model(Path(f"pretrained:{name}"))
    assert (shipped.system, shipped.architecture) == (config.system, config.architecture)
    assert (shipped.motion, shipped.step) == (config.motion, config.run.steps)
    assert config.start.init_from == start
    with pytest.raises(InputError, match="train a run from them"):
        dvfe.load(f"pretrained:{name}", devices=1).evaluate()


def test_a_flow_is_moved_to_another_state_by_the_change_in_the_model_energy(one_replica):
    source, system = System(n=4, rs=1.2, temperature=5000), System(n=4, rs=1.5, temperature=8000)
    form = Architecture(flow_depth=1, proton_base="uniform")
    trained, model = DensityMatrix(source, form), DensityMatrix(system, form)
    vector = np.random.default_rng(0).normal(0, 0.05, len(model.density.flow.vector()))
    walkers = Walkers.fresh(system, 64, 2, seed=0)
    sampler = Sampler(model, one_replica)
    ours = from_host(sampler, inherited_energy(sampler, {"flow": vector}, source))(
        {}, walkers.protons
    )
    there = tf.constant(walkers.protons * 1.2 / 1.5)
    learned = -source.kt * trained.density.log_prob(tf.constant(vector), there)
    change = screened_coulomb_energy(tf.constant(walkers.protons), system)
    change -= screened_coulomb_energy(there, source)
    assert np.std(learned) > 1e-4
    assert np.std(ours - learned - change) < 1e-12
