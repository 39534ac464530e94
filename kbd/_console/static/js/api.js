// Requests to the console's server, and the token that they carry.


const TOKEN_KEY = "kbd.token";

class Failure extends Error {
  constructor(details) {
    super(details.message);
    this.code = details.code;
    this.details = details;
  }
}

async function call(path, options, token = localStorage.getItem(TOKEN_KEY)) {
  let reply;
  try {
    const headers = { Authorization: `Bearer ${token}`, "Content-Type": "application/json" };
    reply = await (await fetch(path, { ...options, headers })).json();
  } catch {
    throw new Failure({ code: "offline", message: "The console's server does not answer. Is `kbd console` running?" });
  }
  if (!reply.ok) throw new Failure(reply.error);
  return reply;
}

/** Checks a token and stores it for this origin, so that links need none. A wrong one does not replace the last. */
export async function keepToken(pasted) {
  const token = encodeURIComponent(pasted.trim().replace(/^.*token=([^&]*).*$/, "$1"));
  await call("api/about", {}, token);
  localStorage.setItem(TOKEN_KEY, token);
}

export const about = () => call("api/about");

/** The page shows terms as kbd prints them, so it asks for no typed answers. */
export function request(op, { kb = "default", ...fields } = {}, signal) {
  const body = JSON.stringify(op === "query" ? { ...fields, typed: false } : fields);
  return call(`v1/bases/${encodeURIComponent(kb)}/${op}`, { method: "POST", body, signal });
}
