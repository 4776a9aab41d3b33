// Choosing among the places that are possible.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { cleanUp, fleetmap, newPage, polls, shows, start, until } from './harness.js';

after(cleanUp);

test('one click joins a map at a possible place', async () => {
  // No evidence reaches this margin, so the true place is only possible.
  const flags = ['--robots', '2', '--rate', '60', '--set', 'loops.margin=60'];
  const [page, demo] = [await newPage(), start('demo', '--serve', '--http', '127.0.0.1:0', ...flags)];
  const coordinator = await demo.said(/--coordinator (\S+)\n/);
  const maps = async () => JSON.parse(await fleetmap('status', '--coordinator', coordinator, '--json')).maps;
  await page.goto(await demo.said(/Watch at (\S+)\n/));
  // While the robots drive, either may have the larger map.
  await demo.said(/(Picture):/);
  const apart = await until(async () => (await maps()).find(({ rivals }) => rivals[0]?.evidence > 10));
  await polls(page, 3);

  await page.click('#tool-choice [value=hint]');
  await page.click(`#robot-rows button:has-text("${apart.runs[0].robot}")`);
  await page.locator('#possible-places button').first().click();
  await shows(page, '#summary', '2 robots in one map');
  assert.deepEqual(page.seen.faults, []);
});
