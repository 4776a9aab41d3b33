// Starts the page. feed.js fills state.js, and each view draws itself from that.

import { startChanges } from './changes.js';
import { startDecisions } from './decisions.js';
import { byId, choice } from './dom.js';
import { startDownloads } from './downloads.js';
import { poll } from './feed.js';
import { startLevels } from './levels.js';
import { startLoopDetail } from './loop-detail.js';
import { startLoopList } from './loop-list.js';
import { startOverview } from './overview.js';
import { startPoses } from './poses.js';
import { startRobots } from './robots.js';
import { startSignIn } from './sign-in.js';
import { startStage } from './stage.js';
import { selectedLoop, state, subscribe, update } from './state.js';
import { startTools } from './tools.js';
import { startTray } from './tray.js';

const showTab = choice('tabs', (tab) => update({ tab, loop: null }));
subscribe(['tab', 'loop', 'scene'], () => {
  const panel = selectedLoop() ? 'loop' : state.tab;
  for (const id of ['robots', 'loops', 'loop', 'decisions']) byId(id).hidden = id !== panel;
  showTab(state.tab);
});

startOverview();
startStage();
startLevels();
startPoses();
startTools();
startChanges();
startTray();
startRobots();
startLoopList();
startLoopDetail();
startDecisions();
startDownloads();
startSignIn();
poll();
