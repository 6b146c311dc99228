import ast

from .helpers import ROOT, python

# Each may import from those before it.
LAYERS = """
    version errors common times effort theory programs compiler backends smiles models contracts controls problems
    methods simulation multilevel bounds adaptive greeks grid pricing risk files examples policies experiments books
    plots exploring cli __main__ __init__
""".split()  # noqa: SIM905


def test_imports_point_one_way():
    for path in (ROOT / "gpu_pricer").rglob("*.py"):
        parts = path.relative_to(ROOT / "gpu_pricer").with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ImportFrom) and node.level == len(parts):
                for target in [node.module.split(".")[0]] if node.module else [alias.name for alias in node.names]:
                    assert LAYERS.index(target) <= LAYERS.index(parts[0]), f"{path} imports {target}"


def test_importing_starts_nothing_heavy():
    loaded = set(python("import sys, gpu_pricer.cli.main; print(*sys.modules)").split())
    assert not loaded & {"numba", "cupy", "matplotlib", "ipywidgets", "pandas", "distributed", "scipy.stats"}
