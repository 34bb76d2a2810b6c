"""The command line: options, printing, progress and exit codes.

Commands import what they need when they run, so that `--help` answers at once.
"""

from mcfqmc.cli.commands import main

__all__ = ["main"]
