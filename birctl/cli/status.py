"""`--save-status`: what a script can learn of a run, whether it succeeded or not."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from birctl.base.codes import code_of

OPTION = "--save-status"


@dataclass
class Status:
    """The path is found in the `arguments` themselves, since they may be what is at fault."""

    arguments: Sequence[str]
    warnings: list[str] = field(default_factory=list)
    meta: Callable[[], Any] = lambda: None

    def write(self, error: str | None) -> None:
        """Nothing is written unless the option was given."""
        words = [part for word in self.arguments for part in _split(word)]
        places = [at + 1 for at, word in enumerate(words[:-1]) if word == OPTION]
        if not places:
            return
        from birctl.io.write.contents import meta_text
        from birctl.io.write.outputs import Outputs

        warnings = [
            {"code": code_of(text), "message": text.removesuffix(f" [{code_of(text)}]")}
            for text in self.warnings
        ]
        content = {"ok": error is None, "error": error, "warnings": warnings, "meta": self.meta()}
        # Any other file that the command names may be an input, which must not be replaced.
        others = [
            word
            for at, word in enumerate(words)
            if at and at not in places and os.path.exists(word)
        ]
        with Outputs(others) as outputs:
            text = json.dumps(json.loads(meta_text(content)), indent=2) + "\n"
            outputs.write_bytes(outputs.reserve_bytes(words[places[-1]]), text.encode())
            outputs.commit()


STATUS: ContextVar[Status] = ContextVar("status")


def _split(word: str) -> list[str]:
    return word.split("=", 1) if word.startswith("--") else [word]
