"""A run's name as part of a file name."""

import hashlib
import re

from mcfqmc.spec.scalars import is_printable

_LONGEST = 160
"""Bytes. File systems allow 255, and a seed, a suffix and a temporary ending may follow."""


def safe_stem(name: str) -> str:
    """A file stem that stays in its folder and is not hidden. Ordinary names are unchanged."""
    stem = "".join(c if is_printable(c) and c not in '/\\:*?"<>|' else "_" for c in name)
    stem = re.sub(r"^[.~]+", lambda match: "_" * len(match[0]), stem.strip())
    encoded = stem.encode()
    if len(encoded) > _LONGEST:
        # The digest keeps apart long names that differ only at the end.
        digest = hashlib.sha256(encoded).hexdigest()[:8]
        stem = f"{encoded[: _LONGEST - 9].decode(errors='ignore')}-{digest}"
    return stem or "run"
