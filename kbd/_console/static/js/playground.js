// Models: those of one reply, and the playground, which reads updates or a state under every semantics.

import { panel } from "./panel.js";
import { chosen, go, mirror, view } from "./store.js";
import { $, badge, code, h, note, number, onSubmit, plural, prose, row, table } from "./widgets.js";

const ATOMS = 300;

const atoms = (list) => h("span.atoms",
  list.length ? list.slice(0, ATOMS).map((atom) => [code(atom), " "]) : h("span.muted", "empty"),
  list.length > ATOMS && h("span.muted", `and ${number(list.length - ATOMS)} more`));

/** Semantics that share a model may give up different rules for it. */
function givenUp(readings, position) {
  const rules = (reading) => (reading.given_up?.[position] ?? []).map(({ rule }) => rule).join("; ");
  return [...Map.groupBy(readings, rules)].filter(([text]) => text).map(([text, group]) =>
    h("p.muted", "given up", readings.length > 1 && ` by ${group.map((each) => each.semantics).join(", ")}`, ": ", code(text)));
}

const enacting = ({ updates }, position) => updates?.[position] !== undefined &&
  h("details.aside", h("summary", "The update that enacts it"), code(updates[position]));

export function optimum(reply) {
  const sums = reply.cost.map((cost, n) => `${cost.decimal ?? cost}${reply.cost.length > 1 ? ` at priority ${reply.priorities[n]}` : ""}`);
  return [
    reply.models.length > 0 && h("p", `${reply.proven ? "The least cost" : "The best cost so far, not proven,"} is ${sums.join(", ") || 0}.`),
    models({ ...reply, more: false }),
  ];
}

export function models(reading, alike = [reading]) {
  const { model, models: stable, more } = reading;
  if (model) {
    const parts = Object.entries(model).filter(([truth, list]) => list.length || truth === "true");
    return h("ul.models", parts.map(([truth, list]) => h("li", badge(truth), atoms(list))));
  }
  if (!stable.length) return h("p", badge("inconsistent"), " No model.");
  return [
    h("ul.models", stable.map((each, n) => h("li", h("span.tag", `model ${n + 1}`), h("div", atoms(each), givenUp(alike, n), enacting(reading, n))))),
    more && note("There are more models."),
  ];
}

const EXAMPLES = {
  "A newer rule overrides": "{ sleep <- not tv_on.  watch <- tv_on.  tv_on. }\n{ not tv_on <- power_failure.  power_failure. }",
  "A tautology changes the models": "{ day <- not night.  night <- not day.\n  stars <- night, not cloudy.  not stars. }\n{ stars <- stars. }",
  "An event passes": "{ always assert open when badge. }\n{ assert event badge. }\n{}",
  "A contradiction": "{ flies <- bird.  -flies <- penguin.  bird. }\n{ penguin. }",
};

function reading(first, all) {
  const names = all.filter((each) => each === first || each.same_as === first.semantics);
  return h("section.card.reading",
    h("h3", names.map(({ semantics }) => [h("span.semantics", semantics), " "])),
    first.unsupported ? note(prose(first.unsupported)) : models(first, names));
}

function differenceTable(differences) {
  const names = Object.keys(differences[0].truth);
  return table("Where the semantics differ", ["Atom", ...names],
    differences.map(({ atom, truth }) => row([code(atom), ...names.map((name) => badge(truth[name]))])));
}

function draw({ state, readings, differences, program }, { text, kb }) {
  return [
    h("p.verdict", text ? `After ${plural(state, "update")}` : `State ${number(state)} of ${kb}`),
    h("div.pair", readings.filter((each) => !each.same_as).map((each) => reading(each, readings))),
    differences.length > 0 && [h("h2", "Where the semantics differ"), differenceTable(differences)],
    program && h("details.aside", { open: true }, h("summary", "Translation for clingo, under dsm"), h("pre.source", code(program))),
  ];
}

export function startPlayground() {
  let ofState = false;
  const refresh = panel($("readings"), {
    wants() {
      if (view.tab !== "playground") return null;
      return view.play ? { text: view.play, dialect: view.dialect } : ofState ? { state: chosen() } : null;
    },
    load: (ask, { text, dialect, state }) => ask("compare", { text, dialect, at: state }),
    draw,
  });
  const run = () => {
    ofState = false;
    go({ play: $("sequence").value.trim(), dialect: $("dialect").value });
    refresh({ retry: true });
  };
  onSubmit($("play-form"), run);
  $("example").append(...Object.keys(EXAMPLES).map((name) => h("option", name)));
  $("example").onchange = () => {
    $("sequence").value = EXAMPLES[$("example").value] ?? "";
    run();
  };
  $("compare-state").onclick = () => {
    ofState = true;
    go({ play: "" });
  };
  mirror($("sequence"), "play");
  mirror($("dialect"), "dialect");
}
