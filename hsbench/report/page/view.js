// What the reader has chosen to see. The address is its only store: controls write to it, and the page is drawn from it.

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const study = JSON.parse(document.getElementById("study").textContent);
const form = document.querySelector("aside form");
const boxes = all("[name=method]");
const DEFAULTS = { cost: study.cost, measure: study.measures[0], x: "automatic", y: "automatic", problem: "" };
const MARKS = { o: "●", s: "■", "^": "▲", D: "◆", v: "▼", "*": "★", "<": "◀", ">": "▶" };
let view;

const featured = (cost) => study.methods.map((_, series) => study.featured[cost].includes(series));

function viewFromAddress() {
  const given = new URLSearchParams(location.hash.slice(1));
  const found = { zoom: {} };
  for (const [name, fallback] of Object.entries(DEFAULTS)) {
    const offered = all(`input[name=${name}], [name=${name}] option`).map((item) => item.value);
    found[name] = offered.includes(given.get(name)) ? given.get(name) : fallback;
  }
  // Methods go by their specs, so that an address outlives a report that is written again with more of them.
  found.shown = study.methods.map(({ spec }) =>
    given.has("show") ? given.getAll("show").includes(spec) : !given.getAll("hide").includes(spec),
  );
  if (study.isCrowded && !given.has("show") && !given.has("hide")) found.shown = featured(study.cost);
  for (const text of given.getAll("zoom")) {
    const [panel, ...limits] = text.split("~");
    if (limits.length === 4 && limits.every((limit) => Number.isFinite(+limit))) found.zoom[panel] = limits.map(Number);
  }
  return found;
}

function addressOf(chosen) {
  const given = new URLSearchParams();
  for (const [name, fallback] of Object.entries(DEFAULTS)) if (chosen[name] !== fallback) given.set(name, chosen[name]);
  const specs = (isShown) => study.methods.filter((_, i) => chosen.shown[i] === isShown).map(({ spec }) => spec);
  const [shown, hidden] = [specs(true), specs(false)];
  if (shown.length < hidden.length) for (const spec of shown.length ? shown : [""]) given.append("show", spec);
  else for (const spec of hidden.length || !study.isCrowded ? hidden : [""]) given.append("hide", spec);
  for (const [panel, limits] of Object.entries(chosen.zoom)) given.append("zoom", [panel, ...limits].join("~"));
  return `#${given}`;
}

// A zoom stays until a scale changes. Further typing replaces the last entry of the history.
function change(changes, isMinor = false) {
  const zoom = "x" in changes || "y" in changes ? {} : view.zoom;
  history[isMinor ? "replaceState" : "pushState"](null, "", addressOf({ ...view, zoom, ...changes }));
  render();
}

// Spreads the colours over the methods on show, as `distinct` does for figures. The first methods share theirs last.
function coloursOf(shown) {
  const colours = study.methods.map((method) => method.colour);
  const indices = [...shown.keys()].filter((i) => shown[i]);
  if (indices.length === shown.length) return colours;
  const kept = [...new Set(indices.map((i) => colours[i]))];
  const spare = [...study.colours.filter((colour) => !kept.includes(colour)), ...kept.reverse()];
  const repeats = indices.filter((i) => indices.some((j) => j < i && colours[j] === colours[i]));
  repeats.forEach((i, place) => (colours[i] = spare[place % spare.length]));
  return colours;
}

function paintKey(key, series) {
  const [{ dashes, marker }, colour] = [study.methods[series], view.colours[series]];
  let end = 0;
  const stops = (dashes.length ? dashes : [1]).map((length, i) => `${i % 2 ? "transparent" : colour} ${end}px ${(end += 2 * length)}px`);
  Object.assign(key.style, { color: colour, backgroundImage: `repeating-linear-gradient(90deg, ${stops})` });
  key.textContent = MARKS[marker];
  return key;
}

function render() {
  view = viewFromAddress();
  view.colours = coloursOf(view.shown);
  for (const name of Object.keys(DEFAULTS)) for (const field of all(`[name=${name}]`, form)) {
    if (field.type === "radio") field.checked = field.value === view[name];
    else field.value = view[name];
  }
  boxes.forEach((box, series) => {
    box.checked = view.shown[series];
    paintKey(box.nextElementSibling, series);
  });
  for (const block of all("[data-cost]")) {
    const { cost, measure } = block.dataset;
    block.hidden = cost !== view.cost || (measure !== undefined && measure !== view.measure);
  }
  for (const item of all("[data-series]")) item.classList.toggle("off", !view.shown[item.dataset.series]);
  const [notice, count] = [document.getElementById("filtered"), view.shown.filter(Boolean).length];
  notice.hidden = count === boxes.length;
  notice.firstChild.textContent = `The page shows ${count} of ${boxes.length} methods. Ranks are among all. `;
  all("figure.chart:not([hidden])").forEach(showChart);
}

function start() {
  const find = document.getElementById("find");
  const keep = (isWanted, isMinor) => change({ shown: study.methods.map(isWanted) }, isMinor);
  const clearSearch = () => find && (find.value = "");
  form.onsubmit = (event) => event.preventDefault();
  form.onchange = ({ target }) => {
    if (target.name === "method") {
      clearSearch();
      keep((_, series) => boxes[series].checked);
    } else if (target !== find) change({ [target.name]: target.value });
  };
  for (const button of all("#all, #none, #best, #filtered button")) {
    button.onclick = () => {
      const best = featured(view.cost);
      clearSearch();
      keep((_, series) => (button.id === "best" ? best[series] : button.id !== "none"));
    };
  }
  if (find) {
    let isTyping = false;
    find.onblur = () => (isTyping = false);
    find.oninput = () => {
      keep(({ spec, text }) => `${spec} ${text}`.toLowerCase().includes(find.value.toLowerCase()), isTyping);
      isTyping = true;
    };
  }
  boxes.forEach((box, series) => {
    box.parentElement.onmouseenter = () => pickOut(series);
    box.parentElement.onmouseleave = () => pickOut(null);
  });
  for (const event of ["popstate", "pageshow"]) addEventListener(event, () => (clearSearch(), render()));
  const narrow = matchMedia("screen and (max-width: 800px)");
  (narrow.onchange = () => (document.getElementById("controls").open = !narrow.matches))();
  render();
}
