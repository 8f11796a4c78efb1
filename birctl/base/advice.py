"""A message that knows the options which settle it, so that a whole command can be shown."""

from __future__ import annotations

from collections.abc import Sequence

from birctl.base.text import quoted

# An advised option takes the place of these in the user's command, each with its number of values.
_ROLES = {"--items": 1, "--by": 1, "--label-key": 1, "--row-key": 1, "--col-key": 1, "--layout": 1}
_ROLES |= dict.fromkeys(["--transpose", "--no-transpose", "--row-labels", "--no-row-labels"], 0)
_SUPERSEDED = {
    "--items": _ROLES | {"--value-key": 1},
    "--by": _ROLES | {"--value-key": 1},
    "--key": {"--key": 1},
    "--values": {"--values": 1, "--select": 1, "--value-key": 1},
}


class Advice(str):
    """Reads as `before`, then "give" and the options, then `after`."""

    parts: tuple[str, tuple[str, ...], str]

    def __new__(cls, before: str, options: Sequence[str], after: str = "") -> Advice:
        advice = super().__new__(cls, f"{before} give {as_typed(options)}{after}")
        advice.parts = before, tuple(options), after
        return advice

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """A stored result holds plain text."""
        return str, (str.__str__(self),)

    def with_command(self, arguments: Sequence[str]) -> str:
        """The same message with the whole command, for the `arguments` that the user gave."""
        before, options, after = self.parts
        gone = {
            name: count for word in options for name, count in _SUPERSEDED.get(word, {}).items()
        }
        kept, skipping = [], 0
        for word in arguments:
            name, joined, _ = word.partition("=")
            if skipping:
                skipping -= 1
            elif name in gone:
                skipping = 0 if joined else gone[name]
            else:
                kept.append(word)
        return f"{before} run `birctl {as_typed([*kept, *options])}`{after}"


def as_typed(words: Sequence[str]) -> str:
    """Quoted for a shell."""
    return " ".join(map(quoted, words))


def each_with(option: str, values: Sequence[str]) -> list[str]:
    """A repeatable option, once for each value."""
    return [word for value in values for word in (option, value)]
