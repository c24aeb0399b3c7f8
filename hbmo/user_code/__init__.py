"""Users' own code: finding it, telling one version from another, and sending it to other nodes."""

from hbmo.user_code.faults import CodeError, blaming, place_of
from hbmo.user_code.reference import UserCode

__all__ = ["CodeError", "UserCode", "blaming", "place_of"]
