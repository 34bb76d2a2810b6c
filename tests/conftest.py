import os

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
pytest.register_assert_rewrite("tests.helpers", "tests.batch_helpers")


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    """Default outputs are relative, and must not land in the checkout."""
    monkeypatch.chdir(tmp_path)
