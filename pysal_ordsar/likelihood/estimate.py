"""A result pickled by 0.1.0 looks for its Fit here first, and is told why it fails."""

from ..base.version import refuse_first_release


def __getattr__(name: str) -> object:
    if name == "Fit":
        refuse_first_release()
    raise AttributeError(name)
