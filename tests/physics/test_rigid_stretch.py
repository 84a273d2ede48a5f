import numpy as np
import pytest

from dvfe.physics.rigid_stretch import electron_shifts, nuclear_shifts

STEP = 1e-5


def divergence(field, x):
    """Of each sample, by central differences in every coordinate of its last two axes."""
    steps = STEP * np.eye(x.shape[-2] * 3).reshape(-1, *x.shape[-2:])
    return sum(np.sum(np.asarray(field(x + h) - field(x - h)) * h, (-2, -1)) for h in steps) / (
        2 * STEP**2
    )


@pytest.mark.parametrize("box", [4.0, 9.0])
def test_the_divergences_are_those_of_the_fields(box):
    random = np.random.default_rng(0)
    nuclei, electrons = random.uniform(0, box, (5, 8, 3)), random.uniform(0, box, (5, 8, 3))
    expected = divergence(lambda x: nuclear_shifts(x, box).field, nuclei)
    np.testing.assert_allclose(nuclear_shifts(nuclei, box).divergence, expected, atol=1e-6)
    expected = divergence(lambda x: electron_shifts(x, nuclei, box).field, electrons)
    shifts = electron_shifts(electrons, nuclei, box)
    np.testing.assert_allclose(shifts.divergence, expected, atol=1e-3)


def test_the_electrons_map_covers_the_cell_once():
    """A field with a step, as where an image changes, would have a divergence with a mean."""
    box, nuclei = 5.0, np.array([[[0.3, 0.1, 0.2], [1.2, 0.9, 0.8], [3.1, 2.7, 4.0]]])
    axis = (np.arange(40) + 0.5) * box / 40
    grid = np.reshape(np.meshgrid(axis, axis, axis), (3, -1)).T[:, None]
    divergences = electron_shifts(grid, nuclei.repeat(len(grid), 0), box).divergence.numpy()
    assert abs(divergences.mean()) < 0.002 * divergences.std()


def test_a_molecule_keeps_its_size_and_counts_as_one_particle():
    nuclei = np.array([[[0.3, 0.1, 0.2], [1.2, 0.9, 0.8]]]) + 7
    electrons = nuclei + np.random.default_rng(0).normal(0, 0.5, (9, 2, 3))
    shifts, centre = nuclear_shifts(nuclei, 40.0), nuclei.mean(axis=1)
    np.testing.assert_allclose(nuclei + shifts.field - centre, 0, atol=1e-12)
    assert 3 * 2 + shifts.divergence.numpy() == pytest.approx(3)
    moved = electrons + electron_shifts(electrons, nuclei.repeat(9, 0), 40.0).field
    np.testing.assert_allclose(moved - centre, 0, atol=1e-3)
