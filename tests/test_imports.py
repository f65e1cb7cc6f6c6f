import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
# A layer may import those after it, and the private modules at the top of qiskit_flags.
LAYERS = [
    "qiskit_flags.cli",
    "transpiler_passes",
    "qiskit_flags.analysis",
    "qiskit_flags.execution",
    "qiskit_flags.protocols",
    "qiskit_flags.decoders",
    "qiskit_flags.gadgets",
    "qiskit_flags.faults",
    "qiskit_flags.codes",
    "qiskit_flags._",
]


def layer_of(module):
    return next((index for index, name in enumerate(LAYERS) if module.startswith(name)), None)


def imported(source):
    """Every module named, inside functions too. The top level's names hide their layer."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, "imports are absolute"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def upward_imports(module, source):
    own = [name for name in imported(source) if name.startswith(("qiskit_flags", LAYERS[1]))]
    return [name for name in own if (layer_of(name) or 0) < layer_of(module)]


def test_imports_point_down():
    files = [
        path for package in ("qiskit_flags", LAYERS[1]) for path in (ROOT / package).rglob("*.py")
    ]
    assert len(files) > 50
    for path in files:
        module = ".".join(path.relative_to(ROOT).with_suffix("").parts)
        if module not in ("qiskit_flags.__init__", "qiskit_flags.__main__"):
            assert not upward_imports(module, path.read_text(encoding="utf-8")), module


def test_an_upward_import_would_be_seen():
    source = "from qiskit_flags import codes, decode\ndef f():\n    import transpiler_passes"
    found = upward_imports("qiskit_flags.faults._new", source)
    assert found == ["qiskit_flags.decode", "transpiler_passes"]


def test_help_imports_nothing_heavy():
    script = """
import contextlib, sys
from qiskit_flags.cli import main
for command in ([], ["run"], ["compile"], ["verify"], ["decode"], ["threshold"], ["sweep"]):
    with contextlib.suppress(SystemExit):
        main([*command, "--help"])
print(*sys.modules, file=sys.stderr)
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    )
    assert done.stdout.count("usage:") == 7
    heavy = {"qiskit", "numpy", "scipy", "stim", "sinter", "numba", "matplotlib", "dask"}
    assert not heavy.intersection(done.stderr.split())
