// Calls to the coordinator. The token lasts as long as the browser tab.

const PATIENCE_MS = 60_000;
/** Browsers open six connections to a host. Tiles and points leave some for status and decisions. */
const BULK_CALLS = 3;

/** A call that failed. `status` is 0 if no answer came. */
export class CallError extends Error {
  /** @param {number} status @param {string} message */
  constructor(status, message) {
    super(message);
    this.status = status;
  }
}

export const token = {
  get: () => sessionStorage.getItem('token'),
  /** @param {string | null} text */
  set: (text) => (text ? sessionStorage.setItem('token', text) : sessionStorage.removeItem('token')),
};

/**
 * @param {string} path
 * @param {{ method?: string, headers?: Record<string, string>, body?: string, patienceMs?: number }} [options]
 */
export async function call(path, { method, headers = {}, body, patienceMs = PATIENCE_MS } = {}) {
  const secret = token.get();
  const response = await fetch(`api/${path}`, {
    method,
    body,
    headers: secret ? { ...headers, authorization: `Bearer ${secret}` } : headers,
    signal: AbortSignal.timeout(patienceMs),
  }).catch(() => {
    throw new CallError(0, 'the coordinator does not answer');
  });
  if (response.ok || response.status === 304) return response;
  throw new CallError(response.status, (await response.text()) || `the answer was ${response.status}`);
}

/** @param {string} path @param {number} [patienceMs] */
export const getJson = async (path, patienceMs) => (await call(path, { patienceMs })).json();

/** @param {string} run @param {number} sequence @param {number} most @returns x y z x y z …, shuffled. */
export async function getPoints(run, sequence, most) {
  return new Float32Array(await (await call(`submaps/${run}/${sequence}?most=${most}`)).arrayBuffer());
}

/** @type {((value?: unknown) => void)[]} */
const waiting = [];
let underWay = 0;

/** Runs a bulk transfer when it is its turn. @template T @param {() => Promise<T>} transfer */
export async function inTurn(transfer) {
  if (underWay < BULK_CALLS) underWay += 1;
  else await new Promise((resolve) => waiting.push(resolve));
  try {
    return await transfer();
  } finally {
    const next = waiting.shift();
    if (next) next();
    else underWay -= 1;
  }
}

/** @param {unknown} error */
export const messageOf = (error) => (error instanceof Error ? error.message : String(error));

/**
 * What to say of a failed transfer. A lost link has its own banner, and what is not found has joined another
 * map since it was listed.
 * @param {unknown} error
 */
export const faultOf = (error) => (error instanceof CallError && error.status >= 405 ? error.message : '');

/** @param {number} milliseconds */
export const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
