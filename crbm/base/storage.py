"""The model file: arrays as safetensors, and all else as JSON in its header. Nothing is pickled.

A model's `save` calls `write`, and `load` makes the model again from what `read` returns.
Released files must stay readable, so a change to what is written needs a new FORMAT_VERSION.
The book's page "The model file" describes the format.
"""

import datetime as dt
import hashlib
import inspect
import json
import os
import shutil
import uuid
from collections.abc import Callable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import safetensors
import safetensors.numpy

import crbm
from crbm.base.alerts import InputWarning, warn
from crbm.base.checks import listing, torch_device

FORMAT_VERSION = 3
RBM_FIELDS = ("weights", "visible_bias", "hidden_bias", "carries_pds")
_LARGEST_HEADER = 99_000_000  # bytes; safetensors takes 100 MB, with its list of tensors
Tensors = dict[str, np.ndarray]
# Version 2 added these attributes. With these values, a model of version 1 samples as it did.
# Those that version 3 added to `ConditionalRBM` have defaults in its class.
_IMPLIED_BY_VERSION_1: dict[str, dict[str, Any]] = {
    "CreditRBM": {"steps_": 200, "crisis_rbm_": None, "crisis_starts_": None, "crisis_share_": 0.0},
    "StressRBM": {"steps_": 200},
}


def write(
    path: str | PathLike[str], kind: str, params: dict[str, Any], fitted: dict[str, Any]
) -> None:
    """Save a model's class name, settings and attributes. A failed save leaves `path` as it was."""
    tensors: Tensors = {}
    parts = {
        part: {name: _encode(value, name, tensors) for name, value in values.items()}
        for part, values in [("params", params), ("fitted", fitted)]
    }
    model = json.dumps({"kind": kind, **parts}, allow_nan=False)
    header = {
        "format": "crbm",
        "format_version": str(FORMAT_VERSION),
        "written_by": f"crbm {crbm.__version__}",
        "model": model,
        "sha256": _checksum(FORMAT_VERSION, model, tensors),
    }
    if len(json.dumps(header)) > _LARGEST_HEADER:
        cure = "Give the obligors shorter names, or numbers."
        raise ValueError(f"The model cannot be saved, because its labels take over 100 MB. {cure}")
    _replace(Path(path).expanduser().resolve(), safetensors.numpy.save(tensors, header))


def load(path: str | PathLike[str], device: str | None = None) -> Any:
    """Open a model that its `save` method wrote. It gives the same samples for the same seed.

    Args:
        path: A model file from any release of crbm.
        device: The torch device on which the model is to sample. By default its own or, with a
            warning if that is missing, the CPU.

    Returns:
        The fitted model, of the class that it had.

    >>> import crbm
    >>> crbm.GaussianCopula.from_correlation([0.01, 0.03], 0.2).save("copula.safetensors")
    >>> crbm.load("copula.safetensors").mean_pd_.tolist()
    [0.01, 0.03]
    """
    if device:
        torch_device(device)
    kind, params, fitted = read(path)
    # A file can name only crbm's own models, so opening one never runs code of its author's choice.
    model_class = getattr(crbm, kind) if kind in crbm.__all__ else None
    if not isinstance(model_class, type) or not hasattr(model_class, "save"):
        raise ValueError(
            f"{path} holds a {kind!r}, which crbm {crbm.__version__} does not have. If a newer "
            "crbm wrote it, upgrade."
        )
    # A model declares what it learns in the annotations of its class.
    declared = (name for base in model_class.__mro__ for name in inspect.get_annotations(base))
    needed = RBM_FIELDS if kind == "RBM" else tuple(filter(_is_fitted_name, declared))
    if missing := [name for name in needed if name not in fitted]:
        raise ValueError(f"{path} is incomplete: it lacks {listing(missing)}. Save it again.")
    unknown = set(params) - set({} if kind == "RBM" else model_class().get_params())
    unknown |= {name for name in fitted if name not in needed and not _is_fitted_name(name)}
    if unknown:
        raise ValueError(f"{path} has {listing(unknown)}, from a newer crbm. Upgrade crbm.")

    try:
        torch_device(device := device or params.get("device", "cpu"))
    except ValueError:
        warn(
            f"The model was saved for the device {device!r}, which is not here. It uses the CPU.",
            InputWarning,
        )
        device = "cpu"
    if kind == "RBM":
        return crbm.RBM(**{name: fitted[name] for name in needed}, device=device)
    model = model_class(**params | ({"device": device} if "device" in params else {}))
    unit_names = fitted["obligors_"] if kind == "DefaultRBM" else None  # the file holds them once
    for name, value in fitted.items():
        is_rbm = isinstance(value, crbm.RBM)
        vars(model)[name] = _placed(value, device, unit_names) if is_rbm else value
    return model


