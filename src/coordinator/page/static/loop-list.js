// The loops of one outcome, newest first.

/** @import { Loop, Outcome } from './types.js' */
import { byId, choice, element, keyedList, setText, typed } from './dom.js';
import { filteredLoops, selectLoop, state, subscribe, update } from './state.js';
import { capitalised, submapName } from './words.js';

const ROWS_AT_A_TIME = 100;

/** @param {Loop} loop */
function makeRow(loop) {
  const note = element('small');
  const node = element('button', loop.ends.map(submapName).join('  ↔  '), note);
  node.value = loop.id;
  node.onclick = () => selectLoop(loop);
  return {
    node,
    show(/** @type {Loop} */ latest) {
      loop = latest;
      const [a, b] = loop.ends;
      setText(
        note,
        capitalised(loop.reason ?? (a.run.robot === b.run.robot ? 'its own path again' : 'between two robots')),
      );
    },
  };
}

export function startLoopList() {
  let rows = ROWS_AT_A_TIME;
  const between = typed('between', HTMLInputElement);
  const showRows = keyedList(byId('loop-rows'), (loop) => loop.id, makeRow);
  const showOutcome = choice('outcomes', (value) => update({ outcome: /** @type {Outcome} */ (value) }));
  const show = () => {
    setText(byId('loop-count'), state.scene?.loops.length.toLocaleString('en') ?? '');
    const loops = state.tab === 'loops' ? filteredLoops() : [];
    const having = (/** @type {string} */ outcome) => loops.filter((loop) => loop.outcome === outcome);
    for (const button of byId('outcomes').querySelectorAll('button')) {
      setText(button.children[0], having(button.value).length.toLocaleString('en'));
    }
    const listed = having(state.outcome);
    showOutcome(state.outcome);
    showRows(listed.slice(-rows).reverse());
    between.checked = state.betweenRobots;
    byId('more-loops').hidden = listed.length <= rows;
    byId('all-robots').hidden = state.robot === null;
    setText(byId('all-robots'), `× Only ${state.robot}`);
    setText(byId('no-loops'), listed.length === 0 ? `No ${state.outcome} loops.` : '');
  };
  between.onchange = () => update({ betweenRobots: between.checked });
  byId('all-robots').onclick = () => update({ robot: null });
  byId('more-loops').onclick = () => {
    rows += ROWS_AT_A_TIME;
    show();
  };
  subscribe(['scene', 'tab', 'outcome', 'robot', 'betweenRobots'], show);
}
