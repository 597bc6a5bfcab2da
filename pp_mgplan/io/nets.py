"""Net files and the shipped cases."""

from __future__ import annotations

import json
import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandapower as pp

from ..study.errors import InputError, Problem


def read_net(path: str | PathLike[str]) -> Any:
    """Load a pandapower net from a JSON or xlsx file."""
    path = Path(path)
    readers = {".json": _from_json, ".xlsx": lambda file: pp.from_excel(str(file))}
    if not path.is_file():
        raise InputError(Problem(str(path), None, None, "there is no such file", "Check the path"))
    remedy = "Save the net with pp.to_json"
    if path.suffix.lower() not in readers:
        cause = "only .json and .xlsx nets are read; a pickle could run code"
        raise InputError(Problem(str(path), None, None, cause, remedy))
    try:
        net = readers[path.suffix.lower()](path)
    except Exception as error:  # pandapower raises every kind for a damaged file
        cause = f"it cannot be read as a pandapower net ({error})"
        raise InputError(Problem(str(path), None, None, cause, remedy)) from error
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(Problem(str(path), None, None, "it holds no pandapower net", remedy))
    return net


def _from_json(path: Path) -> Any:
    text = path.read_text(encoding="utf-8-sig")
    content = json.loads(text)
    if not isinstance(content, dict) or not ("bus" in content or "_object" in content):
        return None
    return pp.from_json_string(text, convert=True)


def check_output(path: Path, suffixes: tuple[str, ...]) -> None:
    """Before a run, so that no result is lost to a mistyped path."""
    folder = path.resolve().parent
    if path.suffix.lower() not in suffixes or path.is_dir():
        remedy = f"Name a {' or '.join(suffixes)} file"
        raise InputError(Problem(str(path), None, None, "it is not such a file", remedy))
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        cause = "its folder does not exist or cannot be written to"
        raise InputError(Problem(str(path), None, None, cause, "Choose another path"))


def write_net(net: Any, path: str | PathLike[str]) -> None:
    with replacing(path) as draft:
        draft.write_text(pp.to_json(net), encoding="utf-8")


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[Path]:
    """A draft beside `path` that takes its place only once it is whole and on disk."""
    target = Path(path).resolve()
    draft = target.with_name(f".{secrets.token_hex(4)}.{target.name}")
    try:
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def case_files() -> dict[str, Path]:
    package = Path(__file__).parent.parent
    # Installed, the cases are inside the package; in a checkout they are beside it.
    folder = (
        package / "networks" if (package / "networks").is_dir() else package.parent / "networks"
    )
    return {file.stem: file for file in sorted(folder.glob("*.json"))}


def load_case(name: str) -> Any:
    """A shipped study, ready for `run_plan`. `mgplan cases` lists them."""
    files = case_files()
    if name not in files:
        cause = f"there is no case {name!r}"
        raise InputError(Problem("cases", None, None, cause, f"Use one of {', '.join(files)}"))
    return read_net(files[name])
