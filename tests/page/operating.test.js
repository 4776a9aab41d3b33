// Live poses, levels, and decisions by clicking. PAGE_SHOTS names a folder for screenshots.
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { after, before, test } from 'node:test';
import { cleanUp, download, execute, fleetmap, folder, newPage, polls, shows, start, until } from './harness.js';

let page, demo, coordinator;

const shoot = (name) =>
  process.env.PAGE_SHOTS && page.screenshot({ path: join(process.env.PAGE_SHOTS, `${name}.png`) });
const status = async () => JSON.parse(await fleetmap('status', '--coordinator', coordinator, '--json'));
const runOf = ({ maps }, name) => maps.flatMap(({ runs }) => runs).find(({ robot }) => robot === name);

/** What the page says is under a pixel of the map. */
async function spotAt(x, y) {
  await page.hover('#map', { position: { x, y } });
  return (await page.textContent('#cursor')).match(/-?[\d.]+/g).map(Number);
}

async function clickOn([x, y]) {
  const [first, second] = [await spotAt(100, 200), await spotAt(400, 300)];
  const scale = 300 / (second[0] - first[0]);
  await page.click('#map', { position: { x: 100 + (x - first[0]) * scale, y: 200 - (y - first[1]) * scale } });
}

/** Waits until the page shows all that is stored. */
async function settle() {
  await fleetmap('export', '--coordinator', coordinator, '--wait', '--out', 'exported');
  await polls(page, 3);
}

before(async () => {
  page = await newPage();
  demo = start('demo', '--serve', '--http', '127.0.0.1:0', '--robots', '2', '--rate', '12');
  coordinator = await demo.said(/--coordinator (\S+)\n/);
  await page.goto(await demo.said(/Watch at (\S+)\n/));
});
after(cleanUp);

test('a marker moves between two submaps', async () => {
  const seen = () =>
    page.evaluate(async () => {
      const [{ markersOf }, { shownMap }] = [await import('./poses.js'), await import('./state.js')];
      return (
        shownMap() && [
          shownMap().runs[0].scans,
          markersOf(shownMap()).find(({ name }) => name === shownMap().runs[0].robot)?.pose,
        ]
      );
    });
  let last;
  await until(async () => {
    const [earlier, now] = [last, (last = await seen())];
    return (
      earlier?.[1] &&
      now?.[1] &&
      earlier[0] === now[0] &&
      Math.hypot(now[1][0] - earlier[1][0], now[1][1] - earlier[1][1]) > 0.5
    );
  });
  await shoot('live');
  await page.click('#tool-choice [value=hint]');
  await page.click('#robot-rows button:has-text("robot-1")');
  await shows(page, '#tool-step', 'Click where robot-1 is now.');
  await page.click('#tool-choice [value=hint]');
  await demo.said(/(Picture):/);
  await settle();
  await shows(page, '#summary', '2 robots in one map');
});

test('two runs are separated, and a hint joins them again', async () => {
  await page.click('#tool-choice [value=separate]');
  await page.click('#robot-rows button:has-text("robot-1")');
  await shows(page, '#tool-step', 'part from robot-1');
  await page.click('#robot-rows button:has-text("robot-2")');
  await shows(page, '#tool-step', 'Use no loop between robot-1 and robot-2?');
  await shoot('separate');
  await page.click('#apply');
  await shows(page, '#summary', '2 separate maps');
  await page.click('#undo-tool');
  await shows(page, '#summary', 'in one map');

  await fleetmap('admin', '--coordinator', coordinator, 'separate', 'robot-1', 'robot-2');
  await settle();
  const { maps } = await status();
  const { robot } = maps[1].runs[0];
  await fleetmap('admin', '--coordinator', coordinator, 'undo');
  await fleetmap('admin', '--coordinator', coordinator, 'pin', '--pin-to', maps[0].runs[0].robot);
  await settle();
  const truth = runOf(await status(), robot).map_from_sensor;
  await fleetmap('admin', '--coordinator', coordinator, 'separate', 'robot-1', 'robot-2');
  await settle();
  await page.click('#tool-choice [value=hint]');
  await page.click(`#robot-rows button:has-text("${robot}")`);
  await shows(page, '#tool-step', `Click where ${robot} took its last stored scan.`);
  await polls(page, 2);
  const [[x, y], yaw] = [truth.translation, 2 * Math.atan2(truth.quaternion[2], truth.quaternion[3])];
  await clickOn([x + 0.3, y]);
  await clickOn([x + 0.3 + 2 * Math.cos(yaw), y + 2 * Math.sin(yaw)]);
  await shows(page, '#tool-step', `Search for ${robot} there?`);
  await shoot('hint');
  await page.click('#apply');
  await shows(page, '#summary', 'in one map');
  await settle();
  const [foundX, foundY] = runOf(await status(), robot).map_from_sensor.translation;
  assert.ok(Math.hypot(foundX - x, foundY - y) < 0.1);
});

