// The daemon's errors as those of this package.

import * as errors from "./errors.js";
import { KbdError } from "./errors.js";

const BY_CODE = new Map<string, typeof KbdError>(
  Object.values(errors)
    .filter((each) => each !== KbdError)
    .map((each) => [each.code, each]),
);

export function fromWire(error: Record<string, any>): KbdError {
  return new (BY_CODE.get(error.code) ?? KbdError)(error.message, error);
}
