"""A case's verifier, which imports pandapower, and so is made on first use and never pickled."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, Generic, TypeVar

_Verifier = TypeVar("_Verifier")


class WithLazyVerifier(ABC, Generic[_Verifier]):
    def __getstate__(self) -> dict[str, Any]:
        # A copy, since another thread may be making the verifier.
        return {name: value for name, value in vars(self).copy().items() if name != "_verifier"}

    def load_verifier(self) -> None:
        _ = self._verifier

    @cached_property
    def _verifier(self) -> _Verifier:
        return self._make_verifier()

    @abstractmethod
    def _make_verifier(self) -> _Verifier: ...
