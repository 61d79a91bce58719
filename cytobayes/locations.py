"""Where the package finds its own files, and where it keeps its caches."""

import os
import tempfile
from pathlib import Path

import platformdirs

PACKAGE = Path(__file__).parent


def bundled(name: str) -> Path:
    """The `stan` or `configs` folder: inside the package once installed, beside it in a checkout."""
    inside = PACKAGE / "bundled" / name
    return inside if inside.is_dir() else PACKAGE.parent / name


def cache_folder(name: str) -> Path | None:
    """A writable folder of this user's own, or None where there is none."""
    chosen = os.environ.get("CYTOBAYES_CACHE")
    for root in (Path(chosen) if chosen else platformdirs.user_cache_path("cytobayes"), None):
        try:
            folder = (root or _temporary_root()) / name
            folder.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryFile(dir=folder, buffering=0) as trial:
                trial.write(b"\0")  # a full disk still takes an empty file
            return folder
        except OSError:
            continue
    return None


def _temporary_root() -> Path:
    # Cached files get executed, so a folder in the shared temporary area must belong to this user alone.
    user = os.getuid() if hasattr(os, "getuid") else None
    root = Path(tempfile.gettempdir()) / f"cytobayes-{user}"
    root.mkdir(mode=0o700, exist_ok=True)
    owner = root.lstat()
    if user is not None and (owner.st_uid != user or owner.st_mode & 0o077):
        raise PermissionError(root)
    return root
