"""Whether a command is working for a script or notebook, whose process is not its own."""

from contextvars import ContextVar
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Script:
    verbose: bool
    aliases: dict[str, str] = field(default_factory=dict)
    """What messages call the temporary files that stand for the script's objects."""
    complaints: list[tuple[str, BaseException | None]] = field(default_factory=list)
    """The errors that the command line would print, each with its cause."""

    def worded(self, text: str) -> str:
        for path, alias in self.aliases.items():
            text = text.replace(path, alias)
        return text


calling_script: ContextVar[Script | None] = ContextVar("calling_script", default=None)


def is_quiet() -> bool:
    script = calling_script.get()
    return script is not None and not script.verbose
