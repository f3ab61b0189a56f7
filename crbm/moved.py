"""Import paths that earlier releases had. Downloaded notebooks and pickles still use them."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

MOVED = {
    "crbm.base.model": "crbm.model",
    "crbm.calibration": "crbm.credit.calibration",
    "crbm.checks": "crbm.base.checks",
    "crbm.cli": "crbm.teaching.publish.cli",
    "crbm.copulas.basel": "crbm.beyond.loans.basel",
    "crbm.credit_rbm": "crbm.credit.model",
    "crbm.data.economy": "crbm.toy.economy",
    "crbm.data.merton": "crbm.toy.merton",
    "crbm.data.ratings": "crbm.toy.panels",
    "crbm.data.toy": "crbm.toy.panels",
    "crbm.default_rbm": "crbm.importance.model",
    "crbm.importance.annealing": "crbm.importance.one_tilt",
    "crbm.ladder": "crbm.importance.ladder",
    "crbm.lesson.forecast": "crbm.teaching.lesson.stress",
    "crbm.lesson.options": "crbm.teaching.options",
    "crbm.lesson_stress": "crbm.teaching.lesson.stress",
    "crbm.limits": "crbm.base.limits",
    "crbm.loading": "crbm.base.storage",
    "crbm.parallel": "crbm.base.parallel",
    "crbm.plots": "crbm.teaching.lesson.plots",
    "crbm.publish.extension": "crbm.teaching.publish.site",
    "crbm.resources": "crbm.base",
    "crbm.selection": "crbm.credit.selection",
    "crbm.storage": "crbm.base.storage",
    "crbm.toy.ratings": "crbm.toy.panels",
    "crbm.training": "crbm.rbm.training",
}
#: Folders that moved with all their files.
MOVED_FOLDERS = {
    "crbm.forecast": "crbm.beyond.forecast",
    "crbm.history": "crbm.beyond.history",
    "crbm.lesson": "crbm.teaching.lesson",
    "crbm.loans": "crbm.beyond.loans",
    "crbm.publish": "crbm.teaching.publish",
}


def new_path(name: str) -> str | None:
    """Where the module of this old name is now. None if no module has moved from there."""
    if name in MOVED or name in MOVED_FOLDERS:
        return (MOVED | MOVED_FOLDERS)[name]
    folder, _, file = name.rpartition(".")
    if folder in MOVED_FOLDERS and find_spec(path := f"{MOVED_FOLDERS[folder]}.{file}"):
        return path
    return None


class Forwarder:
    """An import hook that answers an old path with the very module at the new one."""

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        return ModuleSpec(name, self) if new_path(name) else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """Python's blank module will do, since `exec_module` replaces it."""

    def exec_module(self, blank: ModuleType) -> None:
        sys.modules[blank.__name__] = import_module(str(new_path(blank.__name__)))

    def get_code(self, name: str) -> CodeType:
        """What `python -m` runs for an old path."""
        source = f"import runpy; runpy.run_module({new_path(name)!r}, run_name='__main__')"
        return compile(source, name, "exec")
