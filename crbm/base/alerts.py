"""The kinds of warning that crbm gives, so that you can silence one kind, or make it an error."""

import inspect
import warnings


class CrbmWarning(UserWarning):
    """Any warning of crbm's. Each one is also of a narrower kind.

    >>> import warnings, crbm
    >>> with warnings.catch_warnings(action="ignore", category=crbm.CrbmWarning):
    ...     crbm.loss_distribution([0.02]).var(0.01)
    0.0
    """


class FileWarning(CrbmWarning):
    """A reader made a guess about a file, left a part of it out, or had no use for an option.

    To refuse every such file, make the warning an error:

    >>> import pathlib, warnings, crbm
    >>> _ = pathlib.Path("tape.csv").write_text("Name,Exposure\\nAlder,100")
    >>> with warnings.catch_warnings(action="error", category=crbm.FileWarning):
    ...     crbm.read_loans("tape.csv")
    Traceback (most recent call last):
    crbm.base.alerts.FileWarning: tape.csv has no LGD column, so every LGD is 100%. ...
    """


class InputWarning(CrbmWarning):
    """An argument looks like a mistake, or a part of it could not be used.

    >>> import warnings, crbm
    >>> with warnings.catch_warnings(action="error", category=crbm.InputWarning):
    ...     crbm.loss_distribution([0.02]).var(0.01)
    Traceback (most recent call last):
    crbm.base.alerts.InputWarning: The level 0.01 looks at the best years. Did you mean 0.99?
    """


class FitWarning(CrbmWarning):
    """A fit has failed: its scenarios are far from the data, or its chains have not mixed.

    >>> import warnings, crbm
    >>> with warnings.catch_warnings(action="error", category=crbm.FitWarning):
    ...     crbm.CreditRBM(updates=3, learning_rate=9, calibrate=False).fit(crbm.toy_panel())
    Traceback (most recent call last):
    crbm.base.alerts.FitWarning: Training has not converged: ...
    """


class TailWarning(FitWarning):
    """A fit follows the ordinary years of its panel, but not the bad ones. Its VaR is then wrong.

    >>> import warnings, crbm
    >>> with warnings.catch_warnings(action="error", category=crbm.TailWarning):
    ...     crbm.CreditRBM(n_hidden=1, updates=100, calibrate=False).fit(crbm.toy_panel())
    Traceback (most recent call last):
    crbm.base.alerts.TailWarning: The RBM's tail is too thin: ...
    """


class EvidenceWarning(CrbmWarning):
    """The data is too weak to fix an estimate, such as a correlation or the number of sectors.

    >>> import warnings, crbm
    >>> with warnings.catch_warnings(action="error", category=crbm.EvidenceWarning):
    ...     crbm.VasicekModel().fit([0, 1, 0, 0], obligors=100)
    Traceback (most recent call last):
    crbm.base.alerts.EvidenceWarning: The defaults are too few, or too bunched, ...
    """


class MacroWarning(CrbmWarning):
    """A history or a scenario of the economy was used only in part, or is beyond what a model saw.

    >>> import warnings, crbm
    >>> panel, history = crbm.toy_panel().iloc[:, :3], crbm.toy_macro()["history"]
    >>> model = crbm.StressRBM(n_hidden=8, updates=200).fit(panel, history[["Unemployment rate"]])
    >>> with warnings.catch_warnings(action="error", category=crbm.MacroWarning):
    ...     model.sample(10, {"Unemployment rate": 30}, "2021Q1")
    Traceback (most recent call last):
    crbm.base.alerts.MacroWarning: In 2021Q1 the scenario is outside the training range, ...
    """


class PrecisionWarning(CrbmWarning):
    """Too few scenarios or draws were made for the result that was asked for. More would help.

    >>> import warnings, crbm
    >>> with warnings.catch_warnings(action="error", category=crbm.PrecisionWarning):
    ...     crbm.loss_distribution([[0.01], [0.02], [0.5]]).var(0.9999)
    Traceback (most recent call last):
    crbm.base.alerts.PrecisionWarning: A sample of 3 scenarios cannot resolve the level 0.9999: ...
    """


def warn(message: str, kind: type[CrbmWarning]) -> None:
    """Give a warning that points at the user's own line, however deep in crbm it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith("crbm."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, kind, stacklevel=level)


def warn_unused(subject: str, **options: object) -> None:
    """Warn of each of a reader's options that was set, but does nothing for the `subject`."""
    for name, value in options.items():
        if value is not None and not (isinstance(value, str | dict | list) and len(value) == 0):
            warn(f"{name}={value!r} was not used for {subject}. Leave it out.", FileWarning)
