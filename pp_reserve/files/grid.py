"""A grid from a file, or from pandapower's bundled cases."""

from __future__ import annotations

import inspect
import json
import re
import struct
import tempfile
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandapower as pp
import pandapower.networks as pn
from pandapower.converter.matpower import from_mpc

from pp_reserve.errors import InvalidMarket, suggestion, warn
from pp_reserve.files.safety import MAX_UNPACKED_BYTES, bad_file
from pp_reserve.files.text import decode, read_bytes
from pp_reserve.files.workbook import read_workbook

_KINDS = "a pandapower .json or .xlsx file, a MATPOWER .m or .mat file, or the name of a case in pandapower.networks"
# pandapower's loader imports a module before it checks the class, so the names are checked first.
_MODULES = re.compile(
    r"builtins|numpy|networkx|shapely|geopandas\.geodataframe|pandas(\.core\.(frame|series|indexes\.[a-z]+))?"
    r"|pandapower\.(auxiliary|(control|timeseries|protection)(\.[A-Za-z]\w*)*)"
)


def _screen(path: Path, value: Any) -> None:
    """Refuse JSON, or JSON inside its strings, that would make the loader import a foreign module or open a file."""
    if isinstance(value, list):
        for item in value:
            _screen(path, item)
    if not isinstance(value, dict):
        return
    if "_module" in value and "_class" in value:
        module, kind, content = str(value["_module"]), value["_class"], value.get("_object")
        if not _MODULES.fullmatch(module) or (kind == "function" and not module.startswith(("pandapower", "numpy"))):
            remedy = "If you trust the file, load it in Python with pp.from_json."
            raise bad_file(path, f"names {kind!r} of the module {module!r}, which is not loaded from a file. {remedy}")
        if isinstance(content, str) and kind not in ("function", "method") and module not in ("builtins", "numpy"):
            try:
                _screen(path, json.loads(content))
            except json.JSONDecodeError as error:
                raise bad_file(
                    path, f"holds a {kind} that is no JSON: {content[:40]!r}. Save the net again."
                ) from error
    _screen(path, list(value.values()))


def _text(path: Path) -> str:
    data = read_bytes(path)
    text = decode(path, data)
    return data.decode("cp1252", errors="replace") if text is None else text


def _from_json(path: Path) -> Any:
    text = _text(path)
    _screen(path, json.loads(text))
    return pp.from_json_string(text, convert=True)


def _from_excel(path: Path) -> Any:
    sheets = read_workbook(path)
    if "bus" not in [sheet.name for sheet in sheets]:
        raise bad_file(path, "has no sheet 'bus', so it is no pandapower net. A market's workbook goes after --market.")
    for cell in (cell for sheet in sheets for _, cells in sheet.rows for cell in cells):
        if isinstance(cell, str) and "{" in cell and ("_module" in cell or "\\" in cell):
            try:
                _screen(path, json.loads(cell))
            except json.JSONDecodeError:
                continue  # the loader cannot read it either
    return pp.from_excel(str(path))


def _warn_unread(path: Path, fields: set[str]) -> None:
    if unread := sorted(fields & {"dcline", "reserves", "if", "A", "N", "storage", "switch"}):
        warn(f"{path}: pandapower's converter does not read mpc.{', mpc.'.join(unread)}.")


def _from_m(path: Path) -> Any:
    text = re.sub(r"\r\n?", "\n", _text(path))
    _warn_unread(path, set(re.findall(r"^\s*mpc\.(\w+)", text, flags=re.MULTILINE)))
    if code := re.search(r"^\s*mpc\.(bus|gen|branch|gencost)\s*\(.*", text, flags=re.MULTILINE):
        remedy = "Load the case in MATPOWER, and save it with savecase."
        raise bad_file(path, f"changes its data by code, which is not run: {code[0].strip()[:60]!r}. {remedy}")
    with tempfile.TemporaryDirectory() as folder:  # the converter takes only a path, in the system's encoding
        (copy := Path(folder) / "case.m").write_text(text, errors="replace")
        return from_mpc(str(copy))


def _from_mat(path: Path) -> Any:
    data = read_bytes(path)
    if _unpacked_size(data) > MAX_UNPACKED_BYTES:
        raise bad_file(path, f"unpacks to more than the limit of {MAX_UNPACKED_BYTES:,} bytes. Save only the case.")
    with tempfile.TemporaryDirectory() as folder:  # the converter wants the ending in lower case
        (copy := Path(folder) / "case.mat").write_bytes(data)
        net = from_mpc(str(copy))
    _warn_unread(path, {key for key, value in (net.get("_options") or {}).items() if getattr(value, "size", 1)})
    return net


def _unpacked_size(data: bytes) -> int:
    """Of a MAT-file's compressed variables; counting stops past the limit."""
    order, at, size = "<" if data[126:128] == b"IM" else ">", 128, 0
    while at + 8 <= len(data):
        kind, length = struct.unpack_from(order + "II", data, at)
        packed, stream = data[at + 8 : at + 8 + length] if kind == 15 else b"", zlib.decompressobj()
        while packed and not stream.eof and size <= MAX_UNPACKED_BYTES:
            size += len(stream.decompress(packed, 1 << 24))
            packed = stream.unconsumed_tail
        at += 8 + length
    return size


_READERS: dict[str, Callable[[Path], Any]] = {
    ".json": _from_json,
    ".xlsx": _from_excel,
    ".m": _from_m,
    ".mat": _from_mat,
}


def _bundled() -> dict[str, Callable[[], Any]]:
    """The functions of pandapower.networks that need no argument."""
    return {
        name: function
        for name, function in inspect.getmembers(pn, inspect.isfunction)
        if function.__module__.startswith("pandapower.networks")
        and not name.startswith("_")
        and all(
            p.default is not p.empty or p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values()
        )
    }


def load_grid(source: str) -> pp.pandapowerNet:
    path, cases = Path(source), _bundled()
    if source in cases and not path.is_file():
        net = cases[source]()
    elif path.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise bad_file(path, "is a pickle, which can run any code and is never loaded. Save the net with pp.to_json.")
    elif path.suffix.lower() not in _READERS:
        raise bad_file(path, f"is no grid. Give {_KINDS}.{suggestion(source, cases)}")
    else:
        try:
            net = _READERS[path.suffix.lower()](path)
        except InvalidMarket:
            raise
        except Exception as error:  # pandapower's loaders raise any kind on a damaged file
            message = f"cannot be read as a grid ({type(error).__name__}: {str(error)[:200]}). Give {_KINDS}."
            raise bad_file(path, message) from error
    if not isinstance(net, pp.pandapowerNet):
        raise bad_file(path, f"holds no pandapower net. Give {_KINDS}.")
    if not net.get("name"):
        net["name"] = path.stem
    return net
