"""A model file and its companions: the modules and files beside it, and their copies in a run folder."""

import contextlib
import hashlib
import json
import os
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from abcstable import limits
from abcstable.errors import InputError
from abcstable.storage import read_json, reading, replacing, write_text
from abcstable.text import seen_from

MANIFEST = "model.json"
_RUN_FILES = {MANIFEST, "config.yaml", "run.json", "diagnostics.json", "report.html", "figures"}
_RUN_FILES |= {"summary.md", "summary.tex"}
_RUN_FILES |= {f"{name}.csv" for name in ("observed", "inputs", "samples", "summary", "history")} | {
    "labels.json",
    "formats.json",
}
_RUN_FILES |= {
    f"{name}.npz" for name in ("source", "predictive", "checkpoint", "own-simulations", "reused-simulations")
}


@dataclass(frozen=True)
class ModelFiles:
    """Names are relative to `home`. The contents travel, so a worker on another machine needs no files."""

    name: str
    source: bytes
    path: str  # the one that messages name
    home: str  # the folder where the user keeps it
    kept: dict[str, bytes] = field(default_factory=dict)  # its modules, and the files of `model.with`
    read: dict[str, str] = field(default_factory=dict)  # the digests of other files that it opens there
    works_at_home: bool = False  # the run began there, so a bare name in the model means a file there
    probe: dict[str, Any] | None = None  # how it answered when the run began: the fields of a `Probe`

    @classmethod
    def at(cls, file: Path) -> "ModelFiles":
        """In a run folder, the manifest leads back to the first home."""
        file = file.absolute()
        own = cls(
            file.name, file.read_bytes(), str(file), str(file.parent), works_at_home=_is_here(file.parent)
        )
        if not (file.parent / MANIFEST).is_file():
            return own
        with reading(file.parent / MANIFEST, f"If it is not abcstable's, move it away from {file.name}."):
            manifest = read_json(file.parent / MANIFEST)
            if not isinstance(manifest, dict) or manifest.get("abcstable_model") != file.name:
                return own
            supplied = [name for name in manifest["read"] if (file.parent / name).is_file()]
            kept = {
                name: (file.parent / _inner(name)).read_bytes() for name in [*manifest["kept"], *supplied]
            }
            read = {_inner(name): digest for name, digest in manifest["read"].items() if name not in kept}
            home, probe = _home_of(file.parent, manifest["home"], read), manifest.get("probe")
            path = original if _holds(original := Path(home, file.name), own.source) else file
            works_at_home = manifest.get("works_at_home", _is_here(Path(home)))
            return cls(own.name, own.source, str(path), home, kept, read, works_at_home, probe)

    @cached_property
    def key(self) -> str:
        contents = [(name, hashlib.sha256(content).digest()) for name, content in sorted(self.kept.items())]
        return hashlib.sha256(
            repr((self.source, self.path, self.home, contents, self.read, self.works_at_home)).encode()
        ).hexdigest()

    @property
    def is_at_home(self) -> bool:
        """Whether the first folder still holds what the run keeps."""
        return Path(self.home).is_dir() and all(
            _holds(Path(self.home, name), x) for name, x in self.kept.items()
        )

    @property
    def digests(self) -> dict[str, str]:
        """Of every other file that it is known to use."""
        return self.read | {name: hashlib.sha256(content).hexdigest() for name, content in self.kept.items()}

    def changed(self) -> list[Path]:
        paths = {Path(self.home, name): digest for name, digest in self.read.items()}
        return [path for path, digest in paths.items() if path.is_file() and _digest(path) != digest]

    def keeping(self, wanted: Iterable[str], read: Iterable[str] = ()) -> "ModelFiles":
        """With these files, folders or patterns as well."""
        kept, home = dict(self.kept), Path(self.home)
        for name in wanted:
            if any(Path(known).match(name) or Path(known).is_relative_to(name) for known in self.kept):
                continue
            for file in _found(home, name):
                if file.stat().st_size + sum(map(len, kept.values())) > limits.MODEL_BYTES:
                    raise InputError(
                        f"model.with: a run keeps at most {limits.MODEL_BYTES // 2**20} MiB, and {file} is "
                        "too much. Leave it out: it is still found beside the model."
                    )
                kept.setdefault(file.relative_to(home).as_posix(), file.read_bytes())
        kept.pop(self.name, None)
        for name in (name for name in kept if Path(name).parts[0] in _RUN_FILES):
            raise InputError(f"model.with: a run folder has a {name} of its own. Rename yours.")
        digests = {
            name: _digest(home / name) for name in read if name not in kept and (home / name).is_file()
        }
        return replace(self, kept=kept, read=digests | self.read)

    def save_manifest(self, folder: Path) -> None:
        manifest: dict[str, Any] = {
            "abcstable_model": self.name,
            "home": seen_from(folder, self.home),
            "kept": [*self.kept],
            "read": self.read,
        }
        manifest |= {"works_at_home": self.works_at_home, "probe": self.probe}
        write_text(folder / MANIFEST, json.dumps(manifest, indent=2) + "\n")

    def write(self, folder: Path) -> None:
        for name, content in (self.kept | {self.name: self.source}).items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with replacing(folder / name) as file:
                file.write(content)


def _home_of(folder: Path, way: str, read: Iterable[str]) -> str:
    """A folder that has moved has lost the way. The files that its model reads may be in the working one."""
    home = os.path.normpath(folder.resolve() / way)
    has_them = (each for each in (home, str(Path.cwd())) if all(Path(each, name).is_file() for name in read))
    return next(has_them, home)


def _found(home: Path, name: str) -> list[Path]:
    """Beside the model; or, as other paths are, from the config in a folder above it."""
    for folder in (home, *home.parents[:3]):
        places = [folder / name]
        with contextlib.suppress(ValueError, NotImplementedError):
            places = places if places[0].exists() else sorted(folder.glob(name))
        files = [file for place in places for file in (place, *sorted(place.rglob("*"))) if file.is_file()]
        if files and ".." not in Path(name).parts and all(file.is_relative_to(home) for file in files):
            return [file for file in files if "__pycache__" not in file.parts]
    raise InputError(
        f"model.with: there is no '{name}' in {home}. List files in the model's folder or below."
    )


def _is_here(folder: Path) -> bool:
    try:
        return folder.samefile(".")
    except OSError:
        return False


def _inner(name: str) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise ValueError(f"{name} lies outside the folder")
    return name


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
