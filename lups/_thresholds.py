"""The sizes at which the code switches from one algorithm to another.

No threshold changes an answer. The property tests lower them, so that small random bases take the routes that are meant
for large ones. Read a threshold from `thresholds` where it is used, and never copy it into a constant.
"""

from dataclasses import dataclass


@dataclass(slots=True)
class Thresholds:
    # A table of up to this many rules is scanned, and what is compiled from it is cached.
    short_table: int = 8
    # Up to this many rows are filtered or sorted without an index.
    unindexed_rows: int = 32
    # A past state that is more than this many changes behind the newest gets sorted indexes of its own.
    near_changes: int = 256
    # More rules than this are looked up by template, if a template has `rules_per_template` of them on average.
    untemplated_rules: int = 16
    rules_per_template: int = 4
    # Up to this many effects are read from the log to compare two states. Each costs as much as `rows_per_effect` rows.
    logged_states: int = 200
    rows_per_effect: int = 30

    # An update that asserts more rules than this checks them for duplicates with a set. For that it reads up to
    # `rows_per_new_rule` stored rules for each new one.
    bulk_rules: int = 20
    rows_per_new_rule: int = 2

    # A change to more rows of a table than this is followed as a change to the whole table.
    bulk_change: int = 200
    # The steps for following a change exactly, before it is approximated with wider patterns.
    exact_steps: int = 200
    # An approximation may keep one pattern of a predicate for this many of its steps.
    steps_per_pattern: int = 16
    # A standing condition with more changed patterns than this is evaluated again in full.
    condition_patterns: int = 1_000
    # A standing condition that reads more rows than this is maintained incrementally.
    condition_rows: int = 100
    # A question that takes more steps than this is maintained incrementally, and a cheaper one is asked again.
    question_steps: int = 400
    # `history` and `watch` maintain a question incrementally once it reads more rows, or takes more steps, than this.
    history_rows: int = 2_000
    # For such a question, this many updates are read before the tables are searched for the next relevant one.
    history_lookahead: int = 8

    # Up to this many rows are scanned even where a comparison would allow a range scan.
    scanned_rows: int = 64
    # Looking up more than one in this many of a column's values costs more than a scan.
    lookups_per_scan: int = 6
    # For a ground goal, a join of more rows than this stops at its first result.
    wide_join: int = 300
    # An aggregate that took more steps than this is materialised.
    materialised_aggregate_steps: int = 200

    # An ordered listing first gets this many steps, and more for each row that it wants and each value that it tries.
    listing_steps: int = 200
    listing_steps_per_row: int = 8
    listing_steps_per_value: int = 40
    # A listing tries values in chunks, which double from the first size to the largest.
    first_chunk: int = 4
    largest_chunk: int = 512
    # A listing that took more steps than this, beside those for its rows, is materialised with some spare rows.
    materialised_listing_steps: int = 600
    spare_rows: int = 100

    # A slice of more atoms than this is decided without recursion.
    recursive_atoms: int = 2_000
    # Past this many undecided atoms, clingo grounds the rules itself.
    local_atoms: int = 3_000
    # A search problem counts as new if the update has brought one in this many of its rows.
    rows_per_new_row: int = 2
    # Up to this many rows, `why` gives clingo all that bears on the question, and can show a whole model.
    explained_rows: int = 100
    # Up to this many rules for a predicate, overriding is written for clingo rule against rule.
    pairwise_rules: int = 16
    # More rules of one template than this go to clingo as one rule and a table.
    separate_rules: int = 8


thresholds = Thresholds()
