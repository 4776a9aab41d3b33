// The page against a coordinator with TLS and tokens, from an empty site through a restart to a revocation.
import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { cleanUp, fleetmap, folder, newPage, shows, start } from './harness.js';

let page, coordinator, url, grpc;

const credentials = (name) => join(folder, 'secrets', 'credentials', `${name}.json`);
const tokenOf = (name) => JSON.parse(readFileSync(credentials(name))).token;
const as = (name) => ['--coordinator', grpc, '--credentials', credentials(name)];

async function serve(address) {
  coordinator = start(
    'coordinator',
    '--data',
    'site',
    '--secrets',
    'secrets',
    '--listen',
    '127.0.0.1:0',
    '--http',
    address,
  );
  [grpc, url] = [await coordinator.said(/gRPC at (\S+)\n/), await coordinator.said(/metrics at (\S+)\n/)];
}

/** A finished map of a hall of 20 by 15 m, with crates at uneven places. */
function writeHall() {
  const [width, height] = [400, 300];
  const pixels = Buffer.alloc(width * height, 205);
  const fill = (x, y, w, h, shade) => {
    for (let row = y; row < y + h; row += 1) pixels.fill(shade, row * width + x, row * width + x + w);
  };
  const outline = (x, y, w, h, inside) => (fill(x, y, w, h, 0), fill(x + 1, y + 1, w - 2, h - 2, inside));
  outline(2, 2, width - 4, height - 4, 254);
  for (let crate = 0; crate < 12; crate += 1) {
    const [x, y] = [20 + 95 * (crate % 4) + ((crate * 17) % 29), 20 + 90 * (crate >> 2) + ((crate * 11) % 31)];
    outline(x, y, 12 + ((crate * 7) % 30), 10 + ((crate * 13) % 35), 205);
  }
  writeFileSync(join(folder, 'hall.pgm'), Buffer.concat([Buffer.from(`P5\n${width} ${height}\n255\n`), pixels]));
  const thresholds = 'negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n';
  writeFileSync(join(folder, 'hall.yaml'), `image: hall.pgm\nresolution: 0.05\norigin: [0, 0, 0]\n${thresholds}`);
}

async function signIn(token) {
  await page.fill('#token', token);
  await page.click('#sign-in button');
}

async function openLoop() {
  await page.click('#tabs [value=loops]');
  await page.click('#loop-rows button');
  return page.textContent('#loop-id');
}

before(async () => {
  const holders = ['--robot', 'north', '--robot', 'south', '--reader', 'wall', '--operator', 'ops'];
  await fleetmap('secrets', 'issue', 'secrets', '--host', '127.0.0.1', ...holders);
  await serve('127.0.0.1:0');
  page = await newPage();
  await page.goto(url);
});
after(cleanUp);

test('nothing is shown without a valid token', async () => {
  assert.match(url, /^https:/);
  await signIn('guessed');
  await shows(page, '#sign-in-fault', 'unknown or has been revoked');
  const calls = [
    'status',
    'scene',
    'site.zip',
    'maps/1/tiles',
    'maps/1/changes',
    'maps/1/tiles/0/0',
    'maps/1/files/map.png',
    'loops/1',
    'decisions',
  ];
  for (const path of [...calls, 'submaps/1/0?most=1']) {
    assert.equal((await page.request.get(`${url}/api/${path}`)).status(), 401, path);
  }
});

test('an empty site says what to do', async () => {
  await signIn(tokenOf('wall'));
  await shows(page, '#empty', 'Waiting for robots');
  assert.equal(await page.isVisible('#sign-in'), false);
  assert.equal(await page.isDisabled('#open-downloads'), true);
});

test('a reader sees a loop, and neither a reader nor a robot can decide', async () => {
  writeHall();
  for (const name of ['north', 'south'])
    await fleetmap('agent', 'hall.yaml', '--name', name, '--spool', name, ...as(name));
  await shows(page, '#summary', '2 robots in one map');
  const id = await openLoop();
  await shows(page, '#decision', 'Only an operator');
  assert.equal(await page.isVisible('#reject'), false);
  for (const name of ['wall', 'north']) {
    for (const path of [`loops/${id}/reject`, `loops/${id}/accept`, 'decisions/1/undo']) {
      const headers = { authorization: `Bearer ${tokenOf(name)}` };
      assert.equal((await page.request.post(`${url}/api/${path}`, { headers })).status(), 403, `${name}: ${path}`);
    }
  }
  assert.equal(await page.isVisible('#decisions-tab'), false);
  const asReader = { headers: { authorization: `Bearer ${tokenOf('wall')}` } };
  assert.equal((await page.request.get(`${url}/api/decisions`, asReader)).status(), 403);
  assert.doesNotMatch(await fleetmap('admin', ...as('ops'), 'decisions'), new RegExp(id));
});

test('an operator signs in with a file, and decides under their name', async () => {
  await page.click('#sign-out');
  await page.waitForSelector('#sign-in[open]');
  await page.setInputFiles('#credentials', credentials('ops'));
  await shows(page, '#summary', '2 robots');
  const id = await openLoop();
  await page.click('#reject');
  await shows(page, '#decision', 'rejected by ops');
  assert.match(await fleetmap('admin', ...as('ops'), 'decisions'), new RegExp(`reject loop ${id}`));
  assert.ok(page.seen.requests.every((request) => !request.includes(tokenOf('ops'))));
});

test('the page says when the coordinator is away, and recovers by itself', async () => {
  await coordinator.stop();
  await shows(page, '#link', 'Reconnecting');
  await shows(page, '#trouble', 'This is how things stood at');
  assert.equal(await page.isDisabled('#accept'), true);
  await serve(new URL(url).host);
  await shows(page, '#link', 'Live');
  assert.equal(await page.isVisible('#trouble'), false);
});

test('revoking the token clears the page', async () => {
  await fleetmap('secrets', 'revoke', 'secrets', 'ops');
  await shows(page, '#sign-in-fault', 'revoked');
  assert.equal(await page.locator('#robot-rows tr').count(), 0);
  assert.deepEqual(page.seen.faults, []);
});
