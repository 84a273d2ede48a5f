"""The large cell and the rings in an evaluation of the default model."""

import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import dvfe
from dvfe.config.motion import MotionKind
from dvfe.evaluation.corrections.nuclear_size.cell_sizes import Cell
from dvfe.evaluation.corrections.quantum.path_integral import PathIntegral
from dvfe.io.state_tables import evaluation_row
from dvfe.physics.composition import NUCLEI
from dvfe.sampling.phases import starts_molecular
from dvfe.storage.chain_record import ChainRecord
from tests.helpers import QUICK

MEASURED = QUICK | dict(large_cell=8, path_integrals=True)


@pytest.fixture(scope="module")
def finished(tiny_model, tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    return folder, tiny_model.evaluate(folder, **MEASURED)


def test_they_change_their_two_corrections_and_nothing_else(tiny_model, finished):
    (folder, measured), plain = finished, tiny_model.evaluate(**QUICK)
    assert measured.results == plain.results
    changed = {k for k, x in measured.corrections.items() if x != plain.corrections[k]}
    assert changed == {"nuclear_size", "nuclear_quantum"}
    assert evaluation_row(folder / "results.json")["large_cell"] == 8
    assert plain.sampling["large_cell"] == 0
    results = json.loads((folder / "results.json").read_text())
    for line in (results["bulk"], *results["corrections"].values()):
        f, e, s, _ = (entry["value"] for entry in line.values())
        assert f == pytest.approx(e - s * 6000 / 157887.5)
    ff, fs, fp, ss, sp, pp = results["covariance"].values()
    assert np.linalg.eigvalsh([[ff, fs, fp], [fs, ss, sp], [fp, sp, pp]]).min() > 0


def test_the_rings_have_the_term_in_h_squared_where_it_holds(tiny_model, monkeypatch):
    """They share its first order by construction. So the test is of the rest, and of e.

    The error of one batch has a long tail, so the rings go on to 0.001 Ry.
    """
    monkeypatch.setattr("dvfe.evaluation.side_chains._SHARE", 0.001)
    rings, formula = (
        tiny_model.evaluate(**QUICK | {"path_integrals": x}).corrections["nuclear_quantum"]
        for x in (True, False)
    )
    for name in ("free_energy_ry", "energy_ry"):
        error = np.hypot(rings[name].error, formula[name].systematic)
        assert abs(rings[name].value - formula[name].value) < 3 * error < 3 * formula[name].value


def test_a_kill_costs_one_piece_and_nothing_is_sampled_twice(
    tiny_model, finished, tmp_path, monkeypatch
):
    def kill(*_):
        raise SystemExit

    with monkeypatch.context() as patch:
        patch.setattr(Cell, "with_ladders", kill)
        with pytest.raises(SystemExit):
            tiny_model.evaluate(tmp_path, **MEASURED)
    monkeypatch.delattr(PathIntegral, "with_batch")
    monkeypatch.delattr(Cell, "settled")
    resumed = tiny_model.evaluate(tmp_path, **MEASURED)
    for name, (value, *errors) in finished[1].bulk.items():
        assert abs(resumed.bulk[name].value - value) < 4 * errors[0]
    monkeypatch.delattr(Cell, "with_ladders")
    assert tiny_model.evaluate(tmp_path, **MEASURED).bulk == resumed.bulk


def test_stored_rings_serve_deuterium_and_survive_a_run_without_them(
    tiny_model, finished, tmp_path, monkeypatch
):
    """So few rings give the isotopes' ratio only to 4%. These stored ones have G = x - 0.3 x²."""
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    (file,) = (folder / "chains").glob("*.npz")
    record = ChainRecord.from_bytes(file.read_bytes(), file, MotionKind.LEARNED)
    virial = record.rings["virial"]
    x = np.resize((np.polynomial.legendre.leggauss(4)[0] + 1) / 2, virial.shape)
    file.write_bytes(replace(record, rings=record.rings | {"virial": x - 0.6 * x**2}).to_bytes())
    monkeypatch.delattr(PathIntegral, "with_batch")
    assert tiny_model.evaluate(folder, **QUICK).sampling["large_cell"] == 0
    light, heavy = (
        tiny_model.evaluate(folder, isotope=name, **MEASURED).corrections["nuclear_quantum"]
        for name in ("hydrogen", "deuterium")
    )
    x = NUCLEI["hydrogen"].mass / NUCLEI["deuterium"].mass
    ratio = heavy["free_energy_ry"].value / light["free_energy_ry"].value
    assert ratio == pytest.approx((x - 0.3 * x**2) / 0.7, rel=1e-6)


def test_a_large_cell_whose_two_starts_stay_apart_settles_again_and_then_warns(
    tiny_model, monkeypatch
):
    def stuck(*arguments):
        nuclei, row = measured(*arguments)
        return nuclei, row | {
            "molecules": starts_molecular(len(row["slope"])) + 1e-3 * row["slope"]
        }

    restarts, resettled, measured = [], Cell.resettled, Cell._measured
    monkeypatch.setattr(Cell, "_measured", stuck)
    monkeypatch.setattr("dvfe.evaluation.corrections.nuclear_size.cell_sizes._RESETTLING", 1)
    monkeypatch.setattr(Cell, "resettled", lambda *x: restarts.append(x) or resettled(*x))
    evaluation = tiny_model.evaluate(**QUICK | dict(large_cell=8))
    assert len(restarts) == 4
    assert any("in the large cell, the two phases disagree" in x for x in evaluation.warnings)


def test_another_large_cell_keeps_the_first_and_its_results(
    tiny_model, finished, tmp_path, monkeypatch
):
    """The stored cell poses as one of 6 atoms, so that no other size need be compiled."""
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    (file,), results = (folder / "chains").glob("*.npz"), folder / "results.json"
    record = ChainRecord.from_bytes(file.read_bytes(), file, MotionKind.LEARNED)
    six = record.large_cell | {"positions": record.large_cell["positions"][:, :6]}
    eight = {f"8/{name}": x for name, x in record.large_cell.items()}
    file.write_bytes(replace(record, large_cell=six, other_cells=eight).to_bytes())
    results.write_text(before := results.read_text().replace('"large_cell": 8', '"large_cell": 6'))
    monkeypatch.delattr(Cell, "settled")
    assert tiny_model.evaluate(folder, **MEASURED | {"target_error": 1e-9, "max_minutes": 1e-9})
    after = ChainRecord.from_bytes(file.read_bytes(), file, MotionKind.LEARNED)
    np.testing.assert_equal(after.large_cell, record.large_cell)
    np.testing.assert_equal(after.other_cells, {f"6/{name}": x for name, x in six.items()})
    assert (folder / "earlier" / "1" / "results.json").read_text() == before


@pytest.mark.parametrize(("name", "series"), [("large_cell", "potential"), ("rings", "virial")])
def test_chains_in_u_that_drift_start_their_series_again(
    tiny_model, finished, tmp_path, name, series
):
    folder = shutil.copytree(finished[0], tmp_path / "copy")
    (file,) = (folder / "chains").glob("*.npz")
    record = ChainRecord.from_bytes(file.read_bytes(), file, MotionKind.LEARNED)
    getattr(record, name)[series][:16] += 50
    file.write_bytes(record.to_bytes())
    for key, (value, error, _) in tiny_model.evaluate(folder, **MEASURED).bulk.items():
        assert abs(value - finished[1].bulk[key].value) < 5 * error


def test_an_evaluation_that_ends_before_them_says_so(tiny_model):
    evaluation = tiny_model.evaluate(max_minutes=1e-9, **MEASURED)
    assert any("before the large cell and the path integrals" in x for x in evaluation.warnings)


def test_an_odd_large_cell_is_refused(tiny_model):
    with pytest.raises(dvfe.DvfeError, match="use 130"):
        tiny_model.evaluate(large_cell=129)
