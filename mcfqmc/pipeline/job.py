"""What to run and where to put it: a spec, with the options that go beside it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mcfqmc.paths import FilePath, as_path
from mcfqmc.spec import LoadedSpec, load_spec, safe_stem

if TYPE_CHECKING:
    from mcfqmc.records import Plan


@dataclass(frozen=True)
class Job:
    loaded: LoadedSpec
    output: Path
    overwrite: bool
    threads: int | None
    planning_target: float | None = None
    """The spec's own target_error. It chooses the plan even where `--seed` has turned it off."""
    hint: "Plan | None" = None
    """The plan of a neighbouring problem, which planning may start from."""

    def outline(self) -> tuple[str, Path, float | None]:
        """What MPI ranks must have in common."""
        return self.loaded.spec.to_json(), self.output, self.planning_target

    @classmethod
    def from_options(
        cls,
        source: Path | Mapping[str, Any],
        overrides: Sequence[str] = (),
        seeds: Sequence[int | str] = (),
        output: FilePath | None = None,
        overwrite: bool = False,
        threads: int | None = None,
    ) -> "Job":
        """`seeds` replace the spec's, turn its target off, and name the default output."""
        if seeds:
            overrides = [*overrides, f"seeds=[{', '.join(map(str, seeds))}]"]
        loaded = load_spec(source, overrides)
        spec, target = loaded.spec, loaded.spec.target_error
        if seeds and target is not None:
            # The warnings stay those of the target, which the merged seeds are meant to reach.
            loaded = replace(loaded, spec=spec.replaced(target_error=None))
        path = as_path(spec.output or f"runs/{safe_stem(spec.name)}.h5")
        if seeds:  # so that the jobs of a loop over seeds never share a file
            label = "_".join(map(str, spec.seeds))
            if len(spec.seeds) > 8:
                label = f"{spec.seeds[0]}-{spec.seeds[-1]}"
            path = path.parent / f"{path.stem}.seed{label}{path.suffix}"
        return cls(loaded, as_path(output) if output else path, overwrite, threads, target)
