// Downloads of the map files. They are fetched and then saved, since a link cannot carry the token.

/** @import { SiteMap } from './types.js' */
import { call, messageOf } from './api.js';
import { byId, element, setText, typed } from './dom.js';
import { levelOf } from './levels.js';
import { shownMap, state, subscribe } from './state.js';
import { bytes, robotsOf } from './words.js';

const PATIENCE_MS = 30 * 60_000;
const FILES = [
  { name: 'nav2.zip', about: 'Navigation map, for nav2', storey: 'shown' },
  { name: 'structure.zip', about: 'Lasting structure alone, for nav2', storey: 'lowest' },
  { name: 'changes.json', about: 'What came and went, and when' },
  { name: 'map.png', about: 'Picture, with paths and loops', storey: 'lowest' },
  { name: 'cloud.ply', about: 'Point cloud', only3d: true },
  { name: 'mesh.ply', about: 'Surface mesh', only3d: true },
  { name: 'trajectories.zip', about: 'Trajectories, in TUM format' },
  { name: 'graph.g2o', about: 'Pose graph' },
  { name: 'site.zip', about: 'All files of all maps, and the report' },
];

/** @param {string} name @param {SiteMap | undefined} map */
async function download(name, map) {
  if (!map) return;
  const level = name === 'nav2.zip' ? levelOf(map) : null;
  const saved = level === null ? name : `nav2-level-${level}.zip`;
  const [note, buttons] = [byId('download-state'), [...byId('files').querySelectorAll('button')]];
  note.classList.remove('fault');
  setText(note, `Preparing ${name}…`);
  for (const button of buttons) button.disabled = true;
  try {
    const path = name === 'site.zip' ? name : `maps/${map.id}/files/${name}${level === null ? '' : `?level=${level}`}`;
    const blob = await (await call(path, { patienceMs: PATIENCE_MS })).blob();
    const link = Object.assign(element('a'), { href: URL.createObjectURL(blob), download: saved });
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), 60_000);
    setText(note, `Downloaded ${saved} (${bytes(blob.size)}).`);
  } catch (error) {
    note.classList.add('fault');
    setText(note, `Cannot download ${name}: ${messageOf(error)}.`);
  }
  for (const button of buttons) button.disabled = false;
}

export function startDownloads() {
  const [opener, dialog] = [typed('open-downloads', HTMLButtonElement), typed('downloads', HTMLDialogElement)];
  const labels = FILES.map(() => element('span'));
  const buttons = FILES.map(({ name }, index) => {
    const button = element('button', labels[index], element('code', name));
    button.onclick = () => download(name, shownMap());
    return button;
  });
  byId('files').append(...buttons);
  opener.onclick = () => dialog.showModal();
  subscribe(['scene', 'run', 'level'], () => {
    const map = shownMap();
    opener.disabled = !map;
    if (!map) return dialog.close();
    setText(byId('downloads-map'), `The map of ${robotsOf(map)}, as it is now.`);
    FILES.forEach(({ about, only3d, storey }, index) => {
      const level = storey === 'shown' ? levelOf(map) : 0;
      setText(labels[index], storey && map.levels.length > 0 ? `${about}: level ${level}` : about);
      buttons[index].hidden = Boolean(only3d) && state.scene?.dimension !== 3;
    });
  });
}
