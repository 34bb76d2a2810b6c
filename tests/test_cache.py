"""A fault in the cache of compiled code costs a compilation, and nothing more."""

import errno
import json
import sys
from pathlib import Path

import pytest

from mcfqmc.kernels import cache
from mcfqmc.kernels.jit import kernel
from tests.batch_helpers import finished
from tests.helpers import ROOT
from tests.tiny_kernel import Double, Square, acted


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    return tmp_path


def compilations():
    """Start afresh, check the kernel's answer, and count what had to be compiled."""
    compiled = kernel(acted)
    assert compiled(Double(3.0, 1)) == 7
    return compiled.compilations


def test_a_damaged_entry_is_compiled_again_and_mended(folder):
    assert kernel(acted)(Square(3.0, 1)) == 10
    (other,) = folder.iterdir()
    assert [compilations(), compilations()] == [1, 0]
    (entry,) = set(folder.iterdir()) - {other}
    whole = entry.read_bytes()
    middle = len(whole) // 2
    flipped = whole[:middle] + bytes([whole[middle] ^ 1]) + whole[middle + 1 :]
    for damaged in (b"", whole[:middle], flipped, other.read_bytes()):
        entry.write_bytes(damaged)
        assert [compilations(), compilations()] == [1, 0]


def test_a_full_or_lost_cache_costs_only_the_compilation(folder, monkeypatch):
    def write_some(path, data):
        with path.open("wb") as file:
            file.write(data[:100])
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    with monkeypatch.context() as patch:
        patch.setattr(Path, "write_bytes", write_some)
        assert compilations() == 1
    assert not list(folder.iterdir())
    monkeypatch.setattr(cache, "folder", lambda: folder / "removed")
    assert compilations() == 1


def test_eight_cold_starts_on_two_kinds_of_cpu_each_get_their_own_code(tmp_path):
    def starts(kind):
        command = [sys.executable, "-c", "from tests.tiny_kernel import main; main()", kind]
        done = finished(command=command, NUMBA_CACHE_DIR=str(tmp_path), PYTHONPATH=str(ROOT))
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    assert [each["values"] for each in starts("cold")] == [[7], [10]] * 4
    assert starts("warm") == [{"values": [7, 10], "compiled": 0, "numba": False}] * 2
    assert [path.suffix for path in tmp_path.rglob("*") if path.is_file()] == [".kernel"] * 4
