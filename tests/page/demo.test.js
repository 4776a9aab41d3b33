// The page against a running 2D demo, in the order in which an operator would meet things.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer, get } from 'node:http';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import {
  cleanUp,
  download,
  execute,
  fleetmap,
  folder,
  newPage,
  pixelsOf,
  polls,
  shows,
  start,
  until,
} from './harness.js';

const [WALL, BLUE, VERMILION] = [
  [36, 46, 62],
  [0, 114, 178],
  [213, 94, 0],
];
let page, demo, url, coordinator;

const admin = (...args) => fleetmap('admin', '--coordinator', coordinator, ...args);
const listed = async (id) => (await admin('loops')).split('\n').find((line) => line.includes(id));
const settled = () => fleetmap('export', '--coordinator', coordinator, '--wait', '--out', 'exported');

before(async () => {
  page = await newPage();
  demo = start('demo', '--serve', '--http', '127.0.0.1:0', '--robots', '2', '--rate', '25');
  [url, coordinator] = [await demo.said(/Watch at (\S+)\n/), await demo.said(/--coordinator (\S+)\n/)];
  await page.goto(url);
});
after(cleanUp);

test('robots appear, and their maps join', async () => {
  await shows(page, '#robot-rows tr', 'robot-1');
  await shows(page, '#robot-rows tr', 'robot-2');
  await shows(page, '#summary', '2 robots in one map');
  await demo.said(/(Picture):/);
  await polls(page, 2);
  const { robots } = JSON.parse(await fleetmap('status', '--coordinator', coordinator, '--json'));
  const submaps = await page.locator('#robot-rows td:nth-child(2)').allTextContents();
  assert.deepEqual(
    submaps.map(Number),
    robots.map((robot) => robot.submaps),
  );
  await shows(page, '#robot-rows tr', /Heard \d+ s ago/);
  await shows(page, '#quiet', '2 quiet');
});

test('a selected robot lists its runs, and the store its size', async () => {
  await page.click('#robot-rows button >> nth=0');
  await shows(page, '#robot-rows .runs', /^The agent has stopped.*\.\sRun 1: [\d,]+ scans$/);
  await page.click('#robot-rows button >> nth=0');
  await shows(page, '#store', /Store: .*B\. Stored in the last day: .*B\./);
});

test('changes are marked on request', async () => {
  const GREEN = [0, 158, 115];
  const green = async () => (await pixelsOf(page, '#map', GREEN))[0];
  await page.click('#show-changes');
  await shows(page, '#map-changes', /as of/);
  await page.click('#show-changes');
  const without = await green();
  const { maps } = JSON.parse(await fleetmap('status', '--coordinator', coordinator, '--json'));
  const [x, y] = maps[0].runs[0].map_from_sensor.translation;
  const json = [{ kind: 'came', min: [x - 2, y - 2, 0], max: [x + 2, y + 2, 0] }];
  await page.route('**/changes', (route) => route.fulfill({ json }));
  await page.click('#show-changes');
  await shows(page, '#map-changes', '1 thing came (green) and 0 went');
  await until(async () => (await green()) > without + 50);
  await page.click('#show-changes');
  await until(async () => (await green()) === without);
});

test('walls and both paths are drawn', async () => {
  await until(async () => (await pixelsOf(page, '#map', WALL, BLUE, VERMILION)).every((pixels) => pixels > 500));
});

test('zooming changes the scale bar, and neither it nor waiting fetches a tile again', async () => {
  const tiles = () => page.seen.requests.filter((request) => request.includes('/tiles')).length;
  const fetched = await until(async () => {
    const earlier = tiles();
    await polls(page, 2);
    return tiles() === earlier && earlier;
  });
  const scale = await page.textContent('#scale-text');
  await page.hover('#map');
  await page.mouse.wheel(0, -800);
  await until(async () => (await page.textContent('#scale-text')) !== scale);
  await page.click('#fit');
  await until(async () => (await page.textContent('#scale-text')) === scale);
  await polls(page, 1);
  assert.equal(tiles(), fetched);
});

test('a tile that the page holds is not sent again', async () => {
  const tile = page.seen.requests.findLast((request) => /tiles\/-?\d+\/-?\d+$/.test(request));
  const tag = (await fetch(tile)).headers.get('etag');
  assert.equal((await fetch(tile, { headers: { 'if-none-match': tag } })).status, 304);
  assert.equal((await fetch(tile, { headers: { 'if-none-match': '"0"' } })).status, 200);
});

