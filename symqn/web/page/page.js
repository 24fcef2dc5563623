// The page. Its whole state is a table of texts, which the address holds after the #.
// `update` asks Python for whatever that state needs and the page does not show yet.

import { chart, roundUp, short } from "./chart.js";
import { build, fill } from "./elements.js";
import { Lane, Pyodide, Server } from "./engines.js";

const $ = (id) => document.getElementById(id);
const isFile = (text) => /[=\n]/.test(text);
const TABS = ["results", "plot", "diagrams", "steps", "fewest"];
const ERLANG = ["M/M/c", "M/M/c/c", "M/M/c+M"];
const BLANK = /\{(\w+)=(.*)\}/; // what the user fills in of a question, with its name and an example

const settings = await (await fetch("settings.json")).json();
const newLane = () => (settings.wheel ? new Lane(new Pyodide(settings), 6000) : new Lane(new Server(), 1200));
const [quick, slow] = [newLane(), newLane()]; // a slider never waits for a formula or a plot

let state = new URLSearchParams();
let model = null; // Python's description of state's model
let beforeEdit = []; // the symbols of the model whose file is being edited
let typing = null; // a model's text that waits for a pause, and its timer
const wanted = new Map(); // the latest request of each name
const replies = new Map();
const ranges = new Map(); // of the sliders

// ---- Asking

/** Whether two requests are for one measure of one model, over the same symbol. */
function askAlike(one, other = "{}") {
  return ["model", "measure", "symbol"].every((field) => JSON.parse(one)[field] === JSON.parse(other)[field]);
}

function ask(name, lane, fields, show) {
  const request = JSON.stringify({ model: state.get("model"), ...fields });
  if (wanted.get(name) === request) return;
  if (replies.get(name)?.stopped || !askAlike(request, wanted.get(name))) forget(name);
  wanted.set(name, request);
  const view = $(`${name}-answer`) ?? $("table");
  const mark = view === $("table") ? `stale-${name}` : "stale";
  view.classList.add(mark);
  lane.add(name, request, (reply) => {
    const isLatest = wanted.get(name) === request;
    // An earlier answer is still shown while a slider moves, but never one to another question.
    if (!isLatest && (!reply || !askAlike(request, wanted.get(name)))) return;
    if (isLatest) view.classList.remove(mark);
    replies.set(name, reply ?? { error: "Stopped.", stopped: true });
    showErrors();
    show(replies.get(name));
  });
}

/** The fields that give values to the symbols that pass a test. */
function values(test = () => true) {
  return Object.fromEntries(model.symbols.filter(test).map(({ name }) => [`set.${name}`, $(`set.${name}`).value]));
}

function question(prefix) {
  return $(`${prefix}.measure`).value.replace(BLANK, () => $(`${prefix}.argument`).value);
}

function update() {
  const tab = TABS.includes(state.get("tab")) ? state.get("tab") : "results";
  for (const name of TABS) {
    $(name).hidden = name !== tab;
    $(`tab-${name}`).ariaSelected = name === tab;
    $(`tab-${name}`).tabIndex = name === tab ? 0 : -1;
  }
  clearTimeout(update.timer); // browsers limit how often the address may change
  update.timer = setTimeout(saveAddress, 200);
  ask("model", quick, { ask: "describe" }, showModel);
  if (!model) return;
  for (const name of [...TABS, "formulas"]) {
    if (name !== tab && !(name === "formulas" && tab === "results")) forget(name);
  }
  showControls();
  const more = state.getAll("more").join("\n");
  ask("values", quick, { ask: "table", more, ...values() }, showTable);
  const isCount = (symbol) => symbol.whole;
  if (tab === "results") {
    const kept = values((symbol) => symbol.whole && !$("general").checked);
    const differs = Object.entries(values()).some(([field, text]) => text.trim() && !(field in kept));
    if (differs) ask("formulas", slow, { ask: "table", more, ...kept }, showTable);
    else forget("formulas");
    showTable();
  } else if (tab === "diagrams" || tab === "steps") {
    const fields = $(`${tab}.symbols`).checked ? values(isCount) : values();
    ask(tab, slow, { ask: tab, ...fields }, (reply) => fill($(`${tab}-answer`), ...(reply.trees ?? [])));
  } else {
    askOverSymbol(tab);
  }
}