test('control points pin the map, and contradictory ones are refused', async () => {
  const [x, y] = runOf(await status(), 'robot-1').map_from_sensor.translation;
  const [middleX, middleY] = await spotAt(400, 330);
  const type = async (row, ...values) => {
    for (const [column, value] of values.entries())
      await page
        .locator('#control-points input')
        .nth(2 * row + column)
        .fill(`${value}`);
  };
  await page.click('#tool-choice [value=pin]');
  await clickOn([middleX, middleY]);
  await clickOn([middleX, middleY + 10]);
  await type(0, 100, 50);
  assert.ok(await page.isDisabled('#apply'));
  await type(1, 115, 50);
  await page.click('#apply');
  await shows(page, '#tool-fault', /contradict each other: they are (10|9)\.\d+ m apart/);
  await shoot('pin');
  await type(1, 110, 50);
  await page.click('#apply');
  await shows(page, '#tool-outcome', 'pin the map by 2 control points');
  await shows(page, '#map-reason', 'Pinned');
  await settle();
  const pinned = runOf(await status(), 'robot-1').map_from_sensor.translation;
  assert.ok(Math.hypot(pinned[0] - (100 + y - middleY), pinned[1] - (50 - x + middleX)) < 0.5, `${pinned}`);
});

test('drafted points and the boxes of changes do not outlast their frame', async () => {
  await page.click('#map', { position: { x: 400, y: 330 } });
  await page.click('#show-changes');
  await shows(page, '#map-changes', /as of/);
  assert.equal(await page.locator('#control-points li').count(), 1);
  const [stale] = await page.evaluate(async () => (await import('./state.js')).state.scene.maps);
  await fleetmap('admin', '--coordinator', coordinator, 'undo');
  await shows(page, '#tool-fault', 'frame has changed');
  assert.equal(await page.locator('#control-points li').count(), 0);
  assert.equal(await page.textContent('#map-changes'), '');
  const data = { id: 'late', asked: { pin: { frame: { map: stale.id, pin: stale.pin }, points: [] } } };
  assert.match(await (await page.request.post(`${page.url()}api/decisions`, { data })).text(), /frame has changed/);
  await settle();
});

test('a run is removed by its path, once, though the answer is lost', async () => {
  await page.click('#tool-choice [value=remove]');
  await clickOn(runOf(await status(), 'robot-2').map_from_sensor.translation);
  await shows(page, '#tool-step', 'Leave robot-2 out of all maps?');
  await page.route('**/api/decisions', (route) => route.fetch().then(() => route.abort()), { times: 1 });
  await page.click('#apply');
  await shows(page, '#tool-fault', 'does not answer');
  await until(async () => !runOf(await status(), 'robot-2'));
  await fleetmap('admin', '--coordinator', coordinator, 'freeze');
  await page.click('#apply');
  await shows(page, '#tool-outcome', 'remove run 1 of robot-2');
  assert.equal((await fleetmap('admin', '--coordinator', coordinator, 'decisions')).match(/remove/g).length, 1);
});

