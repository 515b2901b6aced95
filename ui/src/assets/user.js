// A user's pages. This runs after workbench.js, and uses its `byId` and `element`.
"use strict";

const SUGGESTED = 8;

// Offers the codes that fit the line with the caret. Arrows choose, Enter takes, Escape closes.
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
  const fit = () => (box.rows = Math.min(12, Math.max(2, box.value.split("\n").length)));
  const take = (option) => {
    const [start, end] = line();
    box.setRangeText(option.firstChild.textContent + "\n", start, end + 1, "end");
    close();
    fit();
  };
  fit();
  box.setAttribute("aria-autocomplete", "list");
  box.setAttribute("aria-controls", list.id);
  box.addEventListener("blur", close);
  box.addEventListener("input", async () => {
    fit();
    const all = await codes;
    const words = box.value.slice(...line()).toLowerCase().split(/\s+/).filter(Boolean);
    const fitting = words.length ? all.filter(({ text }) => words.every((word) => text.includes(word))) : [];
    list.replaceChildren(...fitting.slice(0, SUGGESTED).map(({ code, meaning }, n) => {
      const option = element("li", "", { id: `suggestion-${n}`, role: "option" });
      option.append(element("b", code), " ", meaning);
      option.addEventListener("mousedown", (event) => (event.preventDefault(), take(option)));
      return option;
    }));
    chosen = -1;
    fitting.length && document.activeElement === box ? box.closest(".keywords").append(list) : close();
  });
  box.addEventListener("keydown", (event) => {
    const [options, move] = [[...list.children], { ArrowDown: 1, ArrowUp: -1 }[event.key]];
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

if (byId("groups")) {
  const codes = fetch("codes.json").then((reply) => reply.json()).then((all) =>
    all.map(([code, meaning]) => ({ code, meaning, text: `${code} ${meaning}`.toLowerCase() })));
  document.querySelectorAll(".keywords textarea").forEach((box) => suggest(box, codes));
  byId("add").addEventListener("click", () => {
    const group = byId("groups").firstElementChild.cloneNode(true);
    const box = Object.assign(group.querySelector("textarea"), { value: "", autofocus: false });
    byId("groups").append(group);
    suggest(box, codes);
    box.focus();
  });
}
