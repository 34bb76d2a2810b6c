"""What to run and where to put it: a spec, with the options that go beside it."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mcfqmc.spec import LoadedSpec, load_spec, safe_stem


@dataclass(frozen=True)
class Job:
    loaded: LoadedSpec
    output: Path
    overwrite: bool
    threads: int | None

    @classmethod
    def from_options(
        cls,
        source: Path | Mapping[str, Any],
        overrides: Sequence[str] = (),
        seeds: Sequence[int | str] = (),
        output: str | os.PathLike[str] | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> "Job":
        """`seeds` replace the spec's, turn its target off, and name the default output."""
        if seeds:
            overrides = [*overrides, f"seeds=[{', '.join(map(str, seeds))}]", "target_error=null"]
        loaded = load_spec(source, overrides)
        spec = loaded.spec
        path = Path(spec.output or f"runs/{safe_stem(spec.name)}.h5").expanduser()
        if seeds:  # so that the jobs of a loop over seeds never share a file
            label = "_".join(map(str, spec.seeds))
            if len(spec.seeds) > 8:
                label = f"{spec.seeds[0]}-{spec.seeds[-1]}"
            path = path.parent / f"{path.stem}.seed{label}{path.suffix}"
        return cls(loaded, Path(output) if output else path, overwrite, threads)
