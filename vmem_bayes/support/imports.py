"""Load large libraries with less waiting."""

import functools
import gc
import importlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Any


@contextmanager
def collection_paused() -> Iterator[None]:
    """Importing and compiling make so many lasting objects that searching them for garbage takes a tenth of
    the time.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def load(name: str) -> Any:
    with collection_paused():
        return importlib.import_module(name)


class _StandIn(ModuleType):
    """It imports the real module when anything of that is first asked for."""

    def withdraw(self) -> None:
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]

    def __getattr__(self, attribute: str) -> Any:
        self.withdraw()
        return getattr(importlib.import_module(self.__name__), attribute)


@functools.cache
def nutpie() -> Any:
    """nutpie imports ArviZ, and with it Matplotlib, for a conversion that we do not use. That is put off."""
    stand_in = _StandIn("arviz")
    sys.modules.setdefault("arviz", stand_in)
    try:
        return load("nutpie")
    finally:
        stand_in.withdraw()
