// Just enough of the language to colour a text and to rebuild a query. The daemon does the parsing.

const TOKEN = new RegExp(
  [
    /(?<comment>%\*[^]*?\*%|%.*)/,
    /(?<string>"(?:\\.|[^"\\])*"?)/,
    /(?<builtin>[@#][a-z_]+\+?)/,
    /(?<parameter>\$[A-Za-z_]\w*)/,
    /(?<variable>_*[A-Z][\w']*)/,
    /(?<name>_*[a-z][\w']*)/,
    /(?<number>\d+(?:\.\d+)?(?:(?:ms|min|[shd])\b)?)/,
    /(?<arrow><-|:-|:~|←)/,
    /(?<space>\s+)/,
    /(?<other>[^])/,
  ].map((part) => part.source).join("|"),
  "gu",
);
const KEYWORDS = new Set([
  "assert", "retract", "always", "cancel", "event", "when", "not", "constraint", "require", "other", "from", "until", "for",
  "undo", "restore",
]);
const QUERIES = new Set(["holds", "possibly", "why", "models", "optimal", "history", "diff", "revise"]);

export function tokens(text) {
  return [...text.matchAll(TOKEN)].map((match) => {
    const kind = Object.keys(match.groups).find((name) => match.groups[name] !== undefined);
    const word = kind === "name" && text[match.index + match[0].length] !== "(";
    return { kind: kind === "builtin" || (word && KEYWORDS.has(match[0])) ? "keyword" : kind, word, text: match[0], start: match.index };
  });
}

/** The parts of a query. One that names no kind is a `holds`, and `prefix` is then the word to put before the text. */
export function readQuery(typed) {
  const parts = tokens(typed).filter(({ kind }) => kind !== "space" && kind !== "comment");
  if (["?", "."].includes(parts.at(-1)?.text)) parts.pop();
  const named = parts[0]?.word && QUERIES.has(parts[0].text);
  const kind = named ? parts.shift().text : "holds";
  const clause = (word, kinds) =>
    parts.at(-2)?.text === word && kinds.includes(parts.at(-1).kind) ? parts.splice(-2)[1].text : null;
  const under = clause("under", ["name"]);
  const at = clause("at", ["number", "string"]);
  const spaced = (part, n) => (n && parts[n - 1].start + parts[n - 1].text.length < part.start ? " " : "") + part.text;
  const limit = clause("limit", ["number"]);
  const start = parts.findLastIndex((part, n) => n > 0 && part.text === "order" && parts[n + 1]?.text === "by");
  const whole = parts.map(spaced);
  const order = [start > 0 && whole.splice(start).join("").trim(), limit && `limit ${limit}`].filter(Boolean).join(" ");
  return { kind, body: whole.join(""), order, at, under, prefix: named ? "" : "holds " };
}

export const writeQuery = ({ kind, body, order, at = null, under }) =>
  [kind, body, order, at !== null && `at ${at}`, under && `under ${under}`].filter(Boolean).join(" ");

export const instance = (body, answer) =>
  tokens(body).map(({ kind, text }) => (kind === "variable" ? (answer[text] ?? text) : text)).join("");

/** Writes `member/2` as `member(A, B)`. */
export function pattern(predicate) {
  const [name, arity] = predicate.split("/");
  const names = Array.from({ length: Number(arity) }, (_, n) => (arity > 26 ? `A${n}` : String.fromCharCode(65 + n)));
  return names.length ? `${name}(${names.join(", ")})` : name;
}

/** The literals that a query asks about, or false if it is not of a kind that has any. */
export const literalsOf = ({ kind, body }) => ["holds", "possibly", "why"].includes(kind) && body;

export const hasVariables = (body) => tokens(body).some(({ kind }) => kind === "variable");

/** A parameter's value, as the language writes it. */
export const written = (value) =>
  value.term ?? value.decimal ?? (typeof value === "string" ? `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"` : String(value));

/** The text of a log entry with its parameters filled in, for reading. */
export function asSent({ text, params, cut }) {
  const parts = tokens(text.trim() || "{}");
  const filled = parts.map(({ kind, text }) =>
    (kind === "parameter" && Object.hasOwn(params, text.slice(1)) ? written(params[text.slice(1)]) : text));
  return filled.join("") + (cut ? "…" : "");
}
