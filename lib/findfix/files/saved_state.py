"""State that must outlive a process, kept as a JSON file."""

import json
import os
from pathlib import Path
from typing import Any


class SavedState:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._saved = ""

    def load(self) -> dict[str, Any] | None:
        try:
            return dict(json.loads(self.path.read_text("utf-8")))
        except FileNotFoundError:
            return None

    def save(self, state: dict[str, Any], is_synced: bool = True) -> None:
        """Written aside and renamed, so a crash leaves the old state or the new, never half."""
        if (text := json.dumps(state)) != self._saved:
            fresh = self.path.with_suffix(".new")
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with fresh.open("w", encoding="utf-8") as file:
                file.write(text)
                if is_synced:
                    file.flush()
                    os.fsync(file.fileno())
            fresh.replace(self.path)
            self._saved = text

    def set_aside(self) -> Path:
        """Keep a file that cannot be used, under a name that is free."""
        names = (self.path.with_suffix(f".unused{number}") for number in range(1, 10_000))
        return self.path.rename(next(name for name in names if not name.exists()))