test('after a reload each decision is listed and can be undone, also with no run left', async () => {
  await fleetmap('admin', '--coordinator', coordinator, 'remove', 'robot-1');
  await page.reload();
  await shows(page, '#empty', 'No run is in a map');
  await shows(page, '#decision-rows li', /Remove run 1 of robot-1The maps lack its \d+ submaps/);
  await shows(page, '#decision-rows li', /Hint that run 1 of robot-\d/);
  await shows(page, '#decision-rows li.undone', 'Pin the map by 2 control points');
  await shoot('decisions');
  for (const robot of ['robot-1', 'robot-2'])
    await page.click(`#decision-rows li:has-text("Remove run 1 of ${robot}") button`);
  await shows(page, '#summary', '2 robots in one map');
  await shows(page, '#decision-rows li', /Hint that .*They are in one map/);
  await shoot('decisions-undone');
  assert.deepEqual(page.seen.faults, []);
});

/** A robot drives through a round room, takes a lift, and drives back through a smaller one. */
function record(name) {
  mkdirSync(join(folder, name, 'scans'), { recursive: true });
  const steps = (count, pose) => Array.from({ length: count }, (_, step) => pose(step / 2));
  const poses = [
    ...steps(24, (way) => [way - 6, 0, 12]),
    ...steps(8, (way) => [6, way, way < 2 ? 12 : 8]),
    ...steps(24, (way) => [6 - way, 4, 8]),
  ];
  poses.forEach(([x, , radius], index) => {
    const points = [];
    for (let step = 0; step < 900; step += 1) {
      const [cos, sin] = [Math.cos, Math.sin].map((part) => radius * part((step * Math.PI) / 450));
      for (const z of [-0.3, 0, 0.3, 0.6]) points.push(cos - x, sin, z, 0);
      points.push((cos * (step % 9)) / 9 - x, (sin * (step % 9)) / 9, -0.8, 0);
    }
    writeFileSync(join(folder, name, 'scans', `${index}.bin`), new Float32Array(points));
  });
  writeFileSync(
    join(folder, name, 'poses.tum'),
    poses.map(([x, z], index) => `${index} ${x} 0 ${z} 0 0 0 1\n`).join(''),
  );
}

const freePixels = () =>
  page.evaluate(() => {
    const canvas = document.querySelector('#map');
    const { data } = canvas.getContext('2d').getImageData(0, 0, canvas.width, canvas.height);
    return new Uint32Array(data.buffer).filter((pixel) => pixel === 0xffffffff).length;
  });

test('the level switch shows one storey at a time', async () => {
  await demo.stop();
  const off = ['mapping.scan_matching', 'merge.bundle_adjustment', 'merge.joining'].flatMap((key) => [
    '--set',
    `${key}=false`,
  ]);
  const server = start('coordinator', '--data', 'storeys', '--listen', '127.0.0.1:0', '--http', '127.0.0.1:0', ...off);
  coordinator = await server.said(/gRPC.* at (http\S+)/);
  record('lift');
  await fleetmap('agent', 'lift', '--name', 'lift', '--spool', 'lift-spool', '--coordinator', coordinator, ...off);
  await page.goto(await server.said(/page.* at (http\S+)/));
  await page.click('#views [value=flat]');
  await shows(page, '#levels [aria-pressed=true]', 'Level 0');
  // Zooming stops the view from fitting itself to each level.
  await until(async () => (await freePixels()) > 100_000);
  await polls(page, 2);
  await page.click('#zoom-out');
  await polls(page, 2);
  const below = await freePixels();
  await shoot('level-0');
  await page.click('#levels [value="1"]');
  await until(async () => Math.abs((await freePixels()) / below - (8 / 12) ** 2) < 0.1);
  await shoot('level-1');

  await page.click('#open-downloads');
  await execute(
    'python3',
    '-m',
    'zipfile',
    '-e',
    await download(page, 'Navigation map, for nav2: level 1'),
    'upstairs',
  );
  await fleetmap('export', '--coordinator', coordinator, '--wait', '--out', 'storeys-out');
  const [got, upper, lower] = ['upstairs', 'storeys-out/map-0/levels/1', 'storeys-out/map-0/levels/0'].map((path) =>
    readFileSync(join(folder, path, 'map.pgm')),
  );
  assert.ok(got.equals(upper) && !got.equals(lower));
  assert.deepEqual(page.seen.faults, []);
});
