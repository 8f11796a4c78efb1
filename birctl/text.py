"""Users' text made safe to show."""


def printable(text: str) -> str:
    """Text with its control characters spelled out, so that it cannot steer a terminal."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def shortened(text: str, width: int) -> str:
    """Printable, and cut in the middle: long labels often differ only at one end."""
    text, half = printable(text), (width - 2) // 2
    return text if len(text) <= width else f"{text[:half]}..{text[-half:]}"
