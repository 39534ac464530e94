// Terms as values: an integer is a number, a string a string, a name a `Name`, and the rest a `Compound`.

import { BadRequestError } from "./errors.js";

export type Value = number | string | Name | Compound;
export type Params = Record<string, Value | { term: string }>;

const NAME = "-?_*[a-z][A-Za-z0-9_']*";
const WHOLE_NAME = new RegExp(`^${NAME}$`);
const TOKEN = new RegExp(String.raw`\s*(?:(-?\d+)|"([^"\\]*(?:\\.[^"\\]*)*)"|(${NAME})(\()?|([,)]))`, "sy");

/** A name such as `ann`. As a parameter it stays a name, where a string would be quoted. */
export class Name {
  constructor(readonly name: string) {
    check(name);
  }

  toString(): string {
    return this.name;
  }
}

/** A term or an atom with arguments. `new Compound("car", "red", 4)` is `car("red",4)`. */
export class Compound {
  readonly args: readonly Value[];

  constructor(
    readonly name: string,
    ...args: Value[]
  ) {
    check(name);
    this.args = args;
  }

  toString(): string {
    return this.args.length ? `${this.name}(${this.args.map(show).join(",")})` : this.name;
  }
}

function check(name: string): void {
  if (typeof name !== "string" || !WHOLE_NAME.test(name)) {
    const start = new RegExp(`^${NAME}`).exec(String(name));
    const reason = start ? `"${String(name)[start[0].length]}" cannot stand in one` : "one starts with a lower-case ASCII letter";
    throw new TypeError(`"${name}" is not a name: ${reason}; pass other text as a string`);
  }
}

function show(value: Value): string {
  if (value instanceof Name || value instanceof Compound || Number.isSafeInteger(value)) return String(value);
  if (typeof value !== "string") {
    throw new BadRequestError(`a term is made of integers, strings, Name and Compound, not ${String(value)}`);
  }
  return `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
}

export function encodeParams(params: Params = {}): Record<string, unknown> | undefined {
  if (Array.isArray(params) || params instanceof Map || typeof params !== "object") {
    throw new BadRequestError('params is one plain object from names to values, such as { who: "ann" } for $who');
  }
  const entries = Object.entries(params ?? {}).map(([name, value]) => [
    name,
    value instanceof Name || value instanceof Compound ? { term: show(value) } : value,
  ]);
  return entries.length ? Object.fromEntries(entries) : undefined;
}

/** The value of a term or an atom, from the text that kbd prints. */
export function parseTerm(text: string): Value {
  const open: { name: string; siblings: Value[] }[] = [];
  let values: Value[] = [];
  let position = 0;
  let wantsTerm = true;
  for (;;) {
    TOKEN.lastIndex = position;
    const token = TOKEN.exec(text);
    if (!token) break;
    const [, number, string, name, opening, sign]: (string | undefined)[] = token;
    if (wantsTerm === Boolean(sign) || (sign && !open.length)) break;
    position = TOKEN.lastIndex;
    wantsTerm = Boolean(opening) || sign === ",";
    if (name && opening) {
      open.push({ name, siblings: values });
      values = [];
    } else if (sign === ")") {
      const outer = open.pop()!;
      outer.siblings.push(new Compound(outer.name, ...values));
      values = outer.siblings;
    } else if (string !== undefined) {
      values.push(string.replace(/\\(.)/gs, (_, escaped) => (escaped === "n" ? "\n" : escaped)));
    } else if (!sign) {
      values.push(name ? new Name(name) : Number(number));
    }
  }
  if (text.slice(position).trim() || open.length || wantsTerm) {
    throw new SyntaxError(`${JSON.stringify(text)} is not a term`);
  }
  return values[0]!;
}
