// The query box, its suggestions and its answers.

import { request } from "./api.js";
import { difference } from "./diff.js";
import { instance, pattern, readQuery, writeQuery } from "./language.js";
import { panel } from "./panel.js";
import { models, optimum } from "./playground.js";
import { base, chosen, go, mirror, subscribe, view } from "./store.js";
import { $, action, badge, code, fill, h, joined, note, number, onSubmit, origin, plural, row, table, warnings } from "./widgets.js";

const PAGE = 100;
const MAX_ANSWERS = 1000;
const OFFERED = 24;
const MAX_SUGGESTIONS = 500;

async function load(ask, { q, state, assume, limit }) {
  if (!q) return ask("predicates", { at: state });
  const query = readQuery(q);
  const spansStates = ["history", "diff"].includes(query.kind);
  const typed = { text: query.prefix + q, assume: assume || undefined, limit };
  if (spansStates) return ask("query", typed);
  try {
    return await ask("query", { ...typed, text: writeQuery({ ...query, at: query.at ?? state }) });
  } catch (error) {
    // The caret should point into what was typed, without the state that was added to it.
    if (error.code === "syntax") await ask("query", typed);
    throw error;
  }
}

function welcome({ predicates }) {
  if (base.head === 0) {
    return h("div.empty", h("h2", "This base is empty"),
      h("p", "Send it an update from any client, and it shows here at once."),
      h("p", action("Write an update", () => go({ tab: "update" })), " or ",
        action("try the playground", () => go({ tab: "playground" })), "."));
  }
  const offer = ({ predicate, facts, rules }) => h("button.offer", { "data-key": predicate, onclick: () => go({ q: pattern(predicate) }) },
    code(pattern(predicate)),
    h("span.muted", joined([facts > 0 && plural(facts, "fact"), rules > 0 && plural(rules, "rule")], ", ")));
  return [
    note("Ask what holds in the chosen state, then pick an answer to see why. Or start from a predicate:"),
    h("div.offers", predicates.slice(0, OFFERED).map(offer)),
    predicates.length > OFFERED && note(`The query box suggests the other ${number(predicates.length - OFFERED)}.`),
  ];
}

function answerTable(answers, body) {
  const names = Object.keys(answers[0]);
  queueMicrotask(markExplained);
  return table("Answers", [...names, h("span.unseen", "Explanation")], answers.map((answer) => {
    const why = instance(body, answer);
    return h("tr.answer", { "data-why": why, onclick: () => go({ why }) },
      names.map((name) => h("td", code(answer[name]))),
      h("td", h("button.link", { "data-key": why, "aria-label": `Why ${why}` }, "why?")));
  }));
}

function markExplained() {
  for (const each of $("answers").querySelectorAll("[data-why]")) each.ariaCurrent = String(each.dataset.why === view.why);
}

function result(reply, query) {
  if (query.kind === "models") return models(reply);
  if (query.kind === "optimal") return optimum(reply);
  if (query.kind === "diff") return difference(reply);
  if (query.kind === "history") {
    const values = (answers = []) => joined(answers.map((each) => code(Object.values(each).join(", "))), "; ");
    return table("Changes", ["From", "Truth", "Answers"],
      reply.changes.map((each) => row([origin({ ...each, since: each.state }), badge(each.truth), values(each.answers)])));
  }
  if (query.kind === "revise") {
    if (!reply.revisions.length) return note("No revision of these atoms makes the state consistent.");
    const changes = (revision) => Object.entries(revision).map(([atom, truth]) => h("p", code(atom), " ", badge(truth)));
    return table("Revisions", ["Revision", "Update that enacts it"],
      reply.revisions.map((each, n) => row([changes(each), code(reply.updates[n] || "{}")])));
  }
  return reply.answers?.length > 0 && answerTable(reply.answers, query.body);
}

export function startAsk() {
  let paging = {};
  const showMore = () => {
    paging.limit = Math.min(MAX_ANSWERS, paging.limit * 4);
    refresh();
  };

  function draw(reply, { q, assume, limit }) {
    if (!q) return welcome(reply);
    const query = readQuery(q);
    const where = assume ? `if the assumed update made state ${number(reply.state)}` : `in state ${number(reply.state)}`;
    const count = reply.answers && `${reply.more ? "first " : ""}${plural(reply.answers.length, "answer")} `;
    return [
      !["history", "diff"].includes(query.kind) &&
        h("p.verdict", reply.truth && badge(reply.truth), " ", count, where, query.under && ` under ${query.under}`),
      warnings(reply.warnings),
      result(reply, query),
      reply.more && query.kind !== "why" &&
        (limit < MAX_ANSWERS ? action("Show more", showMore) : note("There are more. Narrow the query to see them.")),
    ];
  }

  const refresh = panel($("answers"), {
    wants() {
      if (paging.q !== view.q) paging = { q: view.q, limit: PAGE };
      return view.tab === "ask" ? { q: view.q, assume: view.assume, limit: paging.limit, state: chosen() } : null;
    },
    load,
    draw,
  });

  const showAssuming = (shown) => {
    $("assuming").hidden = !shown;
    $("what-if").ariaExpanded = String(shown);
  };
  $("what-if").onclick = () => {
    const opening = $("assuming").hidden;
    if (!opening) go({ assume: "" });
    showAssuming(opening);
    if (opening) $("assume").focus();
  };
  onSubmit($("ask-form"), () => {
    const q = $("query").value.trim();
    const assume = $("assuming").hidden ? "" : $("assume").value.trim();
    go({ q, assume, why: q === view.q ? view.why : "" });
    refresh({ retry: true });
  });
  mirror($("query"), "q");
  mirror($("assume"), "assume");
  subscribe(() => {
    if (view.assume) showAssuming(true);
    markExplained();
  });
}

/** Suggests the base's predicates in an input. Counting a large base takes time, so this waits for the focus. */
function suggest(input, text) {
  input.addEventListener("focus", async () => {
    const { predicates } = await request("predicates", { kb: view.kb }).catch(() => ({ predicates: [] }));
    fill(input.list, predicates.slice(0, MAX_SUGGESTIONS).map(({ predicate }) => h("option", { value: text(predicate) })));
  });
}

export function startSuggestions() {
  suggest($("query"), pattern);
  suggest($("predicate"), String);
}
