import subprocess
import sys

import pytest

from dvfe.cli import evaluate, scan, train
from dvfe.config.flagfiles import format_flags
from dvfe.config.training import TRAIN_FLAGS, Config
from dvfe.errors import InputError
from dvfe.io import folders
from dvfe.training.resumption import resolve
from tests.helpers import ROOT

CLEAN = "# état\n--n=14\n--rs=1.5\n--workdir=my runs/été#1\n"
EXPECTED = {"n": 14, "rs": 1.5, "workdir": "my runs/été#1"}


def parse_file(tmp_path, data):
    (tmp_path / "a.flags").write_bytes(data)
    return TRAIN_FLAGS.parse([f"--flagfile={tmp_path / 'a.flags'}"])


@pytest.mark.parametrize(
    "data",
    [
        *(CLEAN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32")),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("\n", "\r").encode(),
        CLEAN.replace("\n", "  # why\n").encode(),
        CLEAN.replace("=", " ").encode(),
        CLEAN.replace("=", " = ").encode(),
        CLEAN.replace("--", "\t--").replace("=", "=\xa0").strip().encode(),
        CLEAN.replace("=my", '="my').replace("#1", '#1" # quoted').encode(),
        b"# caf\xe9\n" + CLEAN.encode(),
    ],
)
def test_flag_files_as_people_save_them(tmp_path, data):
    assert parse_file(tmp_path, data) == EXPECTED


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (b"--rs=1,25", "comma"),
        (b"--temperature=6,000", "comma"),
        (b"--rs=", "number"),
        (b"--rs # to do", "number|value"),
        (b"rs=1.25", "not a flag"),
        (b"--n=16 --rs=2", "own line"),
        (b"--workdir=caf\xe9", "UTF-8"),
        (b"--flagfile=a.flags", "itself"),
        (b"--n=100000", "at most 512"),
    ],
)
def test_a_bad_line_is_named(tmp_path, line, cause):
    with pytest.raises(InputError, match=f"a.flags, line 2: .*({cause})"):
        parse_file(tmp_path, b"--seed=1\n" + line)


@pytest.mark.parametrize(("depth", "times"), [(2000, 1), (15, 2)])
def test_endless_inclusions_are_refused(tmp_path, depth, times):
    for level in range(depth):
        (tmp_path / f"{level}.flags").write_text(f"--flagfile={level + 1}.flags\n" * times)
    (tmp_path / f"{depth}.flags").write_text("--n=4\n")
    with pytest.raises(InputError, match="included over 200 times"):
        TRAIN_FLAGS.parse([f"--flagfile={tmp_path / '0.flags'}"])
    assert TRAIN_FLAGS.parse([f"--flagfile={tmp_path / f'{depth - 5}.flags'}"]) == {"n": 4}


def test_a_loop_of_links_is_named(tmp_path):
    (tmp_path / "b.flags").symlink_to("c.flags")
    (tmp_path / "c.flags").symlink_to("b.flags")
    with pytest.raises(InputError, match=r"b\.flags: Too many levels of symbolic links"):
        parse_file(tmp_path, b"--flagfile=b.flags")
    (tmp_path / "again").symlink_to(".")
    with pytest.raises(InputError, match="includes itself"):
        parse_file(tmp_path, b"--flagfile=again/a.flags")


def test_an_empty_flag_file_does_not_start_a_default_run(tmp_path):
    with pytest.raises(InputError, match="is empty"):
        parse_file(tmp_path, b"\n")


def test_nested_files_are_found_beside_their_parent_and_later_flags_win(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "sub" / "base.flags").write_text("--n=4\n--rs=2\n--seed=1\n")
    (tmp_path / "top.flags").write_text("--flagfile=sub/base.flags\n--rs=3\n")
    arguments = ["--n=8", "--flagfile", str(tmp_path / "top.flags"), "--seed", "5", "--nodry_run"]
    assert TRAIN_FLAGS.parse(arguments) == {"n": 4, "rs": 3, "seed": 5, "dry_run": False}


@pytest.mark.parametrize("text", ["", " a # b ", 'say "x"\n--n=2', "C:\\runs\\new", "'é'", "a --b"])
def test_written_flags_parse_back(tmp_path, text):
    values = {"workdir": text, "rs": 0.1 + 0.2, "flow_damping": 1e-9}
    assert parse_file(tmp_path, format_flags(values).encode()) == values