function askOverSymbol(tab) {
  const symbol = symbolOf(tab);
  $(tab).firstElementChild.hidden = !symbol;
  if (!symbol) {
    const advice = tab === "plot"
      ? "The model has no symbol to plot over. Put a name in the place of a number in its file."
      : 'No symbol of this model counts anything. Take a queue such as M/M/c, or write servers = "c" in the file.';
    return fill($(`${tab}-answer`), ["p", {}, advice]);
  }
  const fields = { ask: tab, symbol: symbol.name, measure: question(tab), ...values((other) => other !== symbol) };
  if (tab === "fewest") {
    const share = /(^|, )the (share|probability)/.test($("fewest.measure").selectedOptions[0].text) ? "yes" : "";
    return ask(tab, slow, { ...fields, share, bound: $("fewest.bound").value, target: $("fewest.target").value }, showFewest);
  }
  const end = $("plot.to").value.trim() ? { to: $("plot.to").value } : { to: short(ranges.get(symbol.name)), fit: "yes" };
  ask(tab, slow, { ...fields, from: $("plot.from").value, ...end, whole: symbol.whole ? "yes" : "" }, showPlot);
  showPlot();
}

function retry() {
  for (const [name, reply] of replies) if (reply.stopped) forget(name);
  update();
}

function forget(name) {
  wanted.delete(name);
  slow.waiting.delete(name);
  $("table").classList.remove(`stale-${name}`);
  if (replies.delete(name)) $(`${name}-answer`)?.replaceChildren();
  showErrors();
}

// ---- Showing

const symbolOf = (tab) => model.symbols.find(({ name }) => name === $(`${tab}.symbol`).value);

function numberOf(text) {
  const [top, bottom = 1] = text.split("/");
  return text.trim() ? top / bottom : NaN;
}

function showErrors() {
  const errors = new Map();
  const invalid = new Set();
  for (const [name, { error, field = "", stopped, nearest }] of replies) {
    if (!error) continue;
    const isOwn = field === "model" || (field.startsWith("set.") && name !== "formulas");
    invalid.add(field === "model" ? ($("notation").value ? "notation" : "file") : isOwn ? field : `${name}.${field}`);
    const sentence = error.replace(/^[a-z](?!\w* =)/, (first) => first.toUpperCase()); // the symbol c is not C
    const words = name === "formulas" ? `No formulas: ${error}` : sentence;
    const trees = [words];
    if (stopped) trees.push(" ", ["button", { click: retry }, "Try again"]);
    if (nearest) trees.push(" ", ["button", { click: () => pick(nearest) }, "Open it"]);
    errors.set(`error-${isOwn ? field : name}`, trees);
    if (isOwn && name !== "model") errors.set(`error-${name}`, [words]);
  }
  const failure = errors.get("error-values");
  if (failure) errors.delete("error-formulas");
  for (const place of document.querySelectorAll("[id^=error-]")) {
    const trees = errors.get(place.id) ?? [];
    if (place.textContent !== build(["p", {}, ...trees]).textContent) fill(place, ...trees);
  }
  for (const field of document.querySelectorAll("input, textarea")) field.ariaInvalid = invalid.has(field.id) || null;
}

function showModel(reply) {
  $("output").classList.toggle("stale", Boolean(reply.error));
  if (reply.error) {
    if (!$("notation").value) $("editor").open = true;
    if ($("title").textContent === "Loading…") fill($("title"), "No model");
    return;
  }
  model = reply;
  document.querySelector("main").classList.add("ready");
  for (const { name, start } of model.symbols) {
    // A value that was edited in the file, such as a population, replaces that of its field.
    if (beforeEdit.some((old) => old.name === name && old.start !== start)) state.delete(`set.${name}`);
  }
  beforeEdit = [];
  document.title = `${model.title} · symqn`;
  fill($("title"), model.title);
  fill($("about"), model.about);
  if (document.activeElement !== $("file")) $("file").value = model.file;
  ranges.clear();
  fill($("symbols"), ...model.symbols.map(symbolRow));
  fill($("values-hint"), model.symbols.length
    ? "Use one unit of time throughout. Fractions such as 1/3 are exact. Empty a field to leave it a symbol."
    : "This model has no symbols. Put a name in the place of a number in its file, and it gets a slider.");
  const options = (pairs) => pairs.map(([value, words]) => ["option", { value }, words]);
  const named = (symbols) => options(symbols.map(({ name, label }) => [name, label]));
  const counts = model.symbols.filter((symbol) => symbol.whole);
  fill($("plot.symbol"), ...named(model.symbols));
  fill($("fewest.symbol"), ...named(counts));
  for (const tab of ["plot", "fewest"]) fill($(`${tab}.measure`), ...options(model.measures));
  fill($("more.measure"), ...options(model.measures.filter(([text]) => BLANK.test(text))));
  $("general-choice").hidden = !counts.length;
  fill($("general-words"), `Formulas for any ${counts.map(({ label }) => label).join(" and ")}`);
  update();
}

