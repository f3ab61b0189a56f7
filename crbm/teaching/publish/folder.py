"""An output folder: built aside, moved in when all went well, and nobody's file is ever lost.

A ledger in the folder lists each file that crbm wrote, with the job that wrote it and its hash.
Only a file that still has that hash is ever replaced or deleted. The old files are all moved away
before the first new one comes in, so one that is in use leaves no mix of two runs.
"""

import hashlib
import json
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from filelock import FileLock, Timeout

from crbm.teaching.publish import CommandError

_LEDGER = ".crbm-files.json"


@contextmanager
def output_folder(out: Path, job: str) -> Iterator[Path]:
    """An empty folder to fill. Its files replace the last ones of `job` in `out` on success."""
    out = out.expanduser().absolute()
    if out.is_file() or out.suffix == ".ipynb":
        raise CommandError(f"OUT must be a folder, but {out} names a file.")
    if not (out / _LEDGER).exists() and any(out.glob("[!.]*")):
        cure = "Name a new or empty folder."
        raise CommandError(f"{out} has files in it, and crbm did not make it. {cure}")
    is_new = not out.exists()
    try:
        with _work_folder(out) as aside:
            (filled := aside / "out").mkdir()
            yield filled
            _move_in(filled, out, job)
    finally:
        if is_new:
            with suppress(OSError):
                out.rmdir()  # only if a failure left it empty


@contextmanager
def _work_folder(out: Path) -> Iterator[Path]:
    """A hidden folder in `out`, which is locked while in use. Those of killed runs are deleted."""
    for left in (each for each in out.glob(".crbm-" + 8 * "[0-9a-f]") if each.is_dir()):
        # The system lifts a lock when its process ends, however it ends.
        with suppress(Timeout, OSError, NotImplementedError):
            with FileLock(left / "lock", timeout=0):
                _put_back(left / "old", out)
            shutil.rmtree(left)
    # Not tempfile's: on Windows, files moved out of its folders can be read only by their owner.
    aside = out / f".crbm-{secrets.token_hex(4)}"
    aside.mkdir(parents=True)
    lock = FileLock(aside / "lock")
    try:
        with suppress(NotImplementedError):  # some network drives have no locks
            lock.acquire()
        yield aside
    finally:
        lock.release()
        shutil.rmtree(aside, ignore_errors=True)


def hashes(folder: Path, under: Path) -> dict[str, str]:
    """The hash of every file `under` a part of `folder`, by its path in `folder`."""
    files = [path for path in under.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): _hash(path) for path in files}


def record(out: Path, job: str, files: dict[str, str]) -> None:
    """Enter `files`, as given by `hashes`, in the ledger of `out`."""
    ledger = {name: entry for name, entry in _read_ledger(out).items() if (out / name).exists()}
    ledger |= {name: [job, digest] for name, digest in files.items()}
    draft = out / f"{_LEDGER}.new"
    draft.write_text(json.dumps(ledger), "utf-8")
    draft.replace(out / _LEDGER)


def _move_in(filled: Path, out: Path, job: str) -> None:
    new = hashes(filled, filled)
    ledger = _read_ledger(out)
    ours = {name for name, (_, digest) in ledger.items() if _hash(out / name) == digest}
    same = {name for name, digest in new.items() if _hash(out / name) == digest}
    outdated = {name for name in ours - same if name in new or ledger[name][0] == job}
    moves: list[tuple[Path, Path]] = []
    try:
        for name in sorted(outdated):
            moves.append(_move(out / name, filled.with_name("old") / name))
        for name in sorted(new.keys() - same):
            for parent in Path(name).parents:
                if (out / parent).is_file():
                    _set_aside(out / parent)
            if (out / name).exists():
                _set_aside(out / name)
            moves.append(_move(filled / name, out / name))
    except BaseException as error:  # Ctrl-C too must leave no mix
        for source, target in reversed(moves):
            shutil.move(target, source)
        if not isinstance(error, OSError):
            raise
        free = (out / f"new-run-{n}" for n in count(1))
        kept = filled.rename(next(folder for folder in free if not folder.exists()))
        record(out, "kept", {})  # so that the next run may use this folder
        raise CommandError(
            f"{out / name} cannot be replaced ({error.strerror or error}). Another program, such "
            "as Excel, may have it open. The old results are unchanged, and the new ones are all "
            f"in {kept}."
        ) from None
    record(out, job, new)


def _move(source: Path, target: Path) -> tuple[Path, Path]:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)
    return source, target


def _put_back(old: Path, out: Path) -> None:
    """Return the results that a killed run had moved away, where their places are still free."""
    for file in [path for path in old.rglob("*") if path.is_file()]:
        if not (place := out / file.relative_to(old)).exists():
            _move(file, place)


def _set_aside(path: Path) -> None:
    names = (path.with_name(f"{path.stem}.yours-{n}{path.suffix}") for n in count(1))
    kept = path.rename(next(name for name in names if not name.exists()))
    print(f"{path} is not as crbm wrote it, so it is kept as {kept.name}.")


def _read_ledger(out: Path) -> dict[str, list[str]]:
    try:
        return json.loads((out / _LEDGER).read_text("utf-8"))
    except (OSError, ValueError):
        return {}  # then every file counts as the user's


def _hash(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:  # it is missing, a folder, or locked by another program
        return ""
