// Makes and changes elements. Text only ever goes in as text.

/** @param {string} id */
export const byId = (id) => typed(id, HTMLElement);

/** @template {HTMLElement} T @param {string} id @param {new () => T} type */
export function typed(id, type) {
  const found = document.getElementById(id);
  if (!(found instanceof type)) throw new Error(`#${id} is no ${type.name}`);
  return found;
}

/** @template {keyof HTMLElementTagNameMap} K @param {K} tag @param {(Node | string)[]} children */
export function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

/** Leaves equal text alone, which keeps selections and spares layout. @param {Node} node @param {string} text */
export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

/**
 * Wires a group of buttons of which one is pressed.
 * @param {string} id @param {(value: string) => void} choose
 * @returns {(value: string) => void} Shows which.
 */
export function choice(id, choose) {
  const buttons = [...byId(id).querySelectorAll('button')];
  for (const button of buttons) button.onclick = () => choose(button.value);
  return (value) => buttons.forEach((button) => button.setAttribute('aria-pressed', `${button.value === value}`));
}

/**
 * A list whose rows outlive updates, so that focus and a click under way are not lost.
 * @template T
 * @param {HTMLElement} parent @param {(item: T) => string} keyOf
 * @param {(item: T) => { node: HTMLElement, show: (item: T) => void, remove?: () => void }} makeRow
 * @returns {(items: T[]) => void}
 */
export function keyedList(parent, keyOf, makeRow) {
  /** @type {Map<string, ReturnType<typeof makeRow>>} */
  const rows = new Map();
  return (items) => {
    const keys = new Set(items.map(keyOf));
    for (const [key, row] of rows) {
      if (keys.has(key)) continue;
      row.node.remove();
      row.remove?.();
      rows.delete(key);
    }
    let next = parent.firstChild;
    for (const item of items) {
      const row = rows.get(keyOf(item)) ?? makeRow(item);
      rows.set(keyOf(item), row);
      if (row.node === next) next = next.nextSibling;
      else parent.insertBefore(row.node, next);
      row.show(item);
    }
  };
}
