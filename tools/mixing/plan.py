"""The flags of `tools/mix_helium`: which cells it runs, and at which states."""

import dataclasses

from dvfe.config.flagfiles import number_list
from dvfe.errors import InputError
from dvfe.settings import Settings, setting
from tools.validation.location import reference_setting

_LEAST_CELLS = 6  # the two pure fluids, and enough mixtures to test a fit of their Gibbs energy


@dataclasses.dataclass(frozen=True)
class Plan(Settings):
    """All cells have as many electrons as the last, so that they have like errors."""

    workdir: str = setting("runs/mixing", "The folder of the scans. Processes may share it.")
    pressure: str = setting("", "That of each state in GPa, separated by commas.")
    temperature: str = setting("", "Likewise, in kelvin.")
    cells: str = setting("", "The atoms of helium in each cell, from 0 up to a cell of it alone.")
    rs: str = setting("", "An rs near each state, for each cell. Semicolons separate the cells.")
    n_helium: str = setting("", "Run only these of the cells.")
    reference: str = reference_setting()

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all((self.pressure, self.temperature, self.cells, self.rs)):
            raise InputError(
                "give --pressure, --temperature, --cells and --rs, as "
                "--flagfile=flags/table_mixtures.flags does."
            )
        cells = number_list("cells", self.cells)
        if len(cells) < _LEAST_CELLS or cells[0] or cells != sorted({round(x) for x in cells}):
            raise InputError(
                f"--cells={self.cells} needs {_LEAST_CELLS} or more whole numbers, rising from 0."
            )
        lists = self.pressure, self.temperature, *self.rs.split(";")
        if len(lists) != 2 + len(cells) or len({x.count(",") for x in lists}) > 1:
            raise InputError(
                "--rs needs one list for each of --cells, and those lists, --pressure and "
                "--temperature need one value for each state."
            )
        if set(self.chosen) - set(cells):
            raise InputError(f"--n_helium={self.n_helium}: choose from {self.cells}.")

    @property
    def conditions(self) -> list[tuple[float, float]]:
        """Each state's P in GPa and T in kelvin."""
        gpa, kelvin = (number_list(x, getattr(self, x)) for x in ("pressure", "temperature"))
        return list(zip(gpa, kelvin, strict=True))

    @property
    def radii(self) -> dict[int, list[float]]:
        """By a cell's atoms of helium, its rs at each state."""
        cells = zip(number_list("cells", self.cells), self.rs.split(";"), strict=True)
        return {int(helium): number_list("rs", part) for helium, part in cells}

    @property
    def electrons(self) -> int:
        return 2 * max(self.radii)

    @property
    def chosen(self) -> list[float]:
        """The cells that this process runs."""
        return number_list("n_helium", self.n_helium or self.cells)
