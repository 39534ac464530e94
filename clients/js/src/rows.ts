// Rows of values, as the text of one update of facts.

import { BadRequestError, KbdError } from "./errors.js";
import { Compound, Decimal, Name, show, type Value } from "./terms.js";

export type Row = Value | object;

const PREDICATE = /^(?!-?(not|assert|retract)$)-?_*[a-z][A-Za-z0-9_']*$/;
const isValue = (row: unknown) =>
  typeof row !== "object" || row === null || [Date, Decimal, Name, Compound].some((kind) => row instanceof kind);

/** `signature` is the predicate with its number of arguments, if that is known. */
export function facts(predicate: string, rows: Iterable<Row>, columns?: readonly string[]) {
  if (typeof predicate !== "string" || !PREDICATE.test(predicate)) {
    const advice = "start with a lower-case letter, go on with letters, digits and _, and avoid not, assert and retract";
    throw new BadRequestError(`"${predicate}" cannot name a predicate; ${advice}`);
  }
  if (typeof rows === "string" || !rows?.[Symbol.iterator] || (columns && !Array.isArray(columns))) {
    throw new BadRequestError("`rows` is a list of arrays or of objects, and `columns` a list of names");
  }
  let names = columns;
  let arity = columns?.length;
  const lines = Array.from(rows, (row: any, number) => {
    let values: Value[] = Array.isArray(row) ? row : [row];
    if (!Array.isArray(row) && !isValue(row)) {
      const keys = (names ??= Object.keys(row));
      const odd = keys.find((name) => !(name in row)) ?? Object.keys(row).find((name) => !columns && !keys.includes(name));
      if (odd !== undefined) {
        const how = odd in row ? "has" : "lacks";
        throw new BadRequestError(`row ${number} ${how} the key "${odd}"; \`columns\` says which keys to take`);
      }
      values = keys.map((name) => row[name]);
    } else if (columns) {
      throw new BadRequestError(`\`columns\` picks values by name, and those of row ${number} have no names`);
    }
    if (!values.length || values.length !== (arity ??= values.length)) {
      throw new BadRequestError(`row ${number} has ${values.length} values${number ? `, and row 0 has ${arity}` : ""}`);
    }
    const terms = Array.from(values, (value, index) => {
      try {
        if (value == null) throw new BadRequestError("there is no null; leave the row out, or put a value in its place");
        return show(value);
      } catch (error) {
        if (error instanceof KbdError) error.message = `row ${number}, column ${names?.[index] ?? index}: ${error.message}`;
        throw error;
      }
    });
    return `${predicate}(${terms.join(",")}).\n`;
  });
  return { text: lines.join("") || "{}", signature: arity ? `${predicate}/${arity}` : predicate };
}
