"""What a base holds for standing conditions that are maintained by deltas."""

import gc

from language.driver import Base, with_thresholds
from lups._evaluate.affected import QueryIndex
from lups._state.stored import StandingCommand


def test_the_index_of_the_wide_conditions_goes_when_they_change():
    """Each version of the index has every condition, so keeping them all would take quadratic memory."""
    base = Base()
    with with_thresholds(condition_rows=0):
        for number in range(30):
            base.update(f"always assert indexed(X,{number}) when job(X), not tag(X,{number}).")
        base.update("job(1). tag(1,3).")
        base.update("{}")
    assert len(base.agenda.wide) == 30
    assert len(base.query("holds indexed(1,N)")["answers"]) == 29
    for state, transition in enumerate(base.transitions):
        base.transitions[state] = transition._replace(agenda=None)
    gc.collect()
    alive = [
        index
        for index in gc.get_objects()
        if type(index) is QueryIndex
        and any(isinstance(each, StandingCommand) and "indexed" in each.text for each in index)
    ]
    assert alive == [base.agenda.wide]
