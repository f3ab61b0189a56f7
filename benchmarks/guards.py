"""Show that `pytest --nbval book` is blind to arithmetic, but sees PDs that are 20% too high.

    python benchmarks/guards.py                        # both, on every chapter
    python benchmarks/guards.py --only fault --model CreditRBM 3 c

The fault is put in from outside, by a sitecustomize module that the kernels and their workers
import as they start. The exit status is 1 if any verdict is not the expected one.
"""

import argparse
import os
import platform
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from report import show

from crbm.base import bundled
from crbm.teaching.publish.chapters import all_chapters, find_chapter

MODELS = [
    "CreditRBM",
    "DefaultRBM",
    "GaussianCopula",
    "StudentCopula",
    "StressRBM",
    "ConditionalRBM",
    "VasicekModel",
]
ON_X86 = platform.machine() in ("x86_64", "AMD64")
OTHER_ARITHMETIC = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "ATEN_CPU_CAPABILITY": "default",
    "OPENBLAS_CORETYPE": "Nehalem" if ON_X86 else "ARMV8",
}
FAULT = """
from pathlib import Path

import crbm


def inflate(model):
    sample = model.sample

    def too_high(self, *args, **kwargs):
        Path(__file__).with_name(model.__name__ + ".sampled").touch()
        pds = sample(self, *args, **kwargs)
        return (1.2 * pds).clip(upper=1) if type(self) is model else pds

    model.sample = too_high


for name in {models}:
    inflate(getattr(crbm, name))
"""


def nbval(chapter, environment):
    """Whether the chapter passes, and otherwise the first cell that does not."""
    notebook = chapter.source.with_suffix(".ipynb")
    run = subprocess.run(
        [sys.executable, "-m", "pytest", "--nbval", "-x", "-q", "--color=no", notebook],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    if run.returncode not in (0, 1):
        sys.exit(run.stdout + run.stderr)
    failures = [line for line in run.stdout.splitlines() if line.startswith("FAILED")]
    if not failures:
        return "passes"
    how = "prints other results" if "Cell outputs differ" in run.stdout else "raises"
    return f"fails: {failures[0].split('::')[1].split(' - ')[0].lower()} {how}"


def with_fault(chapter, models):
    """The verdict when `models` sample PDs 20% too high, and which of them the chapter samples."""
    with TemporaryDirectory() as folder:
        Path(folder, "sitecustomize.py").write_text(FAULT.format(models=models))
        verdict = nbval(chapter, {"PYTHONPATH": folder})
        return verdict, sorted(path.stem for path in Path(folder).glob("*.sampled"))


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("chapters", nargs="*", help="default: all")
    parser.add_argument("--only", choices=["arithmetic", "fault"])
    parser.add_argument("--model", choices=MODELS, action="append", help="default: all at once")
    options = parser.parse_args()
    chapters = [find_chapter(bundled(), each) for each in options.chapters]

    rows, surprises, bitten = {}, [], False
    for chapter in chapters or all_chapters(bundled()):
        row = rows[chapter.name] = {}
        if options.only != "fault":
            row["other arithmetic"] = nbval(chapter, OTHER_ARITHMETIC)
            if row["other arithmetic"] != "passes":
                surprises.append(f"{chapter.name} fails with other arithmetic.")
        if options.only != "arithmetic":
            verdict, sampled = with_fault(chapter, options.model or MODELS)
            row.update({"PDs 20% too high": verdict, "in": ", ".join(sampled) or "no model"})
            bitten |= bool(sampled)
            if bool(sampled) == (verdict == "passes"):
                surprises.append(f"{chapter.name} {verdict}, with the fault in {row['in']}.")
        print(chapter.name, row, file=sys.stderr)
    if options.only != "arithmetic" and not bitten:
        surprises.append("No chapter samples from these models, so the fault was never tried.")
    show("`pytest --nbval`, by chapter", rows)
    sys.exit("\n".join(surprises) or 0)


if __name__ == "__main__":
    main()
