"""The command line: options, printing, progress and exit codes.

Commands import what they need when they run, so that `--help` answers at once.
"""

from mcfqmc.cli.commands import main
from mcfqmc.cli.outputs import export, plot

main.add_command(plot)
main.add_command(export)

__all__ = ["main"]
