"""Shows `logging` from INFO up, as a template's main.py does, and gives way to whatever the contract sets up."""
from __future__ import annotations

import functools
import logging
import sys
from typing import Any

from . import output


class DefaultHandler(logging.StreamHandler):  # type: ignore[type-arg]
    """Prints the records that no handler of the contract's prints."""

    def emit(self, record: logging.LogRecord) -> None:
        logger: logging.Logger | None = logging.getLogger(record.name)
        while logger:
            if any(_prints(handler, record) for handler in logger.handlers if handler is not self):
                return
            logger = logger.parent
        super().emit(record)


def prepare() -> None:
    """Call it before the contract is loaded. `basicConfig` would do nothing while the root logger has our handler."""
    configure = logging.basicConfig

    @functools.wraps(configure)
    def configure_without_default(**options: Any) -> None:
        for handler in list(logging.root.handlers):
            if isinstance(handler, DefaultHandler):
                logging.root.removeHandler(handler)
        configure(**options)

    setattr(logging, "basicConfig", configure_without_default)


def install() -> None:
    """Call it once the contract is loaded. It has no effect if the root logger has a handler by then."""
    logging.basicConfig(level=logging.INFO, format="%(levelname)s %(name)s: %(message)s", handlers=[DefaultHandler()])


def _prints(handler: logging.Handler, record: logging.LogRecord) -> bool:
    if not isinstance(handler, logging.StreamHandler) or record.levelno < handler.level:
        return False
    return handler.stream in (sys.stdout, sys.stderr) or output.descriptor_of(handler.stream) is not None
