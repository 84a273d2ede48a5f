"""The state of the Markov chains: W proton walkers, each with B electron walkers."""

import dataclasses
from typing import ClassVar, Self

import numpy as np

from dvfe.physics.system import System
from dvfe.physics.twists import monkhorst_pack
from dvfe.sampling.pairing import starting_hosts


@dataclasses.dataclass(frozen=True)
class Walkers:
    """Positions and widths are in bohr.

    On the host they are NumPy's arrays. In a program they are tensors, and the `ROWS` are those of
    one replica.

    Attributes:
        protons: `[W, N, 3]`.
        electrons: `[W, B, E, 3]`, for E electrons.
        twists: `[W, 3]`. Walker w has point w modulo t³ of the mesh.
        seed, draws: the whole random state. Each use takes the stream (seed, draws), and counts up.
        occupations: of each spin's orbitals, `[W, 2, K]`; None unless thermal electrons have them.
    """

    ROWS: ClassVar = ("protons", "electrons", "twists", "occupations")

    protons: np.ndarray
    electrons: np.ndarray
    twists: np.ndarray
    proton_width: float
    electron_width: float
    seed: int
    draws: int = 0
    occupations: np.ndarray | None = None

    @classmethod
    def fresh(
        cls, system: System, count: int, batch: int, seed: int, protons: np.ndarray | None = None
    ) -> Self:
        """Uniform protons, or copies of fixed `protons` `[N, 3]`, with an electron near each."""
        random = np.random.default_rng([seed, 0])
        shape = (count, system.n, 3)
        if protons is None:
            protons = random.uniform(0, system.box, shape)
        protons, electrons = np.broadcast_to(protons, shape).copy(), np.empty((count, batch, 0))
        walkers = cls(
            protons, electrons, twist_mesh(system.twists, count), *starting_widths(system), seed, 1
        )
        return walkers.on_protons(protons, system, random)

    def on_protons(self, protons: np.ndarray, system: System, random: np.random.Generator) -> Self:
        """With these protons `[W, N, 3]`, each in a neutral atom."""
        count, batch = self.electrons.shape[:2]
        hosts = starting_hosts(protons, system, batch, random)
        electrons = protons[np.arange(count)[:, None, None], hosts]
        electrons += min(0.5 * system.rs, 1.0) * random.standard_normal(electrons.shape)
        return dataclasses.replace(self, protons=protons, electrons=electrons % system.box)

    def next_use(self) -> tuple[tuple[int, int], Self]:
        """The seed and the number of a program's next `Stream`, and the walkers that count it."""
        return (self.seed, self.draws), dataclasses.replace(self, draws=self.draws + 1)

    def generator(self) -> tuple[np.random.Generator, Self]:
        """The host's next random stream, and the walkers with it used up."""
        use, walkers = self.next_use()
        return np.random.default_rng(use), walkers

    def samples(self) -> list[np.ndarray]:
        """Protons, electrons and twists, with a row for each of the W·B samples."""
        batch = self.electrons.shape[1]
        electrons = self.electrons.reshape(-1, *self.electrons.shape[2:])
        return [self.protons.repeat(batch, axis=0), electrons, self.twists.repeat(batch, axis=0)]

    def chosen(self, indices: np.ndarray) -> Self:
        """Those proton walkers alone."""
        rows = {name: getattr(self, name)[indices] for name in ("protons", "electrons", "twists")}
        occupations = None if self.occupations is None else self.occupations[indices]
        return dataclasses.replace(self, **rows, occupations=occupations)

    def fits(self, twists: int, count: int, batch: int) -> bool:
        same_shape = self.electrons.shape[:2] == (count, batch)
        return same_shape and np.allclose(self.twists, twist_mesh(twists, count))

    def resized(self, twists: int, count: int, batch: int) -> Self:
        """Walkers for another mesh or batch. They need thermalising before they count.

        Each takes the least used old walker, of its own twist if possible. Copies part at their
        first move, since every chain has its own noise.
        """
        mesh = twist_mesh(twists, count)
        uses, sources = np.zeros(len(self.protons)), []
        for twist in mesh:
            sources.append(np.argmin(2 * uses + np.any(np.abs(self.twists - twist) > 1e-9, axis=1)))
            uses[sources[-1]] += 1
        kept = self.chosen(np.array(sources))
        electrons = kept.electrons[:, np.arange(batch) % self.electrons.shape[1]]
        return dataclasses.replace(kept, electrons=electrons, twists=mesh)

    def scaled(self, factor: float) -> Self:
        """The same configurations in a cell `factor` times as wide."""
        lengths = ("protons", "electrons", "proton_width", "electron_width")
        return dataclasses.replace(self, **{name: getattr(self, name) * factor for name in lengths})


def starting_widths(system: System) -> tuple[float, float]:
    """First guesses of the proton and the electron width, in bohr."""
    return 0.08 * system.rs, 0.2 * min(system.rs, 2.0)


def twist_mesh(twists: int, count: int) -> np.ndarray:
    """Those of `count` walkers, `[W, 3]`."""
    return monkhorst_pack(twists)[np.arange(count) % twists**3]
