"""CPU time of a release and of this checkout, side by side: a default fit, and the chapters.

    python benchmarks/against_release.py COMMIT [PD_FILE]

Each job runs in a process of its own, on one thread. The fit is of `PD_FILE`, or else of the
simulated toy panel, and is timed after a small one has compiled the inner loops. A chapter's time
is that of `crbm run`, imports and figures included. It needs Linux or macOS.
"""

import io
import os
import resource
import subprocess
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

from report import show

ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ["OMP", "OPENBLAS", "MKL", "NUMBA"]}
FIT_AND_SAMPLE = """
import sys, time, crbm
panel = crbm.read_panel(sys.argv[1]) if sys.argv[1:] else crbm.toy_panel()
small = crbm.CreditRBM(updates=20, progress=False).fit(panel.iloc[:, :4])
crbm.loss_distribution(small.sample(100), lgd=[0.2, 0.4, 0.6, 0.8])
start = time.process_time()
crbm.CreditRBM(progress=False).fit(panel).sample(50_000, seed=0)
print(time.process_time() - start)
"""


def unpack(commit, folder):
    with tarfile.open(fileobj=io.BytesIO(subprocess.check_output(["git", "archive", commit]))) as t:
        t.extractall(folder, filter="data")


def python(tree, *arguments):
    """What Python prints, run in `tree` with that tree's package."""
    env = os.environ | ONE_THREAD | {"PYTHONPATH": str(tree), "PYTHONWARNINGS": "ignore"}
    return subprocess.check_output([sys.executable, *arguments], cwd=tree, env=env, text=True)


def chapter_seconds(tree, chapter):
    with TemporaryDirectory() as out:
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        python(tree, "-m", "crbm", "run", chapter, out)
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def row(then, now):
    return {"release (s)": f"{then:.1f}", "now (s)": f"{now:.1f}", "gain": f"{then / now:.2f}"}


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    panel = [str(Path(path).resolve()) for path in sys.argv[2:]]
    with TemporaryDirectory() as folder:
        unpack(sys.argv[1], folder)
        trees = Path(folder), Path(__file__).resolve().parents[1]
        fits = [float(python(tree, "-c", FIT_AND_SAMPLE, *panel)) for tree in trees]
        show("A default CreditRBM and 50,000 scenarios", {"fit and sample": row(*fits)})

        names = sorted(path.stem for path in trees[0].glob("book/*.ipynb"))
        seconds = {name: [chapter_seconds(tree, name) for tree in trees] for name in names}
    seconds["all"] = [sum(column) for column in zip(*seconds.values(), strict=True)]
    show("The release's chapters", {name: row(*pair) for name, pair in seconds.items()})