function symbolRow({ name, label, meaning, start }) {
  const id = `set.${name}`;
  const [, letter = label, index] = label.match(/^(\D+?)(?:_|(?=\d))(\w{1,3})$/) ?? [];
  const slide = ({ target }) => {
    $(id).value = target.value;
    change(id, target.value);
  };
  return ["div", { class: "symbol" },
    ["label", { for: id }, ["i", {}, letter, ["sub", {}, index]], ["span", { class: "hint" }, meaning]],
    ["input", { id, value: state.get(id) ?? start, placeholder: label, autocomplete: "off", "aria-describedby": `error-${id}` }],
    ["input", { id: `slide.${name}`, type: "range", "aria-label": `${label} ${meaning}`, input: slide }],
    ["p", { id: `error-${id}`, class: "error", role: "alert" }],
  ];
}

/** Gives each control the value that the state holds for it, or else its default. */
function showControls() {
  const set = (id, fallback) => {
    const control = $(id);
    const value = state.get(id) ?? fallback;
    if (control.value !== value) control.value = value;
    if (control.selectedIndex < 0) control.selectedIndex = 0;
  };
  for (const { name, whole } of model.symbols) {
    const [slider, x] = [$(`slide.${name}`), numberOf($(`set.${name}`).value)];
    if (document.activeElement === slider) continue;
    const size = x > 0 && Number.isFinite(x) ? x : 1;
    const isShare = /^[pq](\d|_|$)/.test(name) && size <= 1;
    const max = whole ? Math.max(10, roundUp(2 * size)) : isShare ? 1 : roundUp(2 * size);
    if (!ranges.has(name) || document.activeElement === $(`set.${name}`)) ranges.set(name, max);
    slider.step = slider.min = whole ? 1 : short(ranges.get(name) / 100);
    slider.max = short(ranges.get(name));
    slider.value = Number.isFinite(x) ? x : slider.min;
  }
  for (const prefix of ["more", "plot", "fewest"]) {
    set(`${prefix}.measure`, prefix === "fewest" ? model.goal.measure : "");
    const [, name = "", example = ""] = $(`${prefix}.measure`).value.match(BLANK) ?? [];
    const argument = $(`${prefix}.argument`);
    argument.parentElement.hidden = !name;
    argument.size = example.length > 4 ? 20 : 5;
    fill(argument.previousElementSibling, name);
    set(argument.id, example);
  }
  set("plot.symbol", "");
  set("fewest.symbol", model.goal.symbol ?? "c");
  const goal = model.goal.measure === $("fewest.measure").value ? model.goal : {};
  set("fewest.bound", goal.bound ?? (/^(service_level|throughput|availability)/.test($("fewest.measure").value) ? "at_least" : "at_most"));
  set("fewest.target", goal.target ?? ($("fewest.bound").value === "at_least" ? "0.8" : "0.01"));
  set("plot.from", symbolOf("plot")?.whole ? "1" : "0");
  set("plot.to", "");
  for (const box of document.querySelectorAll("[type=checkbox]")) box.checked = Boolean(state.get(box.id));
  // With many servers, Erlang's formulas are shorter as sums over any c.
  if (!state.has("general") && ERLANG.includes(state.get("model"))) $("general").checked = numberOf($("set.c").value) > 4;
}

