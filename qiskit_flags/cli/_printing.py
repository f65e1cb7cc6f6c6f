"""What the subcommands print."""

import json
from collections.abc import Iterable, Sequence
from typing import Any


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def print_rows(rows: Iterable[tuple[str, str]]) -> None:
    """Labels and values in two columns. A value may have several lines."""
    for label, value in rows:
        print(f"{label:<20}{value}".replace("\n", "\n" + " " * 20))


def with_experiments(
    shared: dict[str, Any], experiments: Sequence[dict[str, Any]]
) -> dict[str, Any]:
    """The JSON of a job. A lone experiment's keys are at the top level too."""
    lone = experiments[0] if len(experiments) == 1 else {}
    return {**shared, **lone, "experiments": list(experiments)}