def read(path: str | PathLike[str]) -> tuple[str, dict[str, Any], dict[str, Any]]:
    """What `write` was given, in any version."""
    version, model, tensors = _verified(Path(path).expanduser())
    try:
        parts = json.loads(model)
        params, fitted = (
            {name: _decode(node, tensors) for name, node in parts[part].items()}
            for part in ("params", "fitted")
        )
        kind = str(parts["kind"])
        return kind, params, (_IMPLIED_BY_VERSION_1.get(kind, {}) if version == 1 else {}) | fitted
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is damaged ({error!r}). Save the model again.") from None


def _placed(rbm: Any, device: str, names: pd.Index | None) -> Any:
    """The same RBM on a `device`, with these `names` for its visible units."""
    bias = rbm.visible_bias if names is None else pd.Series(rbm.visible_bias, names)
    return crbm.RBM(rbm.weights, bias, rbm.hidden_bias, device, carries_pds=rbm.carries_pds)


def _is_fitted_name(name: str) -> bool:
    return name.endswith("_") and not name.startswith("_")


def _replace(target: Path, content: bytes) -> None:
    if target.is_dir():
        raise IsADirectoryError(f"{target} is a folder. Add a file name such as model.safetensors.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {target.parent}. Create it first.")
    draft = target.with_name(f".crbm-{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        cause = f"The model was not saved: {error.strerror or error}"
        raise OSError(error.errno, cause, str(target)) from None
    finally:
        draft.unlink(missing_ok=True)


def _verified(path: Path) -> tuple[int, str, Tensors]:
    foreign = f"{path} is not a crbm model. Open a file that a model's save method wrote."
    damaged = f"{path} is cut off or damaged. Copy it again, or save the model again."
    with path.open("rb") as file:
        start = file.read(9)
    if start[8:] not in (b"{", b""):  # safetensors starts with a length of 8 bytes, then JSON
        raise ValueError(foreign)
    try:
        with safetensors.safe_open(path, "numpy") as file:
            header = file.metadata() or {}
            if header.get("format") != "crbm":
                raise ValueError(foreign)
            version = header.get("format_version", "")
            if version.isdecimal() and int(version) > FORMAT_VERSION:
                raise ValueError(
                    f"{path} has format version {version}, which is newer than the version "
                    f"{FORMAT_VERSION} that crbm {crbm.__version__} reads. Upgrade crbm."
                )
            names = file.keys()
            tensors = {name: file.get_tensor(name) for name in names}
    except (safetensors.SafetensorError, TypeError):
        raise ValueError(damaged) from None
    model = header.get("model", "")
    is_known = version.isdecimal() and int(version) > 0
    if not is_known or header.get("sha256") != _checksum(int(version), model, tensors):
        raise ValueError(damaged)
    return int(version), model, tensors


def _checksum(version: int, model: str, tensors: Tensors) -> str:
    digest = hashlib.sha256(f"{version if version >= 3 else ''}{model}".encode())
    for name, array in sorted(tensors.items()):
        digest.update(f"{name} {array.dtype.name} {list(array.shape)}".encode() + array.tobytes())
    return digest.hexdigest()


def _encode(value: Any, key: str, tensors: Tensors) -> Any:
    """`value` as JSON. Its arrays go to `tensors`, under names that start with `key`."""

    def node(kind: str, **fields: Any) -> dict[str, Any]:
        return {"type": kind} | {k: _encode(v, f"{key}.{k}", tensors) for k, v in fields.items()}

    match value:
        case np.bool_() | np.integer() | np.floating() | np.str_():
            return _encode(value.item(), key, tensors)
        case float() if not np.isfinite(value):
            return node("float", text=str(value))
        case None | bool() | int() | float() | str():
            return value
        case list():
            return [_encode(item, f"{key}.{k}", tensors) for k, item in enumerate(value)]
        case tuple() | range():
            return node("tuple", items=list(value))
        case np.ndarray() if _is_numeric(value.dtype):
            tensors[key] = value.copy(order="C")
            # The layout in memory decides the order of sums, and so a sample's last digit.
            return node("array", tensor=key, order="F" if np.isfortran(value) else "C")
        case np.ndarray():
            return node("label_array", items=value.tolist(), dtype=str(value.dtype))
        case pd.MultiIndex():
            levels = [value.get_level_values(k) for k in range(value.nlevels)]
            return node("multi_index", levels=levels)
        case pd.RangeIndex():
            return node("range_index", range=[value.start, value.stop, value.step], name=value.name)
        case pd.CategoricalIndex():
            fields = {"categories": value.categories, "ordered": value.ordered, "name": value.name}
            return node("categorical_index", codes=value.codes.tolist(), **fields)
        case pd.Index():
            freq = value.freqstr if isinstance(value, pd.DatetimeIndex) else None
            freq = None if freq and freq.startswith(("<", "C")) else freq  # no name restores these
            fields = {"items": list(value), "dtype": str(value.dtype), "name": value.name}
            return node("index", **fields, freq=freq)
        case pd.Series():
            values = value.to_numpy() if _is_numeric(value.dtype) else pd.Index(value.array)
            return node("series", values=values, index=value.index, name=value.name)
        case dict():
            return _encode(pd.Series(value, dtype=object), key, tensors)
        case pd.DataFrame():
            dtypes = set(value.dtypes)
            is_block = len(dtypes) < 2 and all(map(_is_numeric, dtypes))
            by_column = (column.reset_index(drop=True) for _, column in value.items())
            values = value.to_numpy() if is_block else list(by_column)
            return node("frame", values=values, index=value.index, columns=value.columns)
        case _ if value is pd.NA or value is pd.NaT:
            return node("na" if value is pd.NA else "nat")
        case dt.datetime():
            return node("timestamp", text=value.isoformat())
        case dt.date():
            return node("date", text=value.isoformat())
        case pd.Period():
            return node("period", ordinal=value.ordinal, freq=value.freqstr)
        case _ if all(hasattr(value, field) for field in RBM_FIELDS):
            return node("rbm", **{field: getattr(value, field) for field in RBM_FIELDS})
        case _ if key == "device":
            return str(value)
    raise TypeError(
        f"The model cannot be saved, because {key.partition('.')[0]} holds a "
        f"{type(value).__name__}. Labels and settings must be text, numbers, dates or tuples."
    )


def _is_numeric(dtype: object) -> bool:
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def _decode(node: Any, tensors: Tensors) -> Any:
    if isinstance(node, list):
        return [_decode(item, tensors) for item in node]
    if not isinstance(node, dict):
        return node
    fields = {name: _decode(value, tensors) for name, value in node.items()}
    kind = fields.pop("type")
    if kind == "array":
        return np.array(tensors[fields["tensor"]], order=fields["order"])
    return _BUILDERS[kind](**fields)


def _index(items: list[Any], dtype: str, name: Any, freq: str | None) -> pd.Index:
    index = pd.Index(items, dtype=dtype, name=name, tupleize_cols=False)
    return pd.DatetimeIndex(index, freq=freq) if freq else index


def _frame(values: Any, index: pd.Index, columns: pd.Index) -> pd.DataFrame:
    values = pd.concat(values, axis=1) if isinstance(values, list) else values
    return pd.DataFrame(values, copy=False).set_axis(index).set_axis(columns, axis=1)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "float": lambda text: float(text),
    "tuple": lambda items: tuple(items),
    "label_array": lambda items, dtype: np.array(items, dtype),
    "multi_index": lambda levels: pd.MultiIndex.from_arrays(levels),
    "range_index": lambda **fields: pd.RangeIndex(*fields["range"], name=fields["name"]),
    "categorical_index": lambda name, **fields: pd.CategoricalIndex(
        pd.Categorical.from_codes(**fields), name=name
    ),
    "index": _index,
    "series": lambda values, index, name: pd.Series(values, index, values.dtype, name),
    "frame": _frame,
    "rbm": lambda **fields: crbm.RBM(**fields),
    "na": lambda: pd.NA,
    "nat": lambda: pd.NaT,
    "timestamp": lambda text: pd.Timestamp(text),
    "date": lambda text: dt.date.fromisoformat(text),
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
}
