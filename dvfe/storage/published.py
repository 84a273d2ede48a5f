"""Reads the checkpoints released by Xie et al. (github.com/fermiflow/hydrogen), without JAX."""

import io
import pickle
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from dvfe.config.architecture import Architecture
from dvfe.config.motion import MotionKind
from dvfe.errors import InputError
from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.walkers import Walkers, starting_widths
from dvfe.storage.snapshot import Snapshot
from dvfe.storage.training_state import Health, unknown_baselines

# The order of the 57 integer vectors in the released models, with digits 0..4 for -2..2. It came
# from an unstable sort, so it cannot be recomputed, and another order gives wrong energies.
_PLANE_WAVES = """
    222 232 221 322 122 212 223 332 213 211 312 132 321 123 121 112 323 233 231
    313 331 311 333 133 131 113 111 202 022 242 220 224 422 201 324 423 320 032
    214 302 421 102 243 241 124 234 230 142 203 120 023 432 210 342 412 021 012
"""
_FOLDER_NAME = re.compile(r"n_(\d+)_dim_3_t_(\d+)_rs_(\d+\.?\d*)_T_(\d+\.?\d*)(?:_|$)")
_HEADS = {
    "flow": {"shift": "linear"},
    "wavefunction": {
        "backflow": "linear",
        "chi": "linear_1",
        "occupation_hidden": "mlp/~/linear_0",
        "occupation_last": "mlp/~/linear_1",
    },
}


class _ArrayUnpickler(pickle.Unpickler):
    """Builds plain containers and NumPy arrays. Any other global is refused, never imported."""

    def find_class(self, module: str, name: str) -> Any:
        reconstruct = np.zeros(0).__reduce__()[0]
        allowed = {
            ("numpy", "ndarray"): np.ndarray,
            ("numpy", "dtype"): _plain_dtype,
            ("numpy.core.multiarray", "_reconstruct"): reconstruct,
            ("numpy._core.multiarray", "_reconstruct"): reconstruct,
            ("jax._src.array", "_reconstruct_array"): _jax_array,
            ("jax._src.device_array", "reconstruct_device_array"): _jax_array,
        }
        if (module, name) not in allowed:
            raise pickle.UnpicklingError(f"it asks for {module}.{name}, which is not allowed")
        return allowed[module, name]


def _plain_dtype(*arguments: Any) -> np.dtype:
    dtype = np.dtype(*arguments)
    if dtype.kind not in "biufc":
        raise pickle.UnpicklingError("it holds an array that is not numeric")
    return dtype


def _jax_array(constructor: Any, arguments: Any, state: Any, _metadata: Any) -> np.ndarray:
    array = constructor(*arguments)
    array.__setstate__(state)
    return array


def read_published(path: Path, flags: Mapping[str, Any]) -> Snapshot:
    """The system comes from `flags`, or else from the name of the checkpoint's folder."""
    try:
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check --checkpoint.") from error
    try:
        return _snapshot(_ArrayUnpickler(io.BytesIO(data)).load(), path, flags)
    except InputError:
        raise
    except Exception as error:  # a broken pickle can raise almost anything
        raise InputError(
            f"{path} is not a whole checkpoint of fermiflow/hydrogen ({type(error).__name__}: "
            f"{error}). Fetch the epoch_*.pkl file again."
        ) from error


