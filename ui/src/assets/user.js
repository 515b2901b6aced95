// A user's pages. This runs after workbench.js, and uses its `byId` and `element`.
"use strict";

const SUGGESTED = 8;
const bare = (code) => code.split("|").pop();

// Every project's suggestions come in one request, so typing sends nothing.
async function fetchCodes() {
  const all = await (await fetch("codes.json")).json();
  for (const codes of Object.values(all)) {
    codes.byCode = new Map();
    for (const one of codes.suggestions) {
      const key = bare(one.code).toLowerCase();
      codes.byCode.set(key, [...(codes.byCode.get(key) ?? []), one]);
      const systemAndKind = one.detail.split(" · ").filter((part) => !/patients$|owners$/.test(part));
      one.text = [bare(one.code), one.meaning, ...systemAndKind].join(" ").toLowerCase();
    }
  }
  return () => all[document.querySelector("[name=project]").value] ?? all.common;
}

// Says below a box what its codes mean, and how many patients have each.
async function explain(box, codes) {
  const { byCode } = (await codes)();
  // A code with no system stands for that code in each system.
  const fitting = (line) => (byCode.get(bare(line)) ?? []).filter(({ code }) => line === bare(line) || line === code.toLowerCase());
  const known = box.value.toLowerCase().split("\n").flatMap((line) => fitting(line.trim().replace(/^"(.*)"$/, "$1")));
  const chip = ({ code, meaning, detail }) => {
    const made = element("span", "", { class: "chip" });
    made.append(element("b", bare(code)), ` ${meaning} `, element("small", detail));
    return made;
  };
  box.closest(".keywords").querySelector(".meanings").replaceChildren(...known.map(chip));
}

// Offers the codes that fit the line with the caret. Arrows choose, Enter takes, Escape closes.
// The list pushes the rest of the page down, and so covers nothing.
function suggest(box, codes) {
  const list = element("ul", "", { id: "suggestions", role: "listbox", "aria-label": "Suggestions" });
  let chosen = -1;
  const line = () => {
    const start = box.value.slice(0, box.selectionStart).lastIndexOf("\n") + 1;
    return [start, (box.value + "\n").indexOf("\n", start)];
  };
  const close = () => {
    list.remove();
    box.removeAttribute("aria-activedescendant");
  };
  const refresh = () => {
    box.rows = Math.min(12, Math.max(2, box.value.split("\n").length));
    explain(box, codes);
  };
  const take = (option) => {
    const [start, end] = line();
    box.setRangeText(option.dataset.line + "\n", start, end + 1, "end");
    close();
    refresh();
  };
  const offer = ({ code, meaning, detail, line: typed }, n) => {
    const option = element("li", "", { id: `suggestion-${n}`, role: "option", "data-line": typed, title: code });
    const what = element("span", "");
    what.append(element("b", bare(code)), " ", meaning);
    option.append(what, element("small", detail));
    option.addEventListener("mousedown", (event) => event.preventDefault());
    option.addEventListener("click", () => take(option));
    return option;
  };
  refresh();
  box.setAttribute("aria-autocomplete", "list");
  box.setAttribute("aria-controls", list.id);
  // To close on blur would move a button away between the press and the release of a click on it.
  for (const kind of ["click", "keyup", "input"]) addEventListener(kind, () => document.activeElement === box || close());
  box.addEventListener("input", async () => {
    refresh();
    const { suggestions } = (await codes)();
    const words = box.value.slice(...line()).toLowerCase().split(/\s+/).filter(Boolean);
    const fitting = words.length ? suggestions.filter(({ text }) => words.every((word) => text.includes(word))) : [];
    list.replaceChildren(...fitting.slice(0, SUGGESTED).map(offer));
    chosen = -1;
    fitting.length && document.activeElement === box ? box.closest(".keywords").append(list) : close();
  });
  box.addEventListener("keydown", (event) => {
    const options = [...list.children];
    const move = { ArrowDown: 1, ArrowUp: -1 }[event.key];
    if (!list.isConnected) return;
    if (move) {
      chosen = ((chosen < 0 && move < 0 ? 0 : chosen) + move + options.length) % options.length;
      options.forEach((option, n) => option.setAttribute("aria-selected", n === chosen));
      box.setAttribute("aria-activedescendant", options[chosen].id);
    } else if (event.key === "Enter" && chosen >= 0) {
      take(options[chosen]);
    } else if (event.key === "Escape") {
      close();
    } else {
      return;
    }
    event.preventDefault();
  });
}

// The forms of a search and of a question. Each has a list of boxes that can grow.
function buildForm(list) {
  const codes = fetchCodes();
  const form = list.closest("form");
  const changed = () => form.elements.project.dispatchEvent(new Event("input", { bubbles: true }));
  const nameSource = async () => (byId("suggested").textContent = (await codes)().source);
  nameSource();
  form.elements.project.addEventListener("change", () => {
    nameSource();
    form.querySelectorAll(".keywords textarea").forEach((box) => explain(box, codes));
  });
  form.querySelectorAll(".keywords textarea").forEach((box) => suggest(box, codes));
  byId("add").addEventListener("click", () => {
    list.append(byId("blank").content.cloneNode(true));
    const box = list.lastElementChild.querySelector("textarea");
    suggest(box, codes);
    box.focus();
  });
  list.addEventListener("click", ({ target }) => {
    if (!target.matches(".remove")) return;
    target.closest(".criterion").remove();
    byId("add").focus();
    changed();
  });
  // Enter would otherwise review the question that the file is to replace.
  form.elements.file?.addEventListener("keydown", (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    byId("load").click();
  });
}

const growing = byId("groups") ?? byId("criteria");
if (growing) buildForm(growing);
