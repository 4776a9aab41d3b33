// Starts fleetmap and a browser, and ends them after a file's tests.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { chromium } from 'playwright-core';

/** Only a failing test waits this long. */
const PATIENCE_MS = 120_000;
const SOURCE = new URL('../../src/coordinator/page/static/', import.meta.url);

export const folder = mkdtempSync(join(tmpdir(), 'fleetmap-page-'));
const running = new Set();
let browser;

export async function cleanUp() {
  await browser?.close();
  await Promise.all([...running].map(stop));
  rmSync(folder, { recursive: true, force: true });
}

export const execute = async (program, ...args) =>
  (await promisify(execFile)(program, args, { cwd: folder, timeout: PATIENCE_MS })).stdout;

export const fleetmap = (...args) => execute(process.env.FLEETMAP, ...args);

/** Starts a command that stays up. `said` waits for a pattern in its output, and gives the pattern's group. */
export function start(...args) {
  const child = spawn(process.env.FLEETMAP, args, { cwd: folder, env: { ...process.env, TMPDIR: folder } });
  let output = '';
  for (const stream of [child.stdout, child.stderr]) stream.on('data', (data) => (output += data));
  running.add(child);
  child.on('exit', () => running.delete(child));
  const said = async (pattern) => {
    await until(() => pattern.test(output) || !running.has(child));
    assert.match(output, pattern);
    return output.match(pattern)[1];
  };
  return { said, stop: () => stop(child) };
}

async function stop(child) {
  if (!running.has(child)) return;
  child.kill('SIGKILL');
  await once(child, 'exit');
}

/** Waits until `check` gives something true, and returns that. */
export async function until(check) {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(100)) {
    const result = await check();
    if (result) return result;
  }
  assert.fail(`never came true: ${check}`);
}

/** A new tab in a profile of its own. It notes its `requests`, and its `faults`: exceptions and breaches of policy. */
export async function newPage(options = {}) {
  browser ??= await chromium.launch({
    executablePath: process.env.CHROMIUM,
    args: ['--enable-unsafe-swiftshader', '--disable-quic', '--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1'],
  });
  const page = await browser.newPage({ viewport: { width: 1280, height: 800 }, ignoreHTTPSErrors: true, ...options });
  page.setDefaultTimeout(PATIENCE_MS);
  const [requests, faults] = [[], []];
  page.on('request', (request) => requests.push(request.url()));
  page.on('pageerror', (error) => faults.push(error.stack));
  page.on('console', (message) => /Security Policy|Trusted|WebGL:/.test(message.text()) && faults.push(message.text()));
  if (process.env.PAGE_FROM_DISK) {
    await page.route(/\/([\w-]+\.(js|css|svg))?$/, (route) => {
      const name = new URL(route.request().url()).pathname.slice(1) || 'index.html';
      return route.fulfill({ path: fileURLToPath(new URL(name, SOURCE)) });
    });
  }
  return Object.assign(page, { seen: { requests, faults } });
}

/** Waits until an element that matches `selector` is visible and holds `text`. */
export const shows = (page, selector, text) => page.locator(selector, { hasText: text }).first().waitFor();

/** Waits until the page has asked for the status `times` more times. */
export async function polls(page, times) {
  for (let done = 0; done < times; done += 1) await page.waitForResponse(/api\/status/);
}

/** How many pixels of an element, as they are on the screen, come close to each of these colours. */
export async function pixelsOf(page, selector, ...colours) {
  const count = async ([bytes, colours]) => {
    const image = await createImageBitmap(new Blob([Uint8Array.from(atob(bytes), (byte) => byte.charCodeAt(0))]));
    const context = new OffscreenCanvas(image.width, image.height).getContext('2d');
    context.drawImage(image, 0, 0);
    const { data } = context.getImageData(0, 0, image.width, image.height);
    return colours.map((colour) => {
      let found = 0;
      for (let at = 0; at < data.length; at += 4) {
        found += colour.every((part, channel) => Math.abs(data[at + channel] - part) <= 8);
      }
      return found;
    });
  };
  return page.evaluate(count, [(await page.locator(selector).first().screenshot()).toString('base64'), colours]);
}

/** Saves a file from the open download dialog, and returns its path. */
export async function download(page, name) {
  const [saved] = await Promise.all([page.waitForEvent('download'), page.click(`#files button:has-text("${name}")`)]);
  await saved.saveAs(join(folder, name));
  return join(folder, name);
}
