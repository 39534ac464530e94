% A full adder that gives a wrong sum. Which gates could be at fault, and how?
%
%   kbd create circuit --semantics wfsx --on-inconsistency keep --db diagnosis.db
%   kbd load examples/circuit.lp --kb circuit --db diagnosis.db
%   kbd query 'revise mode(G,M)?' --two-valued --fewest --kb circuit --db diagnosis.db

gate(x1,xor,a,b,half).       gate(x2,xor,half,cin,sum).
gate(a1,and,a,b,both).       gate(a2,and,half,cin,ripple).
gate(o1,or,both,ripple,carry).

table(and,A,B,A*B) <- bit(A), bit(B).
table(or,A,B,A+B-A*B) <- bit(A), bit(B).
table(xor,A,B,(A+B)\2) <- bit(A), bit(B).
bit(0..1).

% A gate works unless it is in a fault mode, and each mode says what it then puts out.
#defined mode/2.
stuck(stuck_at_0,0). stuck(stuck_at_1,1).
faulty(G) <- gate(G,_,_,_,_), stuck(M,_), mode(G,M).
value(Out,V) <- gate(G,Kind,X,Y,Out), value(X,A), value(Y,B), table(Kind,A,B,V), not faulty(G).
value(Out,V) <- gate(G,_,_,_,Out), stuck(M,V), mode(G,M).
<- gate(G,_,_,_,_), mode(G,stuck_at_0), mode(G,stuck_at_1).

% The test: 1 + 0 + 0 should give sum 1 and carry 0.
value(a,1). value(b,0). value(cin,0).
observed(sum,0). observed(carry,0).

% The circuit must put out what was observed.
constraint value(Wire,V) <- observed(Wire,V).
