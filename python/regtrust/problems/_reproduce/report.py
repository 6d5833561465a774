"""Our figures beside the published ones."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from regtrust._plotting.panel import Panel

SEEDS = range(5)


@dataclass
class Report:
    title: str
    note: str
    rows: list[dict[str, Any]] = field(default_factory=list)
    panels: list[Panel] = field(default_factory=list)

    def add(self, run: str, quantity: str, ours: Any, published: Any = None) -> None:
        """A figure is a number or a word; `published` is None where the paper gives none."""
        comparable = not isinstance(ours, str) and not isinstance(published, str | None)
        difference = float(ours - published) if comparable else None
        ours = ours if isinstance(ours, str) else float(ours)
        self.rows.append(
            {
                "run": run,
                "quantity": quantity,
                "ours": ours,
                "published": published,
                "difference": difference,
            }
        )
