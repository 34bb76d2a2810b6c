"""The software that this process computes with."""

import functools
import importlib.util
import json
import sys
from pathlib import Path

from mcfqmc._version import __version__

_NO_LONGER_USED = {"pydantic": ""}  # scripts may still ask a file for it


def _version(name: str) -> str:
    """Without importing the package, nor `importlib.metadata` if its folder's name will do."""
    if known := getattr(sys.modules.get(name), "__version__", ""):
        return str(known)
    if (spec := importlib.util.find_spec(name)) and spec.origin:
        folders = list(Path(spec.origin).parents[1].glob(f"{name}-*.dist-info"))
        if len(folders) == 1:
            return folders[0].stem.partition("-")[2]
    from importlib.metadata import version

    return version(name)


@functools.cache
def current_versions() -> str:
    """A JSON object, from the name of each package to its version."""
    versions = {name: _version(name) for name in ("numpy", "scipy", "numba", "h5py")}
    own = {"mcfqmc": __version__, "python": sys.version.split()[0]}
    return json.dumps(versions | _NO_LONGER_USED | own)
