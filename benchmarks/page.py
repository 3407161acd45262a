"""The performance page, written from the sections of one run."""

from collections.abc import Sequence

from benchmarks.harness import Section, markdown_table


def page(sections: Sequence[Section]) -> str:
    goals = [goal for section in sections for goal in section.goals]
    rows = [(goal.work, goal.target, goal.measured, "yes" if goal.met else "**no**") for goal in goals]
    parts = [
        "# Performance",
        "## Targets",
        markdown_table(("Work", "Target", "Measured", "Met"), rows),
        "## Measurements",
        *(section.markdown() for section in sections),
    ]
    return "\n\n".join(parts) + "\n"
