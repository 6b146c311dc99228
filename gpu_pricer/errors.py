"""The errors and warnings that users can act on."""


class InputError(ValueError):
    """A value is wrong. The message names the field, the value and the mend."""


class BackendUnavailableError(RuntimeError):
    """The backend or optional package that was asked for cannot run here."""


class InputWarning(UserWarning):
    """A value is legal but looks like a slip, such as a percentage typed as a whole number."""


class AccuracyWarning(InputWarning):
    """A result missed its target. Its `reason` says why."""
