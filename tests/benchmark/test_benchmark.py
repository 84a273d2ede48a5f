import json

from dvfe.cli import benchmark


def test_the_benchmark_writes_its_table_and_json(tiny_run, tmp_path, capsys):
    flags = [
        "--kernels=ewald,solve",
        "--seconds=0.01",
        "--walkers=8",
        f"--json={tmp_path / 'b.json'}",
    ]
    assert benchmark.main([f"--model={tiny_run.workdir}", *flags]) == 0
    (report,) = json.loads((tmp_path / "b.json").read_text())
    assert (report["n"], list(report["kernels"])) == (4, ["ewald", "solve"])
    assert "of matmul rate" in capsys.readouterr().out
    assert benchmark.main(flags) == 2  # the file exists now