function showTable() {
  const [numbers, formulas] = [replies.get("values"), replies.get("formulas")];
  const key = (row) => `${row.group}\n${row.name}`;
  const byKey = (reply) => new Map(reply?.rows?.map((row) => [key(row), row]));
  const [valueOf, formulaOf] = [byKey(numbers), byKey(formulas)];
  const meaningOf = new Map(Object.entries(model?.meanings ?? {}));
  const hasFormulas = wanted.has("formulas") && !formulas?.error;
  const wide = (tree) => ["div", { class: "wide" }, tree];
  const value = (row) => {
    if (!row) return "–";
    if (row.error) return ["span", { class: "hint" }, row.error];
    if (!row.decimal) return row.exact ? wide(row.exact) : "too long to show";
    const exact = row.exact && !row.whole ? ["span", { class: "exact" }, row.rounded ? "≈ " : "= ", row.exact] : "";
    return wide(["span", {}, ["b", {}, row.decimal], " ", exact]);
  };
  const formula = (row) => (row ? wide(row.exact ?? row.decimal ?? ["span", { class: "hint" }, row.error ? "no formula" : "too long to show"]) : "");
  const rows = [];
  let group = "";
  for (const row of (valueOf.size ? valueOf : formulaOf).values()) {
    if (row.group !== group) rows.push(["tr", { class: "group" }, ["th", { colspan: 2 + hasFormulas }, row.group]]);
    group = row.group;
    const remove = () => {
      state.delete("more", row.name);
      $("more.measure").focus();
      update();
    };
    const button = row.asked ? ["button", { click: remove, "aria-label": `Remove ${row.name}` }, "×"] : "";
    rows.push(["tr", {}, ["th", { scope: "row" }, row.asked ? wordsFor(row.name) : row.name, button, ["div", { class: "hint" }, row.meaning ?? meaningOf.get(row.name)]], ["td", {}, value(valueOf.get(key(row)))],
      hasFormulas ? ["td", {}, formula(formulaOf.get(key(row)))] : ""]);
  }
  const titles = ["Measure", "Value", formulas?.given ? `Formula for ${formulas.given}` : "Formula"].slice(0, 2 + hasFormulas).map((title) => ["th", {}, title]);
  const legend = formulas?.remarks?.filter(([word]) => word === "where ") ?? [];
  const inTitle = hasFormulas && legend.length <= 2 ? legend : [];
  inTitle.forEach(([where, ...line], i) => titles[2].push(i ? " and " : `, ${where}`, ...line));
  $("table").classList.toggle("formulas", hasFormulas);
  fill($("table"), rows.length ? ["thead", {}, ["tr", {}, ...titles]] : "", ["tbody", {}, ...rows]);
  const remarks = [formulas, numbers].flatMap((reply) => [...(reply?.remarks ?? []), ...(reply?.warnings ?? []).map((words) => [words])]);
  const distinct = new Map(remarks.map((trees) => [JSON.stringify(trees), trees]));
  for (const line of inTitle) distinct.delete(JSON.stringify(line));
  fill($("remarks"), ...[...distinct.values()].map((trees) => ["p", { class: "wide" }, ...trees]), ["p", { class: "hint" }, numbers?.headline]);
}

/** A question in the words in which it was offered. A formula of the user's own stays as it is. */
function wordsFor(text) {
  for (const [offered, words] of model.measures) {
    if (offered === text) return words;
    const [before, name, , after] = offered.split(BLANK);
    const filled = text.slice(before.length, -after?.length);
    if (before && name && text === before + filled + after && !/[()]/.test(filled)) return `${words} (${name}: ${filled})`;
  }
  return text;
}

function showPlot() {
  const reply = replies.get("plot");
  if (!reply?.points || $("plot").hidden) return fill($("plot-answer"));
  const { name, label, meaning, whole } = symbolOf("plot");
  const look = { width: Math.max(260, $("plot").clientWidth), xName: meaning ? `${label} (${meaning})` : label, yName: wordsFor(question("plot")), whole, now: numberOf($(`set.${name}`).value) };
  fill($("plot-answer"), ...chart(reply.points, look), ["p", { class: "hint" }, reply.gaps]);
}

function showFewest(reply) {
  if (reply.error) return fill($("fewest-answer"));
  if (reply.value === undefined) return fill($("fewest-answer"), ["p", { class: "verdict" }, reply.reason]);
  const { name, label, meaning } = symbolOf("fewest");
  const use = () => {
    $(`set.${name}`).value = reply.value;
    ranges.delete(name);
    state.set("tab", "results");
    change(`set.${name}`, reply.value);
    $("tab-results").focus();
  };
  fill($("fewest-answer"), ["div", { class: "verdict" },
    ["strong", {}, `${label} = ${reply.value} `, ["span", { class: "hint" }, meaning]],
    ["p", {}, `${wordsFor(question("fewest"))}: `, ["b", {}, reply.measure]],
    ["p", { class: "hint" }, reply.reason],
    ["button", { click: use }, "See all the results"],
  ]);
}

