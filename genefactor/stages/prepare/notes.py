"""What the stage tells the user."""

from dataclasses import dataclass, field

from genefactor.errors import InputError
from genefactor.progress import Said


@dataclass(frozen=True)
class Notes:
    """The decisions and warnings about one input, in the order they arise."""

    source_name: str
    decisions: list[Said] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def refusal(self, message: str) -> InputError:
        """An error that names the input."""
        return InputError(f"{self.source_name}: {message}")
