import json

import pytest
import sinter

from qiskit_flags.cli import main

QUICK = "--decoder matching --max-errors 30 --max-shots 2e4 --workers 1 --seed 0"
QUICK += " --optimization-level 0"


def run(capsys, line):
    status = main(["sweep", *line.split()])
    return status, *capsys.readouterr()


def test_writes_a_file_and_a_plot_and_resumes(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "r_hx.txt").write_text("1 1 1 1")
    (tmp_path / "r_hz.txt").write_text("1 1 1 1")
    line = f"--code repetition:3 r_hx.txt r_hz.txt --error-rate 0.005:0.02:3 {QUICK} --out a.csv"
    status, out, _ = run(capsys, f"{line} --plot a.svg --json")
    points = json.loads(out)["points"]
    assert status == 0 and "Physical error rate" in (tmp_path / "a.svg").read_text()
    assert [(point["metadata"]["code"], point["metadata"]["p"]) for point in points] == [
        (code, p) for code in ("repetition:3", "r") for p in (0.005, 0.01, 0.02)
    ]
    before = (tmp_path / "a.csv").read_bytes()
    stats = sinter.read_stats_from_csv_files("a.csv")
    assert [each.errors for each in stats] == [point["errors"] for point in points]
    status, out, _ = run(capsys, line)
    assert status == 0 and f"{points[0]['shots']:,}" in out.splitlines()[1]
    assert (tmp_path / "a.csv").read_bytes() == before


@pytest.mark.slow
def test_a_snapshot_gives_its_own_noise(capsys):
    line = f"--code repetition:3 --backend fake_fez --rounds 1 9 {QUICK} --decoder auto --json"
    short, long = json.loads(run(capsys, line)[1])["points"]
    assert (short["metadata"]["backend"], short["metadata"]["p"]) == ("fake_fez", None)
    assert 0 < short["logical_error_rate"] < long["logical_error_rate"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--backend ibm_boston", "must be a snapshot"),
        ("--backend fake_fez --protocol flag-ftec", "is for memory experiments"),
        ("--error-rate 0.1:0.01:3", "LOW:HIGH:COUNT"),
        ("--max-shots 1.5", "whole number"),
        ("--plot a.txt", "must end in .png"),
        ("--plot missing/a.png", "No such file"),
        ("--code stean", "did you mean 'steane'"),
        ("--gadget none", "gadgets must be one of"),
    ],
)
def test_refusals(capsys, line, message):
    status, out, err = run(capsys, line)
    assert (status, out) == (2, "") and message in err
