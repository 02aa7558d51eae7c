"""A strict stand-in for CuPy: it computes with NumPy and refuses what a device would."""

from tests.standin.array import Ledger, ndarray
from tests.standin.modules import install, installed

__all__ = ["Ledger", "install", "installed", "ndarray"]
