import numpy as np
import pytest

import dvfe
from dvfe.physics.system import mass_density
from dvfe.substance.species import GROUND_STATE_RY
from tools.shocks.points import LIQUID_G_CM3, shocked


def row_at(eos, rs, kelvin, rise=0.0):
    state = eos.at(density=mass_density(rs, "deuterium"), temperature=kelvin, isotope="D")
    row = {"rs": rs, "temperature_k": kelvin}
    for name, shift, error in (("energy_ry", rise, 0.001), ("pressure_gpa", 0, 0)):
        row |= {f"bulk_{name}": float(state[name].value) + shift, f"bulk_{name}_err": error}
        row[f"bulk_{name}_sys"] = 3 * error
    return row


@pytest.mark.parametrize(("rs", "kelvin"), [(2.1, 3400), (1.95, 9000), (1.9, 40000)])
def test_a_state_off_the_hugoniot_leads_to_the_tables_own_from_a_colder_start(rs, kelvin):
    """A state whose e is higher is that of a table whose liquid lies as much lower."""
    eos, rise = dvfe.eos(), 0.002
    point = shocked(eos, row_at(eos, rs, kelvin, rise))
    starts = GROUND_STATE_RY["deuterium"] - rise + np.array([0, 0.001])
    compression = eos.hugoniot(
        density=LIQUID_G_CM3, energy=starts, pressure=0, to=point.pressure, isotope="D"
    )["compression"].value
    assert point.compression == pytest.approx(compression[0], abs=1e-3)
    assert point.error == pytest.approx(np.ptp(compression), rel=0.05)
    assert point.systematic == pytest.approx(3 * point.error)
