// Writing an update. Only a text whose preview is on screen can be sent.

import { request } from "./api.js";
import { conclusions } from "./diff.js";
import { base, go, moveTo, subscribe, view } from "./store.js";
import { $, action, effects, failure, fill, h, note, number, onSubmit, stateLink, warnings } from "./widgets.js";

const TYPING_MS = 400;
const LISTED = 100;
// After these errors the update may or may not have been applied, and its key makes it safe to send again.
const IN_DOUBT = ["deadline", "offline", "storage", "busy"];

/** Puts an update in the editor, which previews it. */
export function propose(text) {
  go({ tab: "update" });
  $("draft").value = text;
  fill($("receipt"));
  $("update-form").requestSubmit();
  $("draft").focus();
}

export function startEditor(allowUpdates) {
  let previewed = null;
  let generation = 0;
  let timer, kb;
  const moved = h("p.warning", { hidden: true }, "The base has moved on since this preview. ", action("Preview again", preview));

  function discardPreview() {
    clearTimeout(timer);
    previewed = null;
    $("send").disabled = true;
    return ++generation;
  }

  async function preview() {
    const mine = discardPreview();
    const fields = { kb: view.kb, text: $("draft").value };
    if (!fields.text.trim()) return fill($("preview"));
    try {
      const reply = await request("update", { ...fields, dry_run: true, on_warning: "accept" });
      if (mine !== generation) return;
      previewed = { ...fields, if_state: reply.state - 1, key: crypto.randomUUID(), on_warning: "refuse" };
      $("send").disabled = !allowUpdates;
      moved.hidden = true;
      const impact = h("div", note("Working out the conclusions…"));
      fill($("preview"), h("section.card",
        h("h2", `Preview: this would make state ${number(reply.state)}`), moved, warnings(reply.warnings), effects(reply)), impact);
      showImpact(impact, previewed);
    } catch (error) {
      if (mine === generation) fill($("preview"), failure(error), error.details.line && action("Go to the error", () => pointAt(error.details)));
    }
  }

  /** The conclusions are a request of their own, since they can cost far more than the preview. */
  async function showImpact(place, { kb, text, if_state }) {
    try {
      const reply = await request("update", { kb, text, if_state, dry_run: true, on_warning: "accept", impact: true, limit: LISTED });
      fill(place, reply.gained ? conclusions(reply, { assume: text.trim(), at: null }) : warnings(reply.warnings.slice(-1)));
    } catch (error) {
      fill(place, warnings([`The conclusions are not known: ${error.message}`]));
    }
  }

  function pointAt({ line, column }) {
    const lines = $("draft").value.split("\n");
    const offset = [...lines.slice(0, line - 1), [...(lines[line - 1] ?? "")].slice(0, column - 1).join("")].join("\n").length;
    $("draft").focus();
    $("draft").setSelectionRange(offset, offset + 1);
  }

  async function send() {
    const sent = previewed;
    const mine = discardPreview();
    try {
      const reply = await request("update", { ...sent, if_state: $("pinned").checked ? sent.if_state : undefined });
      fill($("receipt"), h("p.success", "Sent. It made ", stateLink(reply.state), "."), warnings(reply.warnings));
      if (mine !== generation) return;
      $("draft").value = "";
      $("draft").focus();
      fill($("preview"));
      moveTo(null);
    } catch (error) {
      if (error.code === "stale") {
        fill($("receipt"), h("p.warning", "Not sent: another update came first. Check the new preview, then send again."));
        return preview();
      }
      if (error.code === "suspect") return mine === generation && askFirst(sent, error.details.warnings);
      const inDoubt = IN_DOUBT.includes(error.code) && mine === generation;
      fill($("receipt"), failure(error), inDoubt && h("p.warning", "Send it again to find out. It will not be applied twice."));
      if (inDoubt) {
        previewed = sent;
        $("send").disabled = false;
      }
    }
  }

  function askFirst(sent, messages) {
    const asked = generation;
    const sendAnyway = () => {
      if (asked !== generation) return;
      previewed = { ...sent, on_warning: "accept" };
      send();
    };
    previewed = sent;
    $("send").disabled = false;
    fill($("receipt"), h("div.failure", { role: "alert" },
      h("p", h("strong", "Not sent yet."), " This update may not say what you mean."),
      warnings(messages),
      h("p", action("Send it anyway", sendAnyway))));
  }

  $("read-only").hidden = allowUpdates;
  $("pinning").hidden = !allowUpdates;
  $("send").onclick = send;
  $("try").onclick = () => {
    go({ tab: "ask", at: null, assume: $("draft").value.trim() });
    $("query").focus();
  };
  $("draft").oninput = () => {
    discardPreview();
    fill($("receipt"));
    timer = setTimeout(preview, TYPING_MS);
  };
  onSubmit($("update-form"), preview);
  subscribe(() => {
    moved.hidden = !previewed || base.head <= previewed.if_state;
    if (kb === view.kb) return;
    kb = view.kb;
    fill($("receipt"));
    preview();
  });
}
