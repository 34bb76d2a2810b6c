"""The software that this process computes with."""

import functools
import importlib.metadata
import json
import platform
import sys

from mcfqmc._version import __version__


@functools.cache
def current_versions() -> str:
    """A JSON object, from the name of each package to its version."""
    libraries = ("numpy", "scipy", "numba", "h5py", "pydantic")
    loaded = {name: getattr(sys.modules.get(name), "__version__", "") for name in libraries}
    versions = {name: known or importlib.metadata.version(name) for name, known in loaded.items()}
    return json.dumps(versions | {"mcfqmc": __version__, "python": platform.python_version()})
