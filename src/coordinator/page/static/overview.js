// The site in a few words: the header, the banners, the map's caption and the empty state.

import { byId, element, setText } from './dom.js';
import { isQuiet } from './robots.js';
import { shownMap, state, subscribe } from './state.js';
import { count, robotsOf, sentence } from './words.js';

const LINKS = { connecting: 'Connecting', live: 'Live', lost: 'Reconnecting', refused: 'Error', locked: 'Signed out' };

function summary() {
  const { status, scene } = state;
  if (!status || !scene) return '';
  const [robots, maps] = [count(status.robots.length, 'robot'), scene.maps.length];
  if (maps === 0) return status.robots.length > 0 ? `${robots}, no map yet` : 'No robots yet';
  const placed = status.robots.filter(({ name }) => scene.latest.has(name) || state.said.get(name)?.pose).length;
  const waiting = status.robots.length - placed;
  const mapped = `${count(placed, 'robot')} in ${maps === 1 ? 'one map' : `${maps} separate maps`}`;
  return waiting > 0 ? `${mapped}, ${waiting} in none yet` : mapped;
}

function showHeader() {
  const { status, link } = state;
  const quiet = status?.robots.filter(isQuiet).length ?? 0;
  setText(byId('summary'), summary());
  setText(byId('quiet'), `${quiet} quiet`);
  byId('quiet').hidden = quiet === 0;
  const activity = status?.loading ? 'Loading' : status?.optimised === false ? 'Live, optimising' : LINKS.live;
  setText(byId('link'), link === 'live' ? activity : LINKS[link]);
  byId('link').classList.toggle('warning', link === 'lost' || link === 'refused');
}

function showTrouble() {
  const { link, fault, heardAt, status } = state;
  const troubled = link === 'lost' || link === 'refused';
  const cause = link === 'lost' ? 'The coordinator does not answer.' : `Cannot update the page: ${fault}.`;
  const age =
    status && link === 'lost' ? ` This is how things stood at ${new Date(heardAt).toLocaleTimeString()}.` : '';
  setText(byId('trouble'), troubled ? `${cause} Trying again.${age}` : '');
  byId('trouble').hidden = !troubled;
  document.body.classList.toggle('stale', troubled);
}

let shownNotes = '';

function showNotes() {
  const notes = state.status?.notes ?? [];
  if (notes.join('\n') === shownNotes) return;
  shownNotes = notes.join('\n');
  byId('notes').hidden = notes.length === 0;
  setText(byId('first-note'), `${count(notes.length, 'note')}: ${notes[0]}`);
  byId('more-notes').replaceChildren(...notes.slice(1).map((note) => element('li', note)));
}

/** A title and a line of help. */
function emptyState() {
  const { status, scene, link } = state;
  if (!status) return [link === 'locked' || link === 'connecting' ? LINKS[link] : 'Nothing to show', ''];
  if (status.loading || !scene) return ['Loading the site', ''];
  if (status.robots.length === 0)
    return ['Waiting for robots', 'Start an agent on each robot, and its map will appear here.'];
  if (status.robots.some(({ submaps }) => submaps > 0))
    return ['No run is in a map', 'All that is stored has been removed, set aside or frozen.'];
  return ['Waiting for the first submap', 'A robot sends its first submap after driving a few metres.'];
}

/** @param {import('./types.js').SiteMap} map */
function standingOf({ apartBecause, margins, pin }) {
  const hasRivals = !apartBecause && state.scene?.maps.some(({ rivals }) => rivals.length > 0);
  const weakest = [...margins].sort((a, b) => a - b).slice(0, 8);
  const parts = [
    apartBecause && `not joined: ${apartBecause}`,
    weakest.length > 0 && `joined by ${weakest.join(', ')}${margins.length > weakest.length ? ', …' : ''} nats`,
    pin > 0 && 'pinned to a frame of your own',
    hasRivals && 'dashed paths show possible places for unjoined robots, which Hint offers',
  ];
  return parts.flatMap((part) => (part ? sentence(part) : [])).join(' ');
}

function showCaption() {
  const [map, [title, text]] = [shownMap(), emptyState()];
  byId('empty').hidden = Boolean(map);
  byId('tools').hidden = !map;
  setText(byId('empty-title'), title);
  setText(byId('empty-text'), text);
  byId('empty-command').hidden = !text || state.status?.robots.length !== 0;
  setText(byId('map-title'), map ? robotsOf(map) : '');
  setText(byId('map-reason'), map ? standingOf(map) : '');
}

export function startOverview() {
  subscribe(['status', 'scene', 'link'], showHeader);
  subscribe(['link', 'fault'], showTrouble);
  subscribe(['status'], showNotes);
  subscribe(['status', 'scene', 'link', 'run'], showCaption);
}
