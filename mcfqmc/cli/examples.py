"""The shipped specs and Slurm scripts."""

import difflib
from pathlib import Path

from mcfqmc.errors import InputError


def examples() -> dict[str, Path]:
    package = Path(__file__).parents[1]
    # A wheel carries them inside the package, and a checkout beside it.
    root = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {
        path.relative_to(root).as_posix().removesuffix(".yaml"): path
        for path in [*sorted(root.rglob("*.yaml")), *sorted(root.glob("slurm/*"))]
    }


def listing() -> str:
    """Each spec's name, with the first line of its file."""
    titles = {
        name: path.read_text("utf-8").splitlines()[0].lstrip("# ")
        for name, path in examples().items()
        if path.suffix == ".yaml"
    }
    width = max(map(len, titles))
    return "\n".join(f"{name:{width}}  {title}" for name, title in titles.items())


def text_of(name: str) -> bytes:
    known, name = examples(), name.removeprefix("configs/").removesuffix(".yaml")
    if name not in known:
        close = difflib.get_close_matches(name, known, 1)
        mend = f'Did you mean "{close[0]}"?' if close else "mcfqmc example lists them."
        raise InputError(f'There is no example "{name}". {mend}')
    return known[name].read_bytes()