@pytest.mark.parametrize(
    "path",
    [x for x in sorted((ROOT / "flags").rglob("*.flags")) if "# For tools/" not in x.read_text()],
    ids=lambda p: p.name,
)
def test_shipped_flag_files_resolve_from_any_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    arguments = [f"--flagfile={path.relative_to(ROOT)}"]
    if path.read_text().startswith("# For bin/scan"):
        assert scan.main([*arguments, "--dry_run"]) == 0
        return
    config = Config.from_flags(TRAIN_FLAGS.parse(arguments))
    assert config.run.workdir.startswith("runs/")


@pytest.mark.parametrize(
    ("flag", "cure"),
    [
        ("--n=15", "14 or 16"),
        ("--rs=0", "at least"),
        ("--rs=nan", "finite"),
        ("--plane_waves=7", "at least 8"),
        ("--temprature=10", "did you mean --temperature"),
        ("--twists=1000", "at most 16"),
        ("--walkers=100", "multiple of 64"),
        ("--ansatz=\x1b[2J", "\\x1b[2J is not known"),
        ("--flagfile=absent.flags", "No such file"),
        ("--init_from=absent", "not a dvfe SavedModel"),
        ("16", "--name=value"),
    ],
)
def test_a_bad_flag_gets_one_line_and_no_folder(flag, cure, tmp_path, capsys):
    assert train.main([f"--workdir={tmp_path / 'run'}", flag]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cure in line
    assert not (tmp_path / "run").exists()


def test_flags_are_checked_before_tensorflow_loads():
    program = (
        "import sys, dvfe.cli.train as t; t.main(['--n=3']); print('tensorflow' in sys.modules)"
    )
    result = subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, capture_output=True, text=True
    )
    assert result.stdout == "False\n"


def test_help_lists_the_flags(capsys):
    assert evaluate.main(["--help"]) == 0
    assert "--target_error" in capsys.readouterr().out


def test_dry_run_writes_nothing_and_a_run_that_cannot_fit_is_refused(tmp_path, capsys):
    flags = [f"--workdir={tmp_path / 'run'}", "--ansatz=paper", "--temperature=300000"]
    assert train.main([*flags, "--dry_run"]) == 0
    output = capsys.readouterr()
    assert "--plane_waves=57" in output.out
    assert "wavefunction 22,936" in output.out
    assert "Fermi temperature" in output.err
    assert train.main([*flags, "--walkers=1048576", "--electron_walkers=1024"]) == 2
    assert "lower --walkers" in capsys.readouterr().err
    assert not (tmp_path / "run").exists()


def test_a_density_takes_the_place_of_rs():
    def rs(*arguments):
        return Config.from_flags(TRAIN_FLAGS.parse(arguments)).system.rs

    assert rs("--flagfile=flags/rs125.flags", "--density=0.7") == pytest.approx(1.5675, abs=1e-4)
    assert rs("--density=0.7", "--flagfile=flags/rs125.flags") == 1.25
    with pytest.raises(InputError, match="give only one"):
        rs("--density=0.7", "--rs=1.25")
    with pytest.raises(InputError, match="in g/cm³"):
        rs("--density=0")


def test_a_new_hot_run_has_thermal_electrons_if_it_can():
    def form(**flags):
        return resolve({"workdir": "absent", "temperature": 11_001.0, **flags}).architecture

    assert form().is_thermal
    assert form(rs=2.2, temperature=60_000.0).plane_waves > form().plane_waves
    colder, fixed = {"temperature": 11_000.0}, {"protons": "bcc"}
    for flags in (colder, fixed, {"electrons": "ground"}, {"ansatz": "paper"}):
        assert not form(**flags).is_thermal
    for flags, cure in ((fixed, "leave one of the two out"), ({"ansatz": "paper"}, "ansatz=local")):
        with pytest.raises(InputError, match=cure):
            form(electrons="thermal", **flags)


def test_a_stored_hot_run_keeps_its_ground_state(tmp_path):
    folders.mark(tmp_path, "run")
    (tmp_path / "checkpoints").mkdir()
    (tmp_path / "checkpoints" / "step_00000001.npz").touch()
    (tmp_path / "run.flags").write_text("--temperature=20000\n--ansatz=local\n")
    assert not resolve({"workdir": str(tmp_path)}).architecture.is_thermal