test('downloads hold what an export holds', async () => {
  await settled();
  await page.click('#open-downloads');
  assert.equal(await page.isVisible('#files :text("cloud.ply")'), false);
  await execute('python3', '-m', 'zipfile', '-e', await download(page, 'site.zip'), 'site');
  await execute('python3', '-m', 'zipfile', '-e', await download(page, 'nav2.zip'), 'nav2');
  const read = (...path) => readFileSync(join(folder, ...path));
  assert.ok(read('nav2/map.pgm').equals(read('exported/map-0/map.pgm')));
  assert.ok(read('nav2/map.yaml').equals(read('site/map-0/map.yaml')));
  const { runs } = JSON.parse(read('site/report.json')).maps[0];
  const rows = runs.map((run) => read('site', run.trajectory).toString().trim().split('\n').length);
  assert.deepEqual(rows, [runs[0].scans, runs[1].scans]);
  assert.equal(readFileSync(await download(page, 'map.png')).toString('latin1', 1, 4), 'PNG');
  await page.click('#downloads :text("Close")');
});

test('another origin can neither act, read nor frame the page', async (context) => {
  const id = (await admin('loops')).match(/\b[0-9a-f]{16}\b/)[0];
  const reject = `${url}/api/loops/${id}/reject`;
  const html = `<form method=post action="${reject}"><button>Send</button></form><iframe src="${url}"></iframe>`;
  const server = createServer((_, response) => response.setHeader('content-type', 'text/html').end(html));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  context.after(() => server.close().closeAllConnections());
  const other = await newPage();
  await other.unrouteAll();
  await other.goto(`http://127.0.0.1:${server.address().port}`);
  assert.equal(await other.frames()[1].locator('#map').count(), 0);
  await other.evaluate((to) => fetch(to, { method: 'POST', mode: 'no-cors' }).catch(() => {}), reject);
  await assert.rejects(other.evaluate((from) => fetch(from), `${url}/api/status`));
  const [answer] = await Promise.all([other.waitForResponse(reject), other.click('button')]);
  assert.equal(answer.status(), 403);
  await other.close();
  assert.doesNotMatch(await admin('decisions'), new RegExp(id));

  // As if the owner of a public name had pointed it at this machine.
  const [rebound] = await once(get(`${url}/api/status`, { headers: { host: 'other.example' } }), 'response');
  assert.equal(rebound.resume().statusCode, 403);
});

test('a map that is apart is shown with the reason, until it joins', async () => {
  await admin('separate', 'robot-1', 'robot-2');
  await shows(page, '#summary', '2 robots in 2 separate maps');
  await shows(page, '#apart-maps button', /an operator keeps it apart/i);
  const apart = await page.textContent('#apart-maps b');
  await page.click('#apart-maps button');
  await shows(page, '#caption', new RegExp(`${apart}\\s*Not joined: an operator`));
  await admin('undo');
  await shows(page, '#summary', '2 robots in one map');
  await shows(page, '#map-title', 'robot-1, robot-2');
  assert.equal(await page.isVisible('#apart'), false);
});

// The undo above has merged anew. A loop that only the live merge tried would not outlast the next.
test('a loop shows its submaps and scores; rejecting, accepting and undoing take effect', async () => {
  await page.click('#tabs [value=loops]');
  await page.check('#between');
  await page.click('#loop-rows button');
  await shows(page, '#scores', /Walls that coincide\d+%/);
  await until(async () =>
    (await pixelsOf(page, '#overlay', [240, 168, 48], [0, 76, 140])).every((count) => count > 100),
  );
  const id = await page.textContent('#loop-id');
  assert.match(await listed(id), /accepted/);

  await page.click('#reject');
  await shows(page, '#loop-reason', 'an operator rejected it');
  assert.match(await listed(id), /an operator rejected it/);
  await page.click('#accept');
  await shows(page, '#loop-outcome', 'Accepted');
  assert.match(await listed(id), /accepted/);
  await shows(page, '#decision', /Decision \d+: accepted/);
  await page.click('#undo');
  await shows(page, '#loop-outcome', 'Rejected');

  await page.click('#close-loop');
  assert.equal(await page.locator(`#loop-rows [value="${id}"]`).count(), 0);
  await page.click('#outcomes [value=rejected]');
  await shows(page, `#loop-rows [value="${id}"]`, 'An operator rejected it');
});

test('bad calls get a sentence', async () => {
  for (const [method, path, status, text] of [
    ['GET', 'loops/nonsense', 400, /is not an id/],
    ['POST', 'loops/1/accept', 404, /there is no loop/],
    ['POST', 'decisions/0/undo', 404, /there is no decision/],
    ['GET', 'maps/1/tiles', 404, /there is no map/],
    ['GET', 'maps/1/files/..%2Freport.json', 404, /there is no file/],
    ['GET', 'submaps/1/1?most=1', 404, /there is no submap/],
  ]) {
    const response = await fetch(`${url}/api/${path}`, { method });
    assert.equal(response.status, status, path);
    assert.match(await response.text(), text);
  }
});

test('nothing was loaded from outside, and nothing was thrown', () => {
  assert.deepEqual(
    page.seen.requests.filter((request) => !request.startsWith(`${url}/`)),
    [],
  );
  assert.deepEqual(page.seen.faults, []);
});
