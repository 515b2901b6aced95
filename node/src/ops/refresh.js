// Keeps the page current while somebody is looking at it. The node renders; this only swaps
// the sections that changed, so that focus and selected text survive elsewhere.
"use strict";

const PAUSE_MS = 2000;
const PATIENCE_MS = 15000;

async function refresh() {
  const reply = await fetch(location.href, { signal: AbortSignal.timeout(PATIENCE_MS) });
  const page = new DOMParser().parseFromString(await reply.text(), "text/html");
  const [shown, fresh] = [document, page].map((one) => one.querySelector("main"));
  if (shown.children.length !== fresh.children.length) return shown.replaceWith(fresh);
  [...fresh.children].forEach((section, i) => {
    if (!section.isEqualNode(shown.children[i])) shown.children[i].replaceWith(section);
  });
}

async function watch() {
  if (!document.hidden) {
    document.getElementById("lost").hidden = await refresh().then(() => true, () => false);
  }
  setTimeout(watch, PAUSE_MS);
}

setTimeout(watch, PAUSE_MS);
