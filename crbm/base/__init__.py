"""What every folder stands on.

`checks` and `limits` refuse bad input, `labels` matches it by name, and `alerts` has the kinds of
warning. `macro_inputs` checks the economy of a stress test. `storage` writes and opens model files,
and `parallel` spreads work over cores and computers.
"""

from pathlib import Path


def bundled(relative: str = "") -> Path:
    """The path of a file that ships with crbm, given as in the repository ("data/README.md").

    The chapters and the toy data lie inside an installed package, and beside that of a checkout.
    """
    package = Path(__file__).resolve().parents[1]
    installed = package / "_bundled"
    return (installed if installed.is_dir() else package.parent) / relative
