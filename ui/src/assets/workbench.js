// Progress, the picker of paths, tables' headers, and forms that Back finds again. Typing sends nothing, not even to this machine.
"use strict";

const byId = (id) => document.getElementById(id);
const parse = (text) => new DOMParser().parseFromString(text, "text/html");

async function follow(pause) {
  await new Promise((wake) => setTimeout(wake, pause));
  try {
    const text = await (await fetch(location.href)).text();
    const fresh = parse(text).getElementById("running");
    if (!fresh) return location.reload();
    byId("running").replaceWith(fresh);
  } catch {
    byId("running").textContent = "The workbench does not answer. Start it again with `tracedoor ui`.";
  }
  follow(Math.min(pause * 2, 400));
}

function element(tag, text, attributes = {}) {
  const made = Object.assign(document.createElement(tag), { textContent: text });
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// Shows a folder in a dialog, and puts the path that is chosen into the field beside the button.
async function pick(button) {
  const field = button.parentElement.querySelector("input, textarea");
  const isList = field.tagName === "TEXTAREA";
  const dialog = element("dialog", "", { id: "picker", class: "card", "aria-label": "Choose a path" });
  const enter = async (path) => {
    const reply = await fetch("browse", { method: "POST", body: new URLSearchParams({ path, pick: button.dataset.pick }) });
    dialog.replaceChildren(...parse(await reply.text()).body.children);
    dialog.querySelector("button:enabled").focus();
  };
  dialog.addEventListener("close", () => dialog.remove());
  dialog.addEventListener("click", ({ target }) => {
    const chosen = target.closest("button")?.dataset;
    if (!chosen) return;
    if (chosen.enter) return enter(chosen.enter);
    dialog.close();
    if (!chosen.take) return;
    const before = isList ? field.value.replace(/[^\n]$/, "$&\n") : "";
    field.value = before + button.dataset.prefix + chosen.take;
    for (const kind of ["input", "change"]) field.dispatchEvent(new Event(kind, { bubbles: true }));
  });
  await enter(isList ? "" : field.value);
  document.body.append(dialog);
  dialog.showModal();
}

// Shows the headers of the tables at the form's path.
async function showHeaders(button) {
  button.disabled = true;
  try {
    const reply = await fetch("headers", { method: "POST", body: new URLSearchParams(new FormData(button.form)) });
    byId("headers").replaceChildren(...parse(await reply.text()).body.children);
    markColumns(button.form);
  } finally {
    button.disabled = false;
  }
}

const chosenColumns = (form) => form.elements.columns.value.split("\n").map((line) => line.trim()).filter(Boolean);

function markColumns(form) {
  const chosen = chosenColumns(form);
  for (const it of form.querySelectorAll("[data-column]")) it.ariaPressed = chosen.includes(it.dataset.column);
}

function toggleColumn({ form, dataset: { column } }) {
  const chosen = new Set(chosenColumns(form));
  if (!chosen.delete(column)) chosen.add(column);
  form.elements.columns.value = [...chosen].join("\n");
  form.elements.columns.dispatchEvent(new Event("input", { bubbles: true }));
}

// The number under which the workbench keeps this page's form. It is in the address, so Back finds it.
function draftNumber() {
  const address = new URL(location.href);
  if (!address.searchParams.has("draft")) {
    address.searchParams.set("draft", crypto.getRandomValues(new Uint32Array(1))[0]);
    history.replaceState(null, "", address);
  }
  return address.searchParams.get("draft");
}

function draftOf(form) {
  const body = new URLSearchParams(new FormData(form));
  body.set("draft", draftNumber());
  return body;
}

// The form that has been typed into, and not sent.
let unsent = null;
let isSending = false;
addEventListener("input", ({ target }) => {
  unsent = target.form;
  if (unsent) draftNumber();
});
addEventListener("submit", (event) => {
  if (event.defaultPrevented) return;
  if (isSending) return event.preventDefault();
  isSending = true;
  // The page stays if the answer is a download, or if the person stops it from loading.
  setTimeout(() => (isSending = false), 2000);
  const form = event.target;
  if (form === unsent) unsent = null;
  if (form.elements.draft || !form.querySelector("input:not([type=hidden]), textarea, select")) return;
  form.append(element("input", "", { type: "hidden", name: "draft", value: draftNumber() }));
});
addEventListener("pagehide", () => unsent && navigator.sendBeacon("draft", draftOf(unsent)));
// A list within a form takes that form along to its other pages.
addEventListener("click", async (event) => {
  const link = event.target.closest("form .pager a");
  if (!link) return;
  event.preventDefault();
  const address = new URL(link.href);
  address.searchParams.set("draft", draftNumber());
  try {
    await fetch("draft", { method: "POST", body: draftOf(link.closest("form")) });
    unsent = null;
  } finally {
    location.assign(address);
  }
});
// A page that the browser has kept in memory may no longer be true.
addEventListener("pageshow", ({ persisted }) => persisted && location.reload());
addEventListener("click", ({ target }) => {
  const button = target.closest("button");
  if (button?.dataset.pick) pick(button);
  if (button?.dataset.column) toggleColumn(button);
  if (button?.id === "show-headers") showHeaders(button);
});
addEventListener("input", ({ target }) => target.name === "columns" && markColumns(target.form));

if (byId("running")) follow(50);
byId("print")?.addEventListener("click", () => print());
byId("return")?.addEventListener("click", () => history.back());
