// Asks for a token where the coordinator wants one.

import { token } from './api.js';
import { byId, setText, typed } from './dom.js';
import { poll } from './feed.js';
import { state, subscribe, update } from './state.js';

const dialog = typed('sign-in', HTMLDialogElement);
const form = typed('sign-in-form', HTMLFormElement);

/** @param {string} text A token, or the contents of a credentials file. */
function signIn(text) {
  let secret = text.trim();
  try {
    secret = JSON.parse(secret).token ?? '';
  } catch {
    // It is the token itself.
  }
  form.reset();
  if (!/^[!-~]{1,500}$/.test(secret))
    return setText(byId('sign-in-fault'), 'That is neither a token nor a credentials file.');
  token.set(secret);
  update({ link: 'connecting' });
  poll();
}

function show() {
  const caller = state.status?.caller;
  byId('sign-out').hidden = !caller?.name;
  setText(byId('sign-out'), caller ? `Sign out ${caller.name} (${caller.role})` : '');
  if (state.link === 'locked') {
    setText(byId('sign-in-fault'), token.get() ? 'That token is unknown or has been revoked.' : '');
    if (!dialog.open) dialog.showModal();
  } else if (state.link !== 'connecting') {
    dialog.close();
  }
}

export function startSignIn() {
  const file = typed('credentials', HTMLInputElement);
  file.onchange = async () => signIn((await file.files?.[0]?.text()) ?? '');
  form.onsubmit = (event) => {
    event.preventDefault();
    signIn(typed('token', HTMLInputElement).value);
  };
  // There is nothing behind it to go back to.
  dialog.onclose = show;
  byId('sign-out').onclick = () => {
    token.set(null);
    location.reload();
  };
  subscribe(['link', 'status'], show);
}
