"""A kernel that compiles in a moment, with two signatures and a choice of routines."""

import json
import os
import sys
from typing import NamedTuple

from mcfqmc.kernels.jit import by_type, kernel, routine


class Double(NamedTuple):
    x: float
    n: int


class Square(NamedTuple):
    x: float
    n: int


_act = by_type(
    0, {Double: routine(lambda what: 2 * what.x), Square: routine(lambda what: what.x * what.x)}
)


def acted(what):
    return _act(what) + what.n


def start(cpu, arguments):
    """Fork a process with that CPU target. Returns its id, and a pipe with its report."""
    reading, writing = os.pipe()
    if child := os.fork():
        os.close(writing)
        return child, reading
    try:
        if cpu:
            os.environ["NUMBA_CPU_NAME"] = cpu
            if numba := sys.modules.get("numba"):
                numba.config.reload_config()
        compiled = kernel(acted)
        report = {
            "values": [compiled(each) for each in arguments],
            "compiled": compiled.compilations,
            "numba": "numba" in sys.modules,
        }
        os.write(writing, json.dumps(report).encode())
    finally:
        os._exit(0)


def reports(starts):
    for child, _ in starts:
        os.waitpid(child, 0)
    return [json.loads(os.read(pipe, 4096)) for _, pipe in starts]


def main():
    """Make eight cold starts at once, or else a warm one for each CPU target."""
    both, cpus = [Double(3.0, 1), Square(3.0, 1)], ["", "generic"]
    if sys.argv[1] == "warm":
        starts = [start(cpu, both) for cpu in cpus]
    else:
        from numba.cpython import numbers, tupleobj  # noqa: F401 (once, and not in every child)
        from numba.np import arraymath, arrayobj  # noqa: F401

        starts = [start(cpu, [each]) for _ in range(2) for cpu in cpus for each in both]
    json.dump(reports(starts), sys.stdout)
