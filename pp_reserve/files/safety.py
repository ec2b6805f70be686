"""Limits on what is read, and writes that happen whole or not at all."""

from __future__ import annotations

import os
import shutil
import tempfile
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pp_reserve.errors import InvalidMarket, invalid

MAX_FILE_BYTES = 200_000_000
MAX_UNPACKED_BYTES = 500_000_000
MAX_FILE_ROWS = 2_000_000
MAX_FILE_CELLS = 30_000_000


def bad_file(path: Path | str, message: str) -> InvalidMarket:
    return invalid(str(path), None, None, message)


@contextmanager
def file_errors(path: Path, verb: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        remedy = "Check the path and its permissions, and close the file in other programs."
        raise bad_file(path, f"cannot be {verb}: {error.strerror or error}. {remedy}") from error


def check_file(path: Path) -> None:
    if not path.is_file():
        raise bad_file(path, "there is no such file. Check the path.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise bad_file(
            path, f"{size:,} bytes are more than the limit of {MAX_FILE_BYTES:,}. Build the tables in Python."
        )


def check_workbook(path: Path) -> None:
    """The sizes that an archive declares are enough: `zipfile` never reads past them."""
    check_file(path)
    try:
        with file_errors(path, "read"), zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
    except zipfile.BadZipFile as error:
        raise bad_file(path, "is no .xlsx workbook, or is damaged or encrypted. Save it again as .xlsx.") from error
    if size > MAX_UNPACKED_BYTES:
        raise bad_file(
            path, f"unpacks to {size:,} bytes, more than the limit of {MAX_UNPACKED_BYTES:,}. Use CSV files."
        )


def too_long(path: Path | str) -> InvalidMarket:
    limits = f"{MAX_FILE_ROWS:,} rows or {MAX_FILE_CELLS:,} cells"
    return bad_file(path, f"has more than the limit of {limits}. Build the tables in Python.")


@contextmanager
def staged(folder: Path, remove: Iterable[Path] = ()) -> Iterator[Path]:
    """A place to write files. They move into `folder` if all were written; if one cannot, the old ones come back.

    The files of the folder in `remove` go at the same time.
    """
    with file_errors(folder, "written"):
        is_new = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        stage = Path(tempfile.mkdtemp(prefix=".pp_reserve-", dir=folder))
        new, old, moved = stage / "new", stage / "old", []
        try:
            new.mkdir()
            old.mkdir()
            yield new
            for file in sorted(new.iterdir()):
                target = folder / file.name
                if target.is_file():
                    shutil.copy2(target, old / file.name)
                os.replace(file, target)
                moved.append(target)
            for target in remove:
                os.replace(target, old / target.name)
                moved.append(target)
        except BaseException:
            for target in moved:
                if (old / target.name).exists():
                    os.replace(old / target.name, target)
                else:
                    target.unlink()
            raise
        finally:
            shutil.rmtree(stage, ignore_errors=True)
            if is_new and not any(folder.iterdir()):
                folder.rmdir()
