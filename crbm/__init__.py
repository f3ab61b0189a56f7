"""Portfolio credit risk with Restricted Boltzmann Machines.

Every model is a source of PD scenarios, and given a scenario obligors default independently::

    files -> panel -> model.fit -> model.loss_distribution -> VaR, ES

`model` has that contract. The paper's chapters are the folders `loss` (1), `rbm` (2), `credit` (3),
`importance` (4), `sectors` (5) and `stress` (6), with `toy` and `copulas` for its appendices. They
stand on `base` and `data`. `beyond` has what this book adds, and `teaching` makes the book itself.
"""

import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from crbm.moved import Forwarder

__version__ = "0.1.0"

# Each name is imported on first use, so that `import crbm` does not wait for torch.
_NAMES = {
    "data.panel": "read_panel fetch_merton30",
    "data.loans": "read_loans read_portfolio",
    "data.macro": "read_macro",
    "data.defaults": "read_defaults",
    "data.transitions": "read_transitions",
    "toy.merton": "merton_pd",
    "toy.panels": "toy_panel toy_macro toy_universe toy_loans",
    "data.rating_classes": "split_by_rating",
    "rbm": "RBM",
    "loss": "loss_distribution LossDistribution",
    "credit.model": "CreditRBM",
    "importance.model": "DefaultRBM",
    "copulas": "GaussianCopula StudentCopula",
    "importance.ladder": "tilted_loss_distribution",
    "sectors": "find_sectors",
    "stress": "StressRBM",
    "beyond.forecast.model": "ConditionalRBM",
    "beyond.forecast.walk_forward": "backtest",
    "beyond.loans": "LoanBook",
    "beyond.loans.basel": "basel_capital",
    "beyond.history.vasicek": "VasicekModel",
    "beyond.history.record": "beyond_record",
    "beyond.loans.bad_years": "downturn_lgd bond_values",
    "credit.selection": "cross_validate",
    "base.storage": "load",
    "base.alerts": (
        "CrbmWarning FileWarning InputWarning FitWarning TailWarning EvidenceWarning MacroWarning "
        "PrecisionWarning"
    ),
}
_HOMES = {name: home for home, names in _NAMES.items() for name in names.split()}
__all__ = list(_HOMES)

# First in line, so that files left by an older checkout or install cannot answer instead.
sys.meta_path.insert(0, Forwarder())


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"crbm.{_HOMES[name]}"), name)
    if name.isidentifier() and not name.startswith("_") and find_spec(f"crbm.{name}"):
        return import_module(f"crbm.{name}")
    raise AttributeError(f"module 'crbm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted([*globals(), *__all__])
