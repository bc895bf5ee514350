"""The demo's simulated studies.

Each module has `write(folder)`, which writes its NWB files, sheets and study file, and
`findings(lab)`, which sets each planted effect beside what the lab's views show.
"""

from dataclasses import dataclass

STUDIES: tuple[str, ...] = (
    "aggression",
    "social_touch",
    "reward_allocation",
    "avoidance",
)


@dataclass(frozen=True)
class Finding:
    effect: str
    planted: str
    found: str
    recovered: bool  # by a criterion that follows from what was planted
