"""What `verify` and `replay` say about updates that an earlier release judged differently."""

from kbd._core.wire import Message

_LISTED = 100
_WAY_ON = (
    "Those states stay as they were stored, and the base can be used as it is. To go on, check what the rules named "
    "give now. Asserting one again restores all its instances, in the newest layer and so above its exceptions. "
    "To have the whole history judged anew, replay its log with --unchecked into a new base."
)


def differences_report(differences: dict[int, str]) -> Message:
    """Fields for a reply, given what differs in each state."""
    if not differences:
        return {}
    states = sorted(differences)
    warnings = [
        f"an earlier release judged state {state} differently: {differences[state]}" for state in states[:_LISTED]
    ]
    if len(states) > _LISTED:
        warnings.append(f"an earlier release judged {len(states) - _LISTED} more states differently")
    return {"judged_differently": states[:_LISTED], "warnings": [*warnings, _WAY_ON]}
