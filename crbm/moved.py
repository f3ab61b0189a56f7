"""Import paths that earlier releases had. Downloaded notebooks and pickles still use them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "crbm.calibration": "crbm.credit.calibration",
    "crbm.checks": "crbm.base.checks",
    "crbm.cli": "crbm.publish.cli",
    "crbm.credit_rbm": "crbm.credit.model",
    "crbm.data.economy": "crbm.toy.economy",
    "crbm.data.merton": "crbm.toy.merton",
    "crbm.data.ratings": "crbm.toy.panels",
    "crbm.data.toy": "crbm.toy.panels",
    "crbm.default_rbm": "crbm.importance.model",
    "crbm.importance.annealing": "crbm.importance.one_tilt",
    "crbm.ladder": "crbm.importance.ladder",
    "crbm.lesson.forecast": "crbm.lesson.stress",
    "crbm.lesson.options": "crbm.teaching.options",
    "crbm.lesson_stress": "crbm.lesson.stress",
    "crbm.limits": "crbm.base.limits",
    "crbm.loading": "crbm.base.storage",
    "crbm.model": "crbm.base.model",
    "crbm.parallel": "crbm.base.parallel",
    "crbm.plots": "crbm.lesson.plots",
    "crbm.publish.extension": "crbm.publish.site",
    "crbm.resources": "crbm.base",
    "crbm.selection": "crbm.credit.selection",
    "crbm.storage": "crbm.base.storage",
    "crbm.toy.ratings": "crbm.toy.panels",
    "crbm.training": "crbm.rbm.training",
}


class Forwarder:
    """An import hook that answers an old path with the very module at the new one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's blank module will do, since `exec_module` replaces it."""

    def exec_module(self, blank: ModuleType) -> None:
        sys.modules[blank.__name__] = import_module(MOVED[blank.__name__])

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs for an old path."""
        source = f"import runpy; runpy.run_module({MOVED[name]!r}, run_name='__main__')"
        return compile(source, name, "exec")