def _snapshot(stored: Mapping[str, Any], path: Path, flags: Mapping[str, Any]) -> Snapshot:
    system = _system(path, flags)
    walkers = _walkers(stored, system)
    weights = {
        "flow": _network(stored["params_flow"], "flow"),
        "wavefunction": _network(stored["params_wfn"], "wavefunction"),
    }
    geminal = stored["params_wfn"]["fermi_net"]
    plane_waves = np.array([[int(digit) - 2 for digit in n] for n in _PLANE_WAVES.split()], float)
    count = len(weights["wavefunction"]["occupation_last.bias"]) + 1
    if len(geminal["w"]) != 1 or count != len(plane_waves):
        raise InputError(
            f"{path} has {len(geminal['w'])} determinants and {count} plane waves: only models "
            "with 1 and 57, like the paper's, can be imported."
        )
    weights["wavefunction"] |= {"jastrow.kernel": geminal["u"].T, "pairing.kernel": geminal["w"][0]}
    sizes = {}
    for name, arrays in weights.items():
        sizes[f"{name}_depth"] = sum(key.startswith("particle") for key in arrays) // 2
        sizes[f"{name}_width"] = len(arrays["particle_0.bias"])
        sizes[f"{name}_pair_width"] = len(arrays.get("pair_0.bias", [0]))
    harmonics = len(weights["flow"]["particle_0.kernel"]) // 6
    form = dict(ansatz="paper", flow_pair_blocks=0, harmonics=harmonics, plane_waves=count)
    form["proton_base"] = "uniform"
    directions = {n: {k: np.zeros_like(v) for k, v in w.items()} for n, w in weights.items()}
    baselines = unknown_baselines(walkers)
    architecture = Architecture.from_flags({**form, **sizes})
    return Snapshot(
        system,
        architecture,
        MotionKind.UNIFORM,
        None,
        plane_waves,
        weights,
        directions,
        walkers,
        baselines,
        Health(),
        0,
    )


def _system(path: Path, flags: Mapping[str, Any]) -> System:
    named = _FOLDER_NAME.match(path.absolute().parent.name)
    if named:
        n, twists, rs, temperature = named.groups()
        flags = dict(
            n=int(n), twists=int(twists), rs=float(rs), temperature=float(temperature)
        ) | dict(flags)
    if flags.get("n_helium"):
        raise InputError("the published models are of pure hydrogen: leave --n_helium out.")
    missing = [f"--{name}" for name in ("n", "rs", "temperature", "twists") if name not in flags]
    if missing:
        raise InputError(
            f"the folder of {path} is not named n_N_dim_3_t_T_rs_RS_T_KELVIN, so the system is "
            f"not known: give {', '.join(missing)}."
        )
    return System.from_flags(flags)


def _walkers(stored: Mapping[str, Any], system: System) -> Walkers:
    """The authors' lengths are in rs·bohr, and their walkers are grouped by twist."""
    _, _, per_twist, batch, n, _ = stored["x"].shape
    protons = stored["s"].reshape(-1, per_twist, n, 3)
    electrons = stored["x"].reshape(-1, per_twist, batch, n, 3)
    if n != system.n or len(protons) > system.twists**3:
        raise InputError(
            f"the checkpoint has {n} atoms and at least {len(protons)} twists, which does not fit "
            f"--n={system.n} and --twists={system.twists}: correct them."
        )
    twists = np.tile(monkhorst_pack(system.twists)[: len(protons)], (per_twist, 1))
    protons, electrons = (
        np.concatenate(x.swapaxes(0, 1)).astype(float) * system.rs for x in (protons, electrons)
    )
    if not np.isfinite(protons.sum() + electrons.sum()):
        raise ValueError("its walkers are not finite")
    return Walkers(protons, electrons, twists, *starting_widths(system), seed=0)


def _network(modules: Mapping[str, Any], network: str) -> dict[str, np.ndarray]:
    """Renames the arrays. The one-particle layers come first in the authors' numbering."""
    layers = sum(name.startswith("fermi_net/~/linear") for name in modules)
    depth = (layers + 1) // 2
    names = [f"particle_{i}" for i in range(depth)] + [f"pair_{i}" for i in range(depth - 1)]
    sources = {name: f"~/linear_{i}" if i else "~/linear" for i, name in enumerate(names)}
    arrays = {
        f"{name}.{dict(w='kernel', b='bias')[key]}": np.asarray(array, float)
        for name, source in (sources | _HEADS[network]).items()
        for key, array in modules[f"fermi_net/{source}"].items()
    }
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise InputError("the checkpoint's weights are not finite: import an earlier epoch.")
    return arrays
