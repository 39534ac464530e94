"""Many flat rules of one form, as one rule and a table. clingo's time is quadratic in the rules about a predicate.

    <- q(1), q(2).   <- q(1), q(3).   ...        'rows0(1,2).  'rows0(1,3).  ...   <- 'rows0(V0,V1), q(V0), q(V1).

No user's name starts with a prime.
"""

from dataclasses import replace
from itertools import count

from lups._asp.program import Clause, Program
from lups._rules.implied import without_choice
from lups._state.keys import facts_of
from lups._state.versions import Stamp
from lups._syntax.flat import RuleForm, flat_parts
from lups._syntax.predicates import Predicate, predicate
from lups._syntax.terms import Var
from lups._syntax.tree import DoubleNegation, Literal, Rule, outer_literals
from lups._thresholds import thresholds
from lups._values.kinds import Row

# clingo goes through the whole table for each atom of a choice.
_WIDEST_CHOICE = 64
_TABLE = "'rows"


def is_table(pred: Predicate) -> bool:
    return pred.name.startswith(_TABLE)


def tabled(program: Program, *, with_bounds: bool) -> Program:
    """With the same models but for the tables. Which rules a model violates can no longer be told.

    Unless `with_bounds`, the bounds of choices stay as they are.
    """
    forms: dict[tuple[int, RuleForm, bool], list[tuple[Clause, Row]]] = {}
    clauses, facts = list[Clause](), dict(program.facts)
    for clause in program.clauses:
        rule = without_choice(clause.rule)
        flat = None if clause.holes else flat_parts(rule)
        if not flat or not flat.row or (rule.is_composite and not (with_bounds and len(flat.row) <= _WIDEST_CHOICE)):
            clauses.append(clause)
        else:
            forms.setdefault((clause.layer, flat.form, rule is not clause.rule), []).append((clause, flat.row))
    for number, ((layer, form, chooses), alike) in enumerate(forms.items()):
        if len(alike) <= thresholds.separate_rules or _may_multiply(
            general := form.rule(Var(f"V{n}") for n in count())
        ):
            clauses += [clause for clause, _ in alike]
            continue
        table = Literal(predicate(f"{_TABLE}{number}", len(general.variables)), general.variables)
        facts[facts_of(table.pred)] = dict.fromkeys([row for _, row in alike], Stamp(layer, layer))
        allowed = [DoubleNegation(head.pred, head.args)] if chooses and (head := general.conclusion) else []
        clauses.append(Clause(Rule(general.head, (table, *general.body, *allowed)), layer))
    return replace(program, facts=facts, clauses=clauses)


def _may_multiply(rule: Rule) -> bool:
    """clingo may join other literals before the table, and in a recursion does so without knowing their sizes."""
    return sum(not each.naf for each in outer_literals(rule.body)) > (1 if rule.conclusion else 2)
