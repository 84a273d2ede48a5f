"""What a command tells the user: messages, progress and tables."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping

from tqdm import tqdm

from dvfe.physics.statistics import Estimate

_SECONDS_BETWEEN_LINES = 10
_LONGEST_SILENCE_SECONDS = 20.0
_SYMBOLS = {"free_energy_ry": "f", "energy_ry": "e", "entropy_kb": "s", "pressure_gpa": "P"}
_ROWS = {
    "free_energy_ry": ("free energy f", "Ry/atom"),
    "energy_ry": ("energy e", "Ry/atom"),
    "entropy_kb": ("entropy s", "kB/atom"),
    "electron_entropy_kb": ("  that of the electrons", "kB/atom"),
    "overlap_entropy_kb": ("  their loss to overlaps", "kB/atom"),
    "pressure_gpa": ("pressure P", "GPa"),
    "virial_pressure_gpa": ("  by the virial", "GPa"),
    "pressure_derivative_gpa": ("  by -dE/dV", "GPa"),
    "energy_ha": ("energy e", "Ha/atom"),
    "kinetic_ry": ("electron kinetic energy", "Ry/atom"),
    "potential_ry": ("potential energy", "Ry/atom"),
    "v_pp_ry": ("  proton-proton", "Ry/atom"),
    "v_ep_ry": ("  electron-proton", "Ry/atom"),
    "v_ee_ry": ("  electron-electron", "Ry/atom"),
    "variance_ry2": ("local energy variance", "Ry^2/cell"),
    "molecular_fraction": ("protons in molecules", ""),
    "sign": ("mean sign of the flow", ""),
    "free_energy_corrected_ry": ("f corrected for folds", "Ry/atom"),
    "entropy_corrected_kb": ("s corrected for folds", "kB/atom"),
    "density_g_cm3": ("mass density", "g/cm^3"),
}


class Console:
    """Prints unless `quiet`, as every worker but the chief is."""

    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._phase, self._last_shown = "starting", time.monotonic()

    def begin(self, phase: str) -> None:
        """Announces long work, such as "preparing the kernels"."""
        self._phase = phase
        self.say(f"{phase[0].upper()}{phase[1:]}.")

    @contextlib.contextmanager
    def never_silent(self) -> Iterator[None]:
        """Names the present phase again whenever nothing has been shown for a while."""
        done, started = threading.Event(), time.monotonic()

        def watch() -> None:
            with contextlib.suppress(OSError):  # the work itself will meet a closed pipe too
                while not done.wait(_LONGEST_SILENCE_SECONDS / 20):
                    if (now := time.monotonic()) - self._last_shown >= _LONGEST_SILENCE_SECONDS:
                        self.say(f"Still {self._phase} ({tqdm.format_interval(now - started)}).")

        thread = threading.Thread(target=watch, daemon=True)
        thread.start()
        try:
            yield
        finally:
            done.set()
            thread.join()

    def say(self, text: str) -> None:
        self._last_shown = time.monotonic()
        if not self.quiet:
            tqdm.write(printable(text, keep="\n"), sys.stdout)
            sys.stdout.flush()

    def warn(self, text: str) -> None:
        if not self.quiet:
            tqdm.write(f"warning: {printable(text)}", sys.stderr)

    @contextlib.contextmanager
    def progress(self, label: str, done: int, total: int | None) -> Iterator[Callable[..., None]]:
        """Yields `show(count, text, seconds_left=None)`: a bar on a terminal, else plain lines."""
        on_terminal = sys.stdout.isatty() and not self.quiet
        first: tuple[float, int] | None = None
        printed, self._phase = -float("inf"), f"at {label} {done + 1}"
        bar = tqdm(
            total=total,
            initial=done,
            file=sys.stdout,
            disable=not on_terminal,
            dynamic_ncols=True,
            bar_format="{desc} |{bar}|" if total else "{desc}",
        )

        def show(count: int, text: str = "", seconds_left: float | None = None) -> None:
            nonlocal first, printed
            now, self._phase = time.monotonic(), f"at {label} {count + 1}"
            first = first or (now, count)  # the first count includes compilation
            limits = [] if seconds_left is None else [max(0.0, seconds_left)]
            if total and count > first[1]:
                limits.append((total - count) * (now - first[0]) / (count - first[1]))
            parts = [f"{label} {count}" + (f"/{total}" if total else ""), text]
            parts += [f"{tqdm.format_interval(min(limits))} left"] if limits else []
            line = " ".join(part for part in parts if part)
            if on_terminal:
                bar.n, self._last_shown = count, now
                bar.set_description_str(line)
            elif count == total or now - printed >= _SECONDS_BETWEEN_LINES:
                printed = now
                self.say(line)

        with bar:
            yield show


def printable(text: str, keep: str = "") -> str:
    """Escapes control characters, which a path or a value could otherwise send to the terminal."""
    return "".join(c if c.isprintable() or c in keep else repr(c)[1:-1] for c in text)


def summary_line(estimates: Mapping[str, Estimate]) -> str:
    """f, e, s and P, in Ry, k_B and GPa."""
    return " ".join(
        f"{symbol}={estimates[name]}" for name, symbol in _SYMBOLS.items() if name in estimates
    )


def table(estimates: Mapping[str, Estimate]) -> str:
    return "\n".join(
        f"  {label:<26}{estimates[name]!s:>16}  {unit}".rstrip()
        for name, (label, unit) in _ROWS.items()
        if name in estimates
    )
