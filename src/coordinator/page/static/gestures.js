// Mouse, touch and keyboard, turned into dragging, zooming and tapping.

const TAP_PIXELS = 6;
const KEY_PIXELS = 60;
export const ZOOM_STEP = 1.5;

/** @type {Record<string, number[] | undefined>} */
const ARROWS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };

/**
 * @typedef {object} Handlers
 * @property {(dx: number, dy: number, sideways: boolean) => void} drag Sideways: two fingers, Shift or another button.
 * @property {(factor: number, x: number, y: number) => void} zoom
 * @property {(x: number, y: number) => void} [tap]
 */

/** @param {HTMLElement} surface @param {Handlers} handlers */
export function listen(surface, { drag, zoom, tap }) {
  /** @type {Map<number, number[]>} */
  const pointers = new Map();
  let travelled = 0;

  surface.onpointerdown = (event) => {
    surface.setPointerCapture(event.pointerId);
    pointers.set(event.pointerId, [event.offsetX, event.offsetY]);
    travelled = pointers.size > 1 ? Infinity : 0;
  };
  surface.onpointermove = ({ pointerId, offsetX: x, offsetY: y, shiftKey, buttons }) => {
    const before = pointers.get(pointerId);
    if (!before) return;
    const [dx, dy] = [x - before[0], y - before[1]];
    travelled += Math.hypot(dx, dy);
    if (travelled < TAP_PIXELS) return;
    pointers.set(pointerId, [x, y]);
    const other = [...pointers].find(([id]) => id !== pointerId)?.[1];
    if (!other) return drag(dx, dy, shiftKey || buttons > 1);
    const [was, is] = [before, [x, y]].map((place) => Math.hypot(place[0] - other[0], place[1] - other[1]) || 1);
    drag(dx / 2, dy / 2, true);
    zoom(is / was, (x + other[0]) / 2, (y + other[1]) / 2);
  };
  surface.onpointerup = (event) => {
    if (pointers.delete(event.pointerId) && travelled < TAP_PIXELS) tap?.(event.offsetX, event.offsetY);
  };
  surface.onpointercancel = (event) => pointers.delete(event.pointerId);
  surface.oncontextmenu = (event) => event.preventDefault();
  surface.onwheel = (event) => {
    event.preventDefault();
    const pixels = event.deltaY * (event.deltaMode === WheelEvent.DOM_DELTA_PIXEL ? 1 : 30);
    zoom(Math.exp(-pixels / 500), event.offsetX, event.offsetY);
  };
  surface.onkeydown = (event) => {
    const [arrow, x, y] = [ARROWS[event.key], surface.clientWidth / 2, surface.clientHeight / 2];
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    if (arrow) drag(arrow[0] * KEY_PIXELS, arrow[1] * KEY_PIXELS, event.shiftKey);
    else if (event.key === '+' || event.key === '=') zoom(ZOOM_STEP, x, y);
    else if (event.key === '-') zoom(1 / ZOOM_STEP, x, y);
    else return;
    event.preventDefault();
  };
}
