"""The tools that run scans keep their earlier results. Here their scans have finished already."""

from types import SimpleNamespace

import pytest

import dvfe
from dvfe.io import folders, state_tables
from dvfe.io.csv_files import table_bytes
from dvfe.scans.scan_points import Point
from tests.substance.test_mixing import GPA, KELVIN, RADII, looked_up_run
from tests.substance.test_shocks import row_at
from tools.mixing import __main__ as mixing
from tools.shocks import __main__ as shocks


def finished_scan(*_):
    return SimpleNamespace(run=lambda: None)


def test_another_hugoniot_moves_the_old_figure_aside(tmp_path, monkeypatch):
    monkeypatch.setattr(shocks, "Scan", finished_scan)
    monkeypatch.setattr(shocks, "_figure", lambda _, points, __: points)
    monkeypatch.setattr(shocks.figures, "png", lambda points: repr(points).encode())
    folders.mark(tmp_path, "scan")
    images = []
    for kelvin in (9000, 9000, 9500):
        row = dict.fromkeys(state_tables.BULK_COLUMNS, 1) | row_at(dvfe.eos(), 1.95, kelvin)
        row["bulk_pressure_gpa_err"] = 1
        (tmp_path / "eos.csv").write_bytes(table_bytes(state_tables.as_columns([row], list(row))))
        assert shocks.main([f"--workdir={tmp_path}"]) == 0
        images.append((tmp_path / "hugoniot.png").read_bytes())
    assert [x.read_bytes() for x in tmp_path.glob("earlier/*/*")] == images[:1] != images[2:]


@pytest.mark.filterwarnings("ignore:hydrogen and helium may separate")
def test_another_isobar_moves_the_old_mixing_aside(tmp_path, monkeypatch):
    runs = {f"helium{n}": looked_up_run(n, radii[-1]) for n, radii in RADII.items()}
    monkeypatch.setattr(mixing, "Scan", finished_scan)
    monkeypatch.setattr(mixing, "_verdict", lambda *_: "")
    monkeypatch.setattr(Point, "reached", lambda _: True)
    monkeypatch.setattr(mixing.Run, "read", lambda path: runs[path.parents[2].name])
    monkeypatch.setattr(state_tables, "evaluation_row", lambda _: {"rs": 1})
    (tmp_path / "helium0").mkdir()
    flags = [f"--workdir={tmp_path}", f"--temperature={KELVIN}", f"--reference={tmp_path / 'none'}"]
    flags += [f"--cells={','.join(map(str, RADII))}", f"--rs={';'.join('1' * len(RADII))}"]
    assert mixing.main([*flags, f"--pressure={GPA}"]) == 0
    first = (tmp_path / "mixing.csv").read_bytes()
    assert mixing.main([*flags, f"--pressure={GPA + 10}"]) == 0
    assert (tmp_path / "earlier" / "1" / "mixing.csv").read_bytes() == first
    assert (tmp_path / "mixing.csv").read_bytes() != first
