"""How long after `max_seconds` a whole command ends, on one thread. Words choose cases.

Each target is out of reach. A limit below 90 seconds counts as 90 until there is a first seed.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import yaml

from benchmarks.common import volkov
from validation import catalogue
from validation.common import finish, heading, row, selected, shipped

GRACE, LATEST = 90, 5
ALPHA = shipped("nuclei/av8p_he4") | {"target_error": 0.002}
# Each with the limits of commands that go on from one another.
CASES = {
    "⁴He, v8′": (ALPHA, (5, 90)),
    "⁴He, v8′, a looser target": (ALPHA | {"target_error": 0.05, "seeds": {"count": 999}}, (90,)),
    "⁴He₂₀": (catalogue.helium(20) | {"target_error": 10}, (90,)),
    "Volkov A = 6": (volkov(6, target_error=1e-6), (10,)),
}


def command(spec, limit, folder):
    """The seconds and the result."""
    Path(folder, "spec.yaml").write_text(yaml.safe_dump(spec | {"max_seconds": limit}))
    words = [sys.executable, "-m", "mcfqmc", "run", "spec.yaml", "--json", "--quiet"]
    began = time.perf_counter()
    done = subprocess.run([*words, "--threads", "1"], cwd=folder, capture_output=True, check=False)
    return time.perf_counter() - began, json.loads(done.stdout)


def main():
    heading("Case", "max_seconds", "Seconds", "Status", "Seeds")
    late = []
    for name in selected(CASES):
        spec, limits = CASES[name]
        with tempfile.TemporaryDirectory() as folder:
            for limit in limits:
                seconds, result = command(spec, limit, folder)
                row(name, limit, f"{seconds:.1f}", result["status"], len(result["seeds"]))
                late += [name] * (seconds > max(limit, GRACE) + LATEST)
    finish(late)


if __name__ == "__main__":
    main()
