"""What a model is told about the language. A test runs each `update:` and `query:` line, and checks each `=>`."""

from lups._api import BUILTINS

INSTRUCTIONS = """\
kbd is a knowledge base of facts and rules that other agents may share. Each update makes a new numbered state, and
every past state can still be asked about. Call `guide` once to learn its language, LUPS*, and `predicates` to see the
vocabulary in use, so that you reuse its names. An error says what to mend, and a refused update changes nothing.
"""

READ_ONLY = "This server is read-only: there is no `update` tool, but `assume` answers what an update would lead to.\n"


def _functions() -> str:
    groups = dict.fromkeys(each.group for each in BUILTINS.values())
    return "\n".join(
        f"  {group}: " + " ".join(f.usage for f in BUILTINS.values() if f.group == group) for group in groups
    )


GUIDE = """\
# LUPS* in brief

A base holds facts and rules, as in Datalog or answer set programming. Each update makes the next state, counted from
the empty state 0. Below, `update:` and `query:` show the `text` to give those tools, and `=>` what comes back.

## Terms
Names start in lower case (ann, room_4), and Variables with a capital; `_` is anything. Other text goes in double quotes
("Ann Lee", "a@b.org"), and "ann" is not ann. Pass outside text in `params`, and write $name in its place.
Numbers are exact: 64-bit integers and decimals (19.99). A time is @time("2030-01-31T12:00Z"), and 90s, 15min, 2h and 7d
are numbers of seconds. Booleans are true and false. Terms nest: car(red, 4), (1, 2).
Arithmetic is + - * / ** |X| and \\ (remainder). `/` drops the fraction, and @div does not.
Comparisons are = != < <= > >=. `%` starts a comment.
These are all the functions; a test stands alone in a body, with or without `not`:
FUNCTIONS

query: holds X = @round(@div(10, 3), 2), @starts_with("tea", "te")?  => 3.33

## Facts and rules
Every command ends in a full stop, and `assert` may be left out. `<-` is "if", and a comma is "and". For "or", write two
rules. `not p` holds when p cannot be derived. Each variable in a body must appear in a literal without `not`, or be set
by `=`. There are no lists. `#defined banned/1.` declares a predicate that has no facts yet; without it, reading one is
taken for a misspelling.

update: assert member(ann, staff). assert member(bob, staff). assert age(ann, 41).
update: #defined banned/1. assert can_open(P, lab) <- member(P, staff), not banned(P).
query: holds can_open(ann, lab)?  => true
query: holds can_open(eve, lab)?  => false
query: holds member(P, staff), age(P, A), A >= 18?  => ann

## Counting and ordering

#count, #sum, #min and #max range over distinct tuples, so put a key after a value to be summed. Bind a variable outside
the braces to group by it. `a(X) : b(X)` says that every b is an a.

update: assert salary(ann, 10.5). assert salary(bob, 10.5). assert group(staff).
query: holds group(G), Total = #sum{ S, P : member(P, G), salary(P, S) }?  => 21
query: holds salary(P, S) order by S desc, P limit 1?  => ann

## Changing things
Facts stay until retracted, and a new value does not replace an old one. To set a value, use `retract other`, which
removes every match except what the same update asserts. All commands of an update are simultaneous. `when` is judged
once, in the state before the update, and fills in variables; a command whose `when` fails is skipped.

update: retract other age(ann, _). assert age(ann, 42).
update: retract other age(ann, _). assert age(ann, A + 1) when age(ann, A).
query: holds age(ann, A)?  => 43
update: retract age(ann, _).

`require` makes the whole update depend on the state before it. Use it to claim something that others want too.

update: assert job(j1). #defined owner/2.
update: require job(j1), not owner(j1, _). assert owner(j1, ann).
update: require job(j1), not owner(j1, _). assert owner(j1, bob).  => error (unmet)

`retract` removes stored facts and rules, never conclusions. To stop a conclusion, retract what it rests on, or assert a
rule with `not` in its head. Of two rules that conflict, the one from the later update wins, while its body holds. So
send an exception in a later update than its rule. To retract a rule, write it out.

update: assert not can_open(P, lab) <- on_leave(P). assert on_leave(bob).
query: holds can_open(bob, lab)?  => false
update: retract not can_open(P, lab) <- on_leave(P).
query: holds can_open(bob, lab)?  => true

`-p` says that p is known to be false, where `not p` only says that it is not known to be true.

update: assert -member(eve, staff).
query: holds -member(eve, staff)?  => true

A constraint is a rule without a head. Any later update that would make its body true is refused as `inconsistent`.

update: assert <- member(P, staff), member(P, visitors).
update: assert member(ann, visitors).  => error (inconsistent)

## Events and standing commands
An event holds in one state only; `retract event` removes something for one state only. An `always` command is tried at
this update and every later one. Its `when` looks at the state before, so it reacts one update later; `{}` is an empty
update that lets it. `cancel assert` and `cancel retract` end standing commands.

update: #defined alarm/1. always assert evacuated(R) when alarm(R).
update: assert event alarm(lab).
query: holds evacuated(lab)?  => false
update: {}
query: holds evacuated(lab), not alarm(lab)?  => true
update: cancel assert evacuated(R).

## Time

`#now` is the time of the update or the query, and cannot stand in a stored rule's body. To make something end, give it
a deadline with `for` or `until`: the clock then retracts it. Asserting it again replaces the deadline, or clears it.
`from` makes a command wait.

update: assert guest(eve) for 2h. assert seen(eve, #now). assert event remind(eve) from #now + 1h.
query: holds guest(P), seen(P, T), #now - T < 1d?  => eve

## Queries
Rules can leave several models. `holds` is true if all have it, false if none has, and else unknown. `possibly` asks for
at least one, and `models?` lists them. `at` takes a state's number or a quoted ISO 8601 time.

update: assert on_call(ann) <- not on_call(bob). assert on_call(bob) <- not on_call(ann).
query: holds on_call(ann)?  => unknown
query: possibly on_call(P)?  => bob
query: holds age(ann, A) at 1?  => 41

## Choosing and planning
The syntax is clingo's. `1 { a(X) : c(X) } 1` chooses exactly one, `{ a }` leaves it free, and `a | b` makes one hold.
`#minimize` gives each model a cost, and `optimal?` lists the cheapest. `#show` limits what is listed. A newer `not`
overrides a choice. With `enact`, `query` gives the update that makes a model the only one; `undo` frees it again.

update: assert fee(ann, 3). assert fee(bob, 5). assert 1 { does(P, J) : fee(P, _) } 1 <- job(J).
update: assert #minimize{ F, J : does(P, J), fee(P, F) }. assert #show does/2.
query: optimal?  => does(ann,j1)
update: assert not does(ann, j1).
query: optimal?  => cost 5

`explain` says why an answer is as it is. `history`, `diff` and `log` look back, and `undo` reverses an update.
`assume` asks what an update would lead to, and `dry_run` whether it would be accepted.
Heed warnings: most mean a misspelt name, a capital letter, missing quotes or a wrong number of arguments.
""".replace("FUNCTIONS", _functions())
