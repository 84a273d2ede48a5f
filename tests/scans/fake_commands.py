"""Stands in for the train and evaluate commands of a scan, without TensorFlow.

Each call is logged to $FAKE_LOG. $FAKE_FAULT, as `command:point:how`, makes one of them fail.
"""

import json
import os
import resource
import shutil
import signal
import sys
import time
from pathlib import Path

from dvfe.io.children import serve


def run(command, arguments):
    flags = dict(argument[2:].split("=", 1) for argument in arguments)
    folder = Path(flags.get("workdir") or flags["output"])
    with open(os.environ["FAKE_LOG"], "a") as log:
        print(
            json.dumps(
                {"command": command, "point": folder.parent.name, "process": os.getpid(), **flags}
            ),
            file=log,
        )

    where, _, how = os.environ.get("FAKE_FAULT", "").rpartition(":")
    if where == f"{command}:{folder.parent.name}":
        if how == "kill":
            os.kill(os.getpid(), signal.SIGKILL)
        if how == "stop_the_scan":
            os.kill(os.getppid(), signal.SIGTERM)
            time.sleep(60)
        if how == "wait":
            deadline = time.monotonic() + 60
            while len([*folder.parents[1].glob("rs*/point.json")]) < 5:
                assert time.monotonic() < deadline
                time.sleep(0.05)
        elif how == "grow":
            b"x" * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1500)
        else:
            sys.exit("error: training diverged.")

    if command == "train":
        shutil.copytree(os.environ["FAKE_MODEL"], folder / "saved_model", dirs_exist_ok=True)
        (folder / ".dvfe-run").touch()
        (folder / "saved_model" / "flags.json").write_text(json.dumps(flags))
    else:
        trained = json.loads(Path(flags["model"], "flags.json").read_text()) | flags
        rs, kelvin = float(trained["rs"]), float(trained["temperature"])
        values = {
            "free_energy_ry": -rs,
            "energy_ry": rs,
            "entropy_kb": kelvin,
            "pressure_gpa": 1 / rs,
        }
        results = {name: {"value": value, "error": 0.25} for name, value in values.items()}
        system = {"n": 4, "twists": 2, "rs": rs, "temperature": kelvin, "fixed_protons": False}
        system["isotope"] = flags["isotope"]
        results |= {"system": system, "settings": {"step": int(trained["steps"])}, "warnings": []}
        folder.mkdir(exist_ok=True)
        (folder / "results.json").write_text(json.dumps({"format_version": 1, **results}))
    return 0


sys.exit(serve(run))