function showProgress() {
  const lanes = [quick, slow];
  for (const lane of lanes) lane.dropIfOutdated((job) => wanted.get(job.name) === job.request);
  const job = lanes.map((lane) => lane.running).find((job) => job && performance.now() - job.since > 500);
  $("busy").hidden = !job;
  if (!job) return;
  const { progress = "Working", share, loading } = job.report ?? {};
  const words = share === undefined || loading ? `${progress}…` : `Working: ${progress}`;
  if ($("busy-words").textContent !== words) fill($("busy-words"), words);
  if (share === undefined) $("progress").removeAttribute("value");
  else $("progress").value = share;
}

// ---- Listening

function saveAddress() {
  history.replaceState(null, "", `#${String(state).replaceAll("%2F", "/")}`);
}

function change(id, value) {
  state.set(id, value);
  const [prefix, field] = id.split(".");
  const outdated = { measure: ["argument", "bound", "target"], symbol: ["from", "to"] };
  if (prefix !== "set") for (const other of outdated[field] ?? []) state.delete(`${prefix}.${other}`);
  update();
}

function openModel(text) {
  clearTimeout(typing?.timer);
  typing = null;
  state.set("model", text);
  model = null;
  for (const name of new Set([...wanted.keys(), ...replies.keys()])) forget(name);
  $("output").classList.add("stale");
  $("gallery").value = text;
  if ($("gallery").selectedIndex < 0) $("gallery").value = "";
  if (document.activeElement !== $("notation")) $("notation").value = isFile(text) || !text.includes("/") ? "" : text;
  if (isFile(text) && document.activeElement !== $("file")) $("file").value = text;
  update();
}

/** Leaves the present model in the browser's history, so that Back returns to it. */
function keepInHistory() {
  saveAddress();
  history.pushState(null, "");
}

/** Opens a model at its own values, in the same view. */
function pick(name) {
  if (typing) state.set("model", typing.text);
  keepInHistory();
  state = new URLSearchParams([["model", ""], ...[...state].filter(([id]) => id === "tab")]);
  $("gallery").focus();
  openModel(name);
  saveAddress();
}

function readAddress(address) {
  document.activeElement.blur(); // an editor that has the focus would keep its text
  state = new URLSearchParams(new URL(address).hash.slice(1));
  openModel(state.get("model") ?? settings.start);
}

for (const [label, titles] of Object.entries(settings.gallery)) {
  const mark = (name) => (settings.wheel && settings.marks[name]) || "";
  const options = Object.entries(titles).map(([value, title]) => ["option", { value }, `${value}${mark(value)}: ${title}`]);
  $("gallery").append(build(["optgroup", { label }, ...options]));
}
$("gallery").onchange = ({ target }) => pick(target.value);
for (const editor of [$("notation"), $("file")]) {
  editor.oninput = () => {
    if (!typing && editor.id === "notation" && isFile(state.get("model"))) keepInHistory();
    clearTimeout(typing?.timer);
    beforeEdit = model?.symbols ?? beforeEdit;
    const text = editor.value;
    typing = text.trim() ? { text, timer: setTimeout(openModel, 500, text) } : null;
  };
}
document.addEventListener("input", ({ target }) => {
  if (target.type === "range" || ["gallery", "notation", "file"].includes(target.id)) return;
  change(target.id, target.type === "checkbox" ? (target.checked ? "yes" : "") : target.value);
});
TABS.forEach((name, i) => {
  $(`tab-${name}`).onclick = () => change("tab", name);
  $(`tab-${name}`).onkeydown = ({ key }) => {
    const next = { ArrowLeft: i - 1, ArrowRight: (i + 1) % TABS.length, Home: 0, End: -1 }[key];
    if (next === undefined) return;
    change("tab", TABS.at(next));
    $(`tab-${TABS.at(next)}`).focus();
  };
});
$("more-form").onsubmit = (event) => {
  event.preventDefault();
  if (model && !state.has("more", question("more"))) state.append("more", question("more"));
  update();
};
$("stop").onclick = () => [quick, slow].forEach((lane) => lane.stop());
$("share").onclick = async () => {
  saveAddress();
  try {
    await navigator.clipboard.writeText(location.href);
    fill($("share"), "Copied");
    setTimeout(() => fill($("share"), "Copy link"), 1500);
  } catch {
    prompt("Copy this link:", location.href);
  }
};
addEventListener("hashchange", ({ newURL }) => readAddress(newURL));
addEventListener("resize", () => model && showPlot());
setInterval(showProgress, 150);
fill($("footer"), `symqn ${settings.version} runs ${settings.wheel ? "in your browser" : "on this computer"}. Your model is sent nowhere else.`);
readAddress(location.href);
