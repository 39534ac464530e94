% Declarative debugging: from what a program should answer, find the rule that is wrong and the fact that is missing.
%
%   kbd create debugging --semantics wfsx --on-inconsistency keep --db diagnosis.db
%   kbd load examples/debugging.lp --kb debugging --db diagnosis.db
%   kbd query 'revise incorrect(R), missing(A)?' --two-valued --kb debugging --db diagnosis.db

% The program. Each rule holds unless that instance of it is incorrect.
#defined incorrect/1. #defined missing/1. #defined injured/1.
flies(X) <- bird(X), not grounded(X), not incorrect(birds_fly(X)).
bird(X) <- penguin(X), not incorrect(penguins_are_birds(X)).
grounded(X) <- injured(X), not incorrect(injury_grounds(X)).
penguin(pingu).
bird(robin).

% Each predicate may also be missing a case.
animal(pingu). animal(robin).
grounded(X) <- animal(X), missing(grounded(X)).
bird(X) <- animal(X), missing(bird(X)).

% The intended answers. The program gets the second one wrong.
constraint flies(robin).
constraint not flies(pingu).
constraint bird(pingu).
