"""Point clouds to and from files."""

from .reading import read
from .writing import write

__all__ = ["read", "write"]
