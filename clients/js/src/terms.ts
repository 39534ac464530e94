// Terms as values. docs/clients.md has the table.

import { BadRequestError } from "./errors.js";
import { Decimal, readNumber, readTime, showNumber, showTime } from "./scalars.js";

export type Value = number | bigint | boolean | string | Decimal | Date | Name | Compound | readonly Value[];
export type Params = Record<string, Value | { term: string }>;

const NAME = "-?_*[a-z][A-Za-z0-9_']*";
const WHOLE_NAME = new RegExp(`^${NAME}$`);
const TOKEN = new RegExp(
  String.raw`\s*(?:(?<number>-?\d+(?:\.\d+)?|#inf|#sup)|"(?<string>[^"\\]*(?:\\.[^"\\]*)*)"|@time\("(?<time>[^"]*)"\)` +
    String.raw`|(?<opening>${NAME}|-?)\(|(?<name>${NAME})|(?<sign>[,)]))`,
  "sy",
);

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
    // A minus sign alone negates a tuple.
    if (name !== "-") check(name);
    this.args = args;
  }

  toString(): string {
    if (this.name === "-") return `-${show(this.args)}`;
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

export function show(value: Value): string {
  if (typeof value === "string") return `"${value.replace(/["\\]/g, "\\$&").replaceAll("\n", "\\n")}"`;
  if (typeof value === "number") return showNumber(value);
  if (value instanceof Date) return `@time("${showTime(value)}")`;
  if (Array.isArray(value)) return `(${value.map(show).join(",")}${value.length === 1 ? "," : ""})`;
  if (typeof value === "bigint" || typeof value === "boolean") return String(value);
  if (value instanceof Name || value instanceof Compound || value instanceof Decimal) return String(value);
  const kinds = "numbers, bigints, strings, booleans, arrays, Date, Decimal, Name and Compound";
  throw new BadRequestError(`a term is made of ${kinds}, not ${String(value)}`);
}

/** What msgpack has no exact form for goes as a term's text. The daemon says what is wrong with any other object. */
function encoded(value: Params[string]): unknown {
  const isPlain = value == null || ["string", "boolean"].includes(typeof value) || Number.isSafeInteger(value);
  return isPlain || Object.getPrototypeOf(value) === Object.prototype ? value : { term: show(value as Value) };
}

export function encodeParams(params: Params = {}): Record<string, unknown> | undefined {
  if (Array.isArray(params) || params instanceof Map || typeof params !== "object") {
    throw new BadRequestError('params is one plain object from names to values, such as { who: "ann" } for $who');
  }
  const entries = Object.entries(params ?? {}).map(([name, value]) => [name, encoded(value)]);
  return entries.length ? Object.fromEntries(entries) : undefined;
}

/** From its form in a typed answer. */
export function fromTyped(value: any): Value {
  if (typeof value !== "object" || value instanceof Date) return value;
  return "decimal" in value ? readNumber(value.decimal) : parse(value.term, true);
}

/** The value of a term or an atom, from the text that kbd prints. */
export function parseTerm(text: string): Value {
  return parse(text, false);
}

function parse(text: string, booleans: boolean): Value {
  const open: { name: string; siblings: Value[] }[] = [];
  let values: Value[] = [];
  let position = 0;
  let wantsTerm = true;
  for (;;) {
    TOKEN.lastIndex = position;
    const token = TOKEN.exec(text);
    if (!token) break;
    const { number, string, time, opening, name, sign }: Record<string, string | undefined> = token.groups!;
    // Only a tuple may be empty, or end in a comma.
    const closesTuple = sign === ")" && ["", "-"].includes(open.at(-1)?.name ?? "none");
    if ((wantsTerm === Boolean(sign) && !closesTuple) || (sign && !open.length)) break;
    position = TOKEN.lastIndex;
    wantsTerm = opening !== undefined || sign === ",";
    if (opening !== undefined) {
      open.push({ name: opening, siblings: values });
      values = [];
    } else if (sign === ")") {
      const outer = open.pop()!;
      outer.siblings.push(outer.name ? new Compound(outer.name, ...values) : values);
      values = outer.siblings;
    } else if (string !== undefined) {
      values.push(string.replace(/\\(.)/gs, (_, escaped) => (escaped === "n" ? "\n" : escaped)));
    } else if (name) {
      values.push(booleans && (name === "true" || name === "false") ? name === "true" : new Name(name));
    } else if (!sign) {
      values.push(number ? readNumber(number) : readTime(time!));
    }
  }
  if (text.slice(position).trim() || open.length || wantsTerm) {
    throw new SyntaxError(`${JSON.stringify(text)} is not a term`);
  }
  return values[0]!;
}
