"""The exceptions and the warning that the package raises on purpose."""

from . import messages


class FluctlanesError(Exception):
    """Base of the package's errors. The message says what was wrong and what to change.

    Examples
    --------
    >>> try:
    ...     fl.Model(lanes=0)
    ... except fl.FluctlanesError as error:
    ...     print(type(error).__name__)
    InputError
    """

    def __init__(self, problem: str = "", remedy: str = "") -> None:
        # Kept apart, so that a caller whose options differ can give a remedy of its own.
        self.problem, self.remedy = problem, remedy
        self.message = messages.join(problem, remedy)
        super().__init__(str(self.message))


class InputError(FluctlanesError, ValueError):
    """A parameter, option or file that cannot be used.

    Examples
    --------
    >>> fl.Model(rate=-1)
    Traceback (most recent call last):
    fluctlanes.errors.InputError: rate is -1, but must be a number from 0 to 1e+09.
    """


class UnstableError(FluctlanesError, ArithmeticError):
    """Uniform flow has growing modes, or a simulation diverged.

    Examples
    --------
    >>> fl.theory.predict(fl.Model(kernel="s**2 * exp(-s)"))
    Traceback (most recent call last):
    fluctlanes.errors.UnstableError: Uniform flow is unstable with this kernel: modes k = 14 ...
    """


class AccuracyWarning(UserWarning):
    """A result was returned, but a number in it, or its error bar, needs care.

    The result keeps the message, in the JSON list ``attrs["warnings"]``.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=fl.AccuracyWarning):
    ...     fl.particles.simulate(fl.Model(), duration=1, seed=1)
    Traceback (most recent call last):
    fluctlanes.errors.AccuracyWarning: The run is too short for its own error bars...
    """
