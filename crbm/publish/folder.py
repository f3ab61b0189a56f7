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

from crbm.publish import CommandError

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
                _move_all(left / "old", out)  # it was killed while it moved in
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
    old = filled.with_name("old")
    try:
        for name in sorted(outdated):
            _move(out / name, old / name)
        for name in sorted(new.keys() - same):
            for parent in Path(name).parents:
                if (out / parent).is_file():
                    _set_aside(out / parent)
            if (out / name).exists():
                _set_aside(out / name)
    except OSError as error:
        _move_all(old, out)
        free = (out / f"new-run-{n}" for n in count(1))
        kept = filled.rename(next(folder for folder in free if not folder.exists()))
        record(out, "kept", {})  # so that the next run may use this folder
        raise CommandError(
            f"{out / name} cannot be replaced ({error.strerror}). Another program, such as Excel, "
            f"may have it open. The old results are unchanged, and the new ones are all in {kept}."
        ) from None
    except BaseException:  # such as Ctrl-C
        _move_all(old, out)
        raise
    _move_all(filled, out)
    record(out, job, new)


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _move_all(source: Path, target: Path) -> None:
    """Move each file of one folder to the same place in another, if that place is free."""
    for file in [path for path in source.rglob("*") if path.is_file()]:
        place = target / file.relative_to(source)
        if not place.exists():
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
