"""Times each kernel and the training step or, with --commands, the wait for an answer.

With --scan it times the making of a table. With --lookups it times the shipped one, and needs no
TensorFlow. --replicas measures how a step divides, and --export writes one for tools/replay.

Run it on an idle machine. The networks are the default ones; --ansatz=paper gives the paper's. The
kernels' batch shrinks from 64 x 8 walkers at N=16 to 4 x 4 at N=128 unless it is given. Each size
runs in its own process, so its peak memory is its own. The flags of bin/train describe another run.
"""

import concurrent.futures
import json
import math
import multiprocessing
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from dvfe.benchmark.commands import TARGET_GPA, TARGET_RY, time_commands
from dvfe.benchmark.lookups import lookups_table, time_lookups
from dvfe.benchmark.scaling import COLUMNS, replica_shares
from dvfe.cli.command import run_command
from dvfe.config.benchmark import Timing
from dvfe.config.flagfiles import FlagSet
from dvfe.config.training import TRAIN_GROUPS, Config
from dvfe.devices.startup import load_tensorflow
from dvfe.errors import InputError
from dvfe.io.console import Console
from dvfe.storage.checkpoints import read_run_or_model
from dvfe.storage.snapshot import Snapshot

_HEADER = "  kernel                      ms  per      of matmul rate  compile (s)  peak (GB)"
_UNKNOWN = "unknown after one round: raise --minutes"
_WAITS = {
    "first_launch_seconds": "first launch, to its first step (s)",
    "second_launch_seconds": "second launch (s)",
    "evaluation_seconds": "the evaluation as it ran (s)",
    "free_energy_seconds": f"evaluation to ±{TARGET_RY} Ry (s)",
    "pressure_seconds": f"evaluation to ±{TARGET_GPA:g} GPa (s)",
    "peak_gb": "peak memory (GB)",
}
_OF_SCANS = {
    "states": "states",
    "first_state_seconds": "to the end of the first (s)",
    "state_seconds": "each further one (s)",
    "table_seconds": "scaled to 60 states (s)",
    "free_energy_ry": "median error of f (Ry)",
    "entropy_kb": "of s (k_B)",
    "pressure_gpa": "of P, as a share",
    "fit_free_energy_ry": "after the fit, of f (Ry)",
    "fit_entropy_kb": "of s (k_B)",
    "fit_pressure_gpa": "of P, as a share",
}
_CHECKOUT = Path(__file__).resolve().parents[2]


def _benchmark(flags: Mapping[str, Any]) -> None:
    timing, console, snapshot = Timing.from_flags(flags), Console(), None
    if timing.json and (Path(timing.json).exists() or not Path(timing.json).parent.is_dir()):
        raise InputError(f"--json={timing.json} must be a new file in a folder that exists.")
    if timing.lookups or timing.scan:
        report = (_of_lookups if timing.lookups else _of_scans)(timing, console)
        if timing.json:
            Path(timing.json).write_text(json.dumps(report, indent=2) + "\n")
        return
    if timing.export or timing.replayed:
        _exchange_step(flags, timing, console)
        return
    sizes = str(flags["n"]) if "n" in flags and "sizes" not in flags else timing.sizes
    systems = [{"n": int(n)} for n in sizes.split(",")]
    if timing.model:
        snapshot = read_run_or_model(Path(timing.model), console.warn)
        if not snapshot.motion.has_density:
            raise InputError(f"{timing.model} has fixed protons: time a model that has a flow.")
        systems = [snapshot.system.as_flags() | snapshot.architecture.as_flags()]
    configs = [Config.from_flags({**_defaults(s["n"], flags), **flags, **s}) for s in systems]
    reports = []
    for config in configs:
        if timing.commands or timing.against:
            reports.append(_of_commands(config.system.n, timing, console))
        elif timing.replicas:
            reports.append(_of_replicas(config, timing, console))
        else:
            context = multiprocessing.get_context("spawn")
            with concurrent.futures.ProcessPoolExecutor(1, context) as process:
                reports.append(process.submit(_in_own_process, config, timing, snapshot).result())
            console.say(_table(reports[-1]))
        if timing.json:
            Path(timing.json).write_text(json.dumps(reports, indent=2) + "\n")


