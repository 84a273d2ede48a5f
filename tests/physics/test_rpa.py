import numpy as np

from dvfe.physics import rpa


def test_the_rpa_has_katos_cusps_and_the_plasmon():
    """-u(r) → c·r has the transform u = 8πc/q⁴, and at long range u = 4π/(ω_p q²)."""
    rs, q = 1.4, np.array([1e-4, 300.0])
    per_electron = rpa.jastrow_per_electron(q / rpa.fermi_wave_number(rs), rs)
    electrons, protons = np.array(per_electron) * 4 * np.pi / 3 * rs**3
    plasmon = 4 * np.pi / (np.sqrt(3 / rs**3) * q[0] ** 2)
    np.testing.assert_allclose(electrons, [plasmon, 4 * np.pi / q[1] ** 4], rtol=1e-3)
    np.testing.assert_allclose(protons, [-plasmon, -8 * np.pi / q[1] ** 4], rtol=1e-3)
