// The list of decisions, each with what it did and the way to undo it. Only an operator sees it.

/** @import { Decision } from './types.js' */
import { call, getJson, messageOf } from './api.js';
import { byId, element, keyedList, setText } from './dom.js';
import { poll } from './feed.js';
import { state, subscribe, update } from './state.js';
import { capitalised, sentence } from './words.js';

let asks = 0;
/** Whether the list has been brought up for the lack of any map. */
let offered = false;

/** @param {Decision} decision */
function standingOf({ undone, pending, effect }) {
  if (pending) return `${undone ? 'Undone. ' : ''}The maps have yet to follow.`;
  return undone ? 'Undone.' : sentence(effect);
}

/** @param {number} number @param {HTMLButtonElement} button */
async function undo(number, button) {
  button.disabled = true;
  const fault = await call(`decisions/${number}/undo`, { method: 'POST' }).then(() => '', messageOf);
  setText(byId('decisions-fault'), sentence(fault));
  button.disabled = false;
  poll();
}

/** @param {Decision} first */
function makeRow({ number }) {
  const [what, effect, who] = [element('b'), element('p'), element('small')];
  const button = Object.assign(element('button', 'Undo'), { ariaLabel: `Undo decision ${number}` });
  button.onclick = () => undo(number, button);
  const node = element('li', element('div', what, effect, who), button);
  const show = (/** @type {Decision} */ decision) => {
    const when = new Date(1000 * decision.unixSeconds).toLocaleString();
    setText(what, `${number}. ${capitalised(decision.description)}`);
    setText(effect, standingOf(decision));
    setText(who, decision.author ? `${decision.author}, ${when}` : when);
    node.classList.toggle('undone', decision.undone);
    button.hidden = decision.undone;
  };
  return { node, show };
}

export function startDecisions() {
  const showRows = keyedList(byId('decision-rows'), (/** @type {Decision} */ { number }) => `${number}`, makeRow);
  subscribe(['status', 'tab'], async () => {
    const [inForce, ask] = [state.status?.decisionsInForce ?? null, ++asks];
    byId('decisions-tab').hidden = inForce === null;
    setText(byId('decision-count'), inForce ? `${inForce}` : '');
    if (state.tab !== 'decisions') return;
    if (inForce === null) {
      showRows([]);
      return update({ tab: 'robots' });
    }
    /** @type {Decision[] | null} */
    const all = await getJson('decisions').catch(() => null);
    if (!all || ask !== asks) return;
    showRows(all.reverse());
    byId('no-decisions').hidden = all.length > 0;
  });
  // With no map there are no tools either, so this is the only way back.
  subscribe(['status', 'scene'], () => {
    const [was, isEmptied] = [offered, state.scene?.maps.length === 0 && Boolean(state.status?.decisionsInForce)];
    offered = isEmptied;
    if (isEmptied && !was) update({ tab: 'decisions', loop: null });
  });
}