def _exchange_step(flags: Mapping[str, Any], timing: Timing, console: Console) -> None:
    os.environ["CUDA_VISIBLE_DEVICES"] = "-1"  # a replay is checked against the CPU
    load_tensorflow()
    from dvfe.benchmark.export import export_step, take_replay

    if timing.export:
        export_step(flags, Path(timing.export), console)
    else:
        take_replay(Path(timing.replayed), console)


def _of_replicas(config: Config, timing: Timing, console: Console) -> dict[str, Any]:
    counts = [int(x) for x in timing.replicas.split(",")]
    config = config.for_replicas(math.lcm(*counts))
    shares = {count: replica_shares(config, count) for count in counts}
    batch = f"{config.batch.walkers} x {config.batch.electron_walkers} walkers"
    console.say(
        f"{f'N={config.system.n}, {batch}, each of':<40}{''.join(f'{x:10}' for x in counts)}"
    )
    for name, label in COLUMNS.items():
        console.say(f"  {label:<38}{''.join(f'{x[name]:10.5g}' for x in shares.values())}")
    return {"n": config.system.n, "replicas": shares}


def _of_lookups(timing: Timing, console: Console) -> dict[str, Any]:
    console.say(lookups_table(report := time_lookups(timing.states)))
    return report


def _of_scans(timing: Timing, console: Console) -> dict[str, Any]:
    from dvfe.benchmark.scans import time_scan

    report = {}
    for side, checkout in (("scan", _CHECKOUT), ("against", timing.against)):
        if checkout:
            console.say(str(checkout))
            report[side] = time_scan(Path(checkout).resolve(), timing)
            for key, x in report[side].items():
                console.say(f"  {_OF_SCANS[key]:<38}{x:10.4g}")
    return report


def _of_commands(n: int, timing: Timing, console: Console) -> dict[str, Any]:
    checkouts = {"commands": (_CHECKOUT, list[str]())}
    if timing.against:
        start = [f"--init_from={timing.against_start}"] * bool(timing.against_start)
        checkouts["against"] = Path(timing.against).resolve(), start
    report: dict[str, Any] = {"n": n}
    for side, (checkout, flags) in checkouts.items():
        console.say(f"N={n}, {checkout}")
        report[side] = time_commands(checkout, n, timing, flags)
        for key, x in report[side].items():
            console.say(f"  {_WAITS[key]:<38}{_UNKNOWN if x is None else format(x, '10.1f')}")
    return report


def _defaults(n: int, flags: Mapping[str, Any]) -> dict[str, Any]:
    walkers, batch = (64, 8) if n <= 16 else (16, 8) if n <= 54 else (4, 4)
    paper = (
        dict(proton_base="uniform", flow_pair_blocks=0) if flags.get("ansatz") == "paper" else {}
    )
    return dict(paper, twists=1, walkers=walkers, electron_walkers=batch)


def _in_own_process(config: Config, timing: Timing, snapshot: Snapshot | None) -> dict[str, Any]:
    load_tensorflow()
    from dvfe.benchmark.kernels import benchmark
    from dvfe.devices.cluster import connect, reserve_gpus

    reserve_gpus(config.hardware)
    return benchmark(config, timing, connect(config.hardware), snapshot)


def _table(report: Mapping[str, Any]) -> str:
    rates = ", ".join(f"{rate:.0f} in {kind}" for kind, rate in report["matmul_gflops"].items())
    batch = f"{report['walkers']} x {report['electron_walkers']} walkers"
    lines = [f"N={report['n']}, {batch}; matmul GFLOP/s: {rates}", _HEADER]
    for name, entry in report["kernels"].items():
        share = f"{entry['matmul_share']:.0%}" if "matmul_share" in entry else ""
        compiled = "" if entry["compile_seconds"] is None else f"{entry['compile_seconds']:.1f}"
        lines.append(
            f"  {name:<20}{entry['ms']:>10.3f}  {entry['per']:<8}{share:>15}{compiled:>13}"
            f"{entry['peak_gb']:>11.1f}"
        )
    return "\n".join(lines)


def main(arguments: Sequence[str] | None = None) -> int:
    flag_set = FlagSet(Timing, *TRAIN_GROUPS)
    return run_command(__doc__, flag_set, _benchmark, arguments)


if __name__ == "__main__":
    raise SystemExit(main())
