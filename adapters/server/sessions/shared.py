"""Moved to the folder above."""

from ..shared import Shared as Shared
