// The public API, and the key that opens it. The key lasts as long as the browser's tab.

const STORED_KEY = "microgrid-ems-key";
const READ_TIMEOUT_MS = 8000;
const ROLES = ["viewer", "plant", "operator", "admin"];

export const storedKey = () => sessionStorage.getItem(STORED_KEY);
export const storeKey = (key) => sessionStorage.setItem(STORED_KEY, key);
export const forgetKey = () => sessionStorage.removeItem(STORED_KEY);

/** Each role includes those before it. */
export const may = (me, role) => ROLES.indexOf(me.role) >= ROLES.indexOf(role);

export const sitePath = (id, rest = "") => `/v1/sites/${encodeURIComponent(id)}${rest}`;

/** A refusal by the service, or with status 0 no answer at all. */
export class ApiError extends Error {
  constructor(status, problem) {
    super(problem.detail ?? problem.title);
    this.status = status;
    this.problem = problem;
  }
}

async function refusal(answer) {
  const isProblem = answer.headers.get("Content-Type")?.includes("json");
  return new ApiError(
    answer.status,
    isProblem ? await answer.json() : { title: `The service answered ${answer.status}.` },
  );
}

async function request(method, path, { query = {}, json, body, read = "json" } = {}) {
  const given = Object.entries(query).filter(([, value]) => value != null && value !== "");
  const headers = { Authorization: `Bearer ${storedKey()}`, ...(json && { "Content-Type": "application/json" }) };
  // A write may rightly take long, and giving up on one would not undo it.
  const signal = method === "GET" && read === "json" ? AbortSignal.timeout(READ_TIMEOUT_MS) : null;
  const url = given.length ? `${path}?${new URLSearchParams(given)}` : path;
  try {
    const answer = await fetch(url, { method, headers, signal, body: json ? JSON.stringify(json) : body });
    if (!answer.ok) throw await refusal(answer);
    return answer.status === 204 ? null : await answer[read]();
  } catch (error) {
    throw error instanceof ApiError ? error : new ApiError(0, { title: "The service did not answer." });
  }
}

export const get = (path, query) => request("GET", path, { query });
export const getFile = (path, query) => request("GET", path, { query, read: "blob" });
export const send = (method, path, json, query) => request(method, path, { json, query });
export const upload = (method, path, body, query) => request(method, path, { body, query });
