"""The comparisons with measurements and first-principles simulations, as one short table."""

from collections.abc import Iterator, Mapping

import numpy as np

from dvfe.substance.derivatives import DENSITY, PRESSURE
from tools.validation.references import ENERGY, ENTROPY, Comparison

# Each row's words, its key, and its sources as `compare` names them, with {} for the fluid.
_ROWS = (
    ("JANAF: s at 1 bar", ENTROPY, "JANAF {}", "H D He"),
    ("CoolProp: ρ up to 1 GPa", DENSITY, "CoolProp {}", "H D He"),
    ("FPEOS: P above 60,000 K", PRESSURE, "FPEOS {}, hot", "H He"),
    ("FPEOS: P below that", PRESSURE, "FPEOS {}, warm", "H He"),
    ("FPEOS: e below that", ENERGY, "FPEOS {}, warm", "H He"),
    ("FPEOS: compression in a shock", "compression", "FPEOS Hugoniot {}", "H He"),
    ("Tenti et al.: P", PRESSURE, "Tenti {}", "D"),
    ("Tenti et al.: e", ENERGY, "Tenti {}", "D"),
    ("CEIMC: P", PRESSURE, "CEIMC {}", "H"),
    ("Militzer and Hubbard: P", PRESSURE, "MH13 {}", "mixture"),
    ("Militzer and Hubbard: s", ENTROPY, "MH13 {}", "mixture"),
)
_UNITS = {ENERGY: " Ry", ENTROPY: " k_B"}


def summary_lines(found: Mapping[tuple[str, str], Comparison]) -> Iterator[str]:
    """A Markdown table, in which a cell has one figure for each fluid of its row."""
    yield "| Source | Fluid | Rms difference | Largest | Within two errors |\n" + "|---" * 5 + "|"
    for words, key, source, fluids in _ROWS:
        every = [found[source.format(fluid), key] for fluid in fluids.split()]
        scale, unit = (1, _UNITS[key]) if key in _UNITS else (100, "%")
        misses = [scale * np.abs(x.miss) for x in every]
        cells = (
            words,
            ", ".join(fluids.split()),
            ", ".join(f"{np.sqrt(np.mean(x**2)):.2g}" for x in misses) + unit,
            ", ".join(f"{np.max(x, initial=0):.2g}" for x in misses) + unit,
            ", ".join(f"{100 * x.share_within(2):.0f}" for x in every) + "%",
        )
        yield f"| {' | '.join(cells)} |"
