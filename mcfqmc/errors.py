"""The errors that users meet. Each one's text names the cause and the mend."""


class McfqmcError(Exception):
    """Any failure that mcfqmc can explain; `exit_code` is what the command returns."""

    exit_code = 1


class InputError(McfqmcError):
    """A spec, option or file that cannot be used. Nothing was run and nothing was written."""

    exit_code = 2


class SurroundingsError(McfqmcError):
    """A fault outside the program, such as a full disk or an output that is in use."""
