import gc
import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Else each command that a test starts would parse the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
gc.set_threshold(50_000, 10, 10)  # as a command does, since Numba makes objects by the million
pytest.register_assert_rewrite("tests.helpers", "tests.batch_helpers")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    """Default outputs are relative, and must not land in the checkout."""
    monkeypatch.chdir(tmp_path)
