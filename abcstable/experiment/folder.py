"""Run folders: making one, locking it, and its record, run.json."""

import contextlib
import platform
import re
import shutil
import unicodedata
import uuid
from collections.abc import Callable, Iterator
from datetime import datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

from abcstable.errors import ClusterError, InputError, StorageError
from abcstable.execution.resources import limit_behind
from abcstable.storage import read_json, write_json
from abcstable.text import fits_file_system, readable, system_name

FORMAT = 5  # Every folder is written in it, and those of earlier formats still open.
RECORD = "run.json"
FINISHED = ("complete", "stopped")  # the statuses that have results


def safe_name(name: str) -> str:
    name = readable(name)
    if not fits_file_system(name):
        name = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
    return re.sub(r"[^\w.-]+", "-", name)[:50].strip("-.") or "run"


def create(parent: Path, name: str, fill: Callable[[Path], None]) -> Path:
    """A new timestamped folder. It is filled under a hidden name, so it never appears half made."""
    stem = f"{datetime.now():%Y-%m-%dT%H-%M-%S}_{safe_name(name)}"
    draft = parent / f".new-{uuid.uuid4().hex}"
    try:
        draft.mkdir(parents=True)
    except OSError as error:
        raise InputError(
            f"Cannot write to the output folder {parent}: {error.strerror}. Choose another with --out."
        ) from None
    try:
        fill(draft)
        folder, number = parent / stem, 1
        while not _claim(draft, folder):
            number += 1
            folder = parent / f"{stem}-{number}"
        return folder
    except OSError as error:
        raise StorageError(
            f"Cannot write to {parent}: {error.strerror}. Free some space, or use --out."
        ) from None
    finally:
        shutil.rmtree(draft, ignore_errors=True)


def _claim(draft: Path, folder: Path) -> bool:
    """Renaming is atomic, and fails if another run has the name, since no run folder is empty."""
    try:
        draft.rename(folder)
    except OSError:
        if not folder.exists():
            raise
        return False
    return True


def versions() -> dict[str, str]:
    return {package: version(package) for package in ("abcstable", "numpy", "scipy")} | {
        "python": platform.python_version()
    }


def discard_report(folder: Path) -> None:
    """Before new results are written: the old page would go on showing the old ones."""
    (folder / "report.html").unlink(missing_ok=True)
    shutil.rmtree(folder / "figures", ignore_errors=True)


def start_record(folder: Path, kind: str, name: str, **fields: Any) -> None:
    record = {
        "format": FORMAT,
        "kind": kind,
        "name": name,
        "status": "interrupted",
        "stop_reason": "not started",
        "created": datetime.now().astimezone().isoformat(timespec="seconds"),
        "versions": versions(),
    }
    write_json(folder / RECORD, record | fields)


def located(given: Path) -> Path:
    """An output folder that holds just one run folder stands for it."""
    inside = [] if (given / RECORD).is_file() else _inside(given)
    return inside[0] if len(inside) == 1 else given


def _inside(folder: Path) -> list[Path]:
    return sorted(record.parent for record in folder.glob(f"[!.]*/{RECORD}"))


def read_record(folder: Path) -> dict[str, Any]:
    if not (folder / RECORD).is_file():
        if inside := _inside(folder):
            raise InputError(f"{folder} holds run folders. Name one of them; the newest is {inside[-1]}")
        raise InputError(
            f"{folder} is not a run folder: it has no {RECORD}. Give a folder that abcstable wrote."
        )
    record = read_json(folder / RECORD)
    if not (isinstance(record, dict) and isinstance(record.get("format"), int)):
        raise InputError(
            f"{folder / RECORD} is damaged: it names no format. Restore it, or run config.yaml again."
        )
    if record["format"] > FORMAT:
        raise InputError(
            f"{folder} has format {record['format']}, and this version reads up to "
            f"{FORMAT}. Upgrade abcstable."
        )
    if missing := {"kind", "name", "status", "stop_reason", "versions"} - record.keys():
        raise InputError(
            f"{folder / RECORD} is damaged: it lacks {', '.join(sorted(missing))}. Run config.yaml again."
        )
    if record["format"] < 5 and "data" in record:
        record = _facts_in(record["data"]) | record
    if "members" in record:  # the sweep may have begun in another locale
        record["members"] = [system_name(member) for member in record["members"]]
    return record


def _facts_in(sentence: str) -> dict[str, Any]:
    """The migration from formats 1 to 4, which have these only within their line on the data."""
    quantity = re.match(r"(?:[\d,]+ |groups of |to )+(log-returns|returns|differences) ", sentence)
    count = re.match(r"(\d[\d,]*) ", sentence)
    column = re.match(r"[\d,]+ [\w-]+ from column '(?!\d+')(.*?)' of ", sentence)
    return {
        "description": sentence,
        "quantity": quantity[1] if quantity else "values",
        "values": int(count[1].replace(",", "")) if count else None,
        "column": column[1] if column else "",
    }


def update_record(folder: Path, **fields: Any) -> None:
    write_json(folder / RECORD, read_record(folder) | fields)


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system releases the lock when its process dies, so a killed run leaves no stale one."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"Another process is still writing {folder}. Wait for it, or stop it first."
        ) from None
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Copy it somewhere writable.") from None
    try:
        yield
    finally:
        lock.release()


@contextlib.contextmanager
def running(folder: Path) -> Iterator[None]:
    """Hold the folder while working in it, and record how the work ended if it ended badly."""
    with locked(folder):
        for draft in folder.glob(".*.tmp"):  # left by a killed process
            draft.unlink()
        update_record(folder, status="running", stop_reason="")
        try:
            yield
        except BaseException as error:
            resumable = isinstance(error, KeyboardInterrupt | StorageError | ClusterError) or limit_behind(
                error
            )
            with contextlib.suppress(StorageError):
                update_record(
                    folder,
                    status="interrupted" if resumable else "failed",
                    stop_reason=str(error) or "interrupted",
                )
            raise


def failure_json(folder: Path | None, record: dict[str, Any]) -> dict[str, Any]:
    """A run with no posterior, under the keys that a finished run has."""
    known = {key: record.get(key) for key in ("name", "status", "stop_reason", "simulations", "seconds")}
    return {"run_dir": folder} | known | {"summary": {}, "checks": []}
