import re

import perp
from perp import methods, samplers
from perp.pipeline import wiring
from perp.report.figures.model import FIGURES
from tests.support import ROOT

LAYERS = [
    {"__version__", "errors", "arrays", "files", "methods", "roots"},
    {"tally"},
    {"result"},
    {"reading"},
    {"laws"},
    {"models"},
    {"cramer"},
    {"diagnosis", "lyapunov"},
    {"kernel"},
    {"solver"},
    {"samplers"},
    {"api"},
    {"pipeline"},
    {"studies"},
    {"report"},
    {"cli"},
]
HEIGHT = {name: height for height, names in enumerate(LAYERS) for name in names}


def test_imports_point_down_the_layers():
    package, upward = ROOT / "src/perp", []
    for path in set(package.rglob("*.py")) - set(package.glob("__*.py")):
        own = path.relative_to(package).parts[0].removesuffix(".py")
        for name in re.findall(r"from perp(?:\.| import )(\w+)", path.read_text(encoding="utf-8")):
            if name != own and HEIGHT[name] >= HEIGHT[own] > 0:
                upward.append((path.name, name))
    assert upward == []


def test_the_light_lists_of_names_match_the_code():
    assert all(samplers.named(name).method == name for name in methods.SAMPLERS)
    assert tuple(FIGURES) == wiring.MODEL_FIGURES
    assert all(hasattr(perp, name) for name in perp.__all__)
