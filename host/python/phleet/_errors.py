"""How phleet fails, and how it warns."""


class InputError(ValueError):
    """A file, key or argument is wrong. Nothing was written. The command line exits with 2."""


class RunError(RuntimeError):
    """The job diverged, or a device, the memory or a disk failed. The command line exits with 3."""


class PhleetWarning(UserWarning):
    """A figure may be wrong, or the weights may not be those that were meant."""
