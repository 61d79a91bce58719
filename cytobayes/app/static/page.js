// The server writes every page. This script sends it files and entries, and fetches the parts that have changed.
// It runs before the body is drawn, so that no field or button shows before it works. A module would run after.

"use strict";

const { job, phase } = document.body.dataset;
const BUSY_WAIT = 250; // milliseconds between questions to the server
const IDLE_WAIT = 2000;
const NO_SERVER = "cytobayes does not answer. If it was stopped, start it again: your jobs are kept.";
const byId = (id) => document.getElementById(id);

let stamp = document.body.dataset.stamp;
let queue = Promise.resolve(); // so that a job is run only after its files and entries have arrived
let begun = 0; // pieces of work that have joined the queue
let ended = 0;
let leaving = false; // requests then fail, and that is no fault
let timer;

function leaveFor(address, replace = false) {
  if (leaving) return;
  leaving = true;
  location[replace ? "replace" : "assign"](address);
}

function say(id, text) {
  if (leaving) return;
  byId(id).textContent = text;
  byId(id).hidden = !text;
}

async function ask(address, options) {
  const response = await fetch(address, options).catch(() => Promise.reject(new Error(NO_SERVER)));
  if (!response.ok) throw new Error(response.status === 404 ? "This job is no longer there." : await response.text());
  return response;
}

async function post(address, content = {}) {
  return (await ask(address, { method: "POST", body: JSON.stringify(content) })).json();
}

function inTurn(work) {
  begun += 1;
  queue = queue.then(work).catch((error) => say("trouble", error.message)).finally(() => {
    ended += 1;
    if (job) watch();
  });
  return queue;
}

// Keeping the page current.

function showSteps(steps) {
  const step = steps?.findLast((one) => one.total) ?? steps?.at(-1);
  if (!step) return;
  byId("step").textContent = step.description + (step.total ? `: ${step.done} of ${step.total}` : "");
  if (step.total) Object.assign(byId("progress"), { max: step.total, value: step.done });
}

const shownAs = new Map();

async function refresh() {
  const endedBefore = ended;
  const fresh = new DOMParser().parseFromString(await (await ask(job)).text(), "text/html");
  const focused = document.activeElement;
  let whole = begun === endedBefore; // otherwise this copy may lack an entry, and would undo it
  for (const part of whole ? fresh.querySelectorAll("[data-live]") : []) {
    const own = byId(part.id);
    if (!own || shownAs.get(part.id) === part.innerHTML) continue;
    if (own.contains(focused) && focused.type === "text") {
      whole = false;
      continue;
    }
    shownAs.set(part.id, part.innerHTML);
    for (const details of part.querySelectorAll("details")) details.open = byId(details.id)?.open ?? details.open;
    own.replaceChildren(...part.childNodes);
  }
  if (!focused.isConnected) byId(focused.id)?.focus();
  if (whole) stamp = fresh.body.dataset.stamp;
}

async function watch() {
  let wait = IDLE_WAIT;
  try {
    const state = await (await ask(`${job}/state`)).json();
    if (byId("trouble").textContent === NO_SERVER) say("trouble", "");
    if (state.phase !== phase) return leaveFor(job, true);
    if (phase === "running") showSteps(state.steps);
    else if (state.stamp !== stamp) await refresh();
    if (state.busy) wait = BUSY_WAIT;
  } catch (error) {
    say("trouble", error.message);
  }
  clearTimeout(timer);
  timer = setTimeout(watch, wait);
}

// Sending files.

async function send(address, slot, files) {
  const faults = [];
  const largest = Number(document.querySelector("[data-largest]").dataset.largest);
  for (const [index, file] of files.entries()) {
    say("sending", `Copying ${file.name} (${index + 1} of ${files.length})`);
    try {
      if (file.size > largest) throw new Error(`${file.name} is over ${largest / 2 ** 30} GiB. Use the command line for it.`);
      await ask(`${address}/files/${slot}?name=${encodeURIComponent(file.name)}`, { method: "PUT", body: file });
    } catch (error) {
      faults.push(error.message);
    }
  }
  say("sending", "");
  if (faults.length) throw new Error(faults.join("\n"));
}

function receive(place, coming) {
  say("trouble", "");
  inTurn(async () => {
    const files = await coming;
    if (!files.length) throw new Error("There is no FCS file in what you chose.");
    if (job) return send(job, place.dataset.drop, files);
    const isResult = files.length === 1 && files[0].name.endsWith(".nc") && place.dataset.kind === "instrument";
    const { address } = await post("/jobs", { kind: isResult ? "result" : place.dataset.kind });
    await send(address, isResult ? "saved" : place.dataset.drop, files);
    if (isResult) await post(`${address}/run`);
    leaveFor(address);
  });
}

// What is dropped beside every place goes to the first.
const placeOf = (event) => event.target.closest?.("[data-drop]") ?? document.querySelector("[data-drop]");

function highlight(place) {
  for (const one of document.querySelectorAll("[data-drop]")) one.classList.toggle("over", one === place);
}

document.addEventListener("dragover", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  highlight(placeOf(event));
});
document.addEventListener("dragleave", (event) => event.relatedTarget || highlight(null));
document.addEventListener("drop", (event) => {
  if (!event.dataTransfer.types.includes("Files")) return;
  event.preventDefault();
  highlight(null);
  if (placeOf(event)) receive(placeOf(event), droppedFiles(event.dataTransfer));
});

// Entries and buttons.

function save(field) {
  const entry = { [field.name]: field.type === "checkbox" ? field.checked : field.value };
  inTurn(async () => {
    const kept = await post(`${job}/entries`, entry); // a lot that is known brings its values
    for (const [name, value] of Object.entries(kept)) if (name !== field.name && byId(name)) byId(name).value = value;
  });
}

let typing;
document.addEventListener("input", ({ target }) => {
  clearTimeout(typing);
  if (target.name && !["lot", "peaks", "data_set"].includes(target.name)) typing = setTimeout(() => save(target), 400);
});
window.addEventListener("pagehide", () => {
  const field = document.activeElement;
  if (phase !== "form" || !field.name || !["text", "textarea"].includes(field.type)) return;
  navigator.sendBeacon(`${job}/entries`, JSON.stringify({ [field.name]: field.value }));
});

document.addEventListener("change", ({ target }) => {
  clearTimeout(typing);
  if (target.type === "file") {
    const files = [...target.files];
    receive(target.closest("[data-drop]"), target.webkitdirectory ? onlyFcs(files) : files);
    target.value = "";
  } else if ("borrow" in target.dataset) {
    if (target.value) inTurn(() => post(`${job}/borrow`, { earlier: target.value }));
  } else if (target.name) save(target);
});

document.addEventListener("click", ({ target }) => {
  if (target.hasAttribute("aria-expanded")) {
    const row = byId(target.getAttribute("aria-controls"));
    row.hidden = !row.hidden;
    target.setAttribute("aria-expanded", !row.hidden);
  } else if (target.dataset.post && (!target.dataset.confirm || confirm(target.dataset.confirm))) {
    target.disabled = true;
    inTurn(async () => leaveFor((await post(target.dataset.post, JSON.parse(target.dataset.send ?? "{}"))).address))
      .then(() => (target.disabled = false));
  }
});

if (location.search) history.replaceState(null, "", location.pathname); // the token is in a cookie now
window.addEventListener("pageshow", ({ persisted }) => persisted && location.reload()); // after the Back button
document.addEventListener("DOMContentLoaded", () => {
  for (const part of document.querySelectorAll("[data-live]")) shownAs.set(part.id, part.innerHTML);
  if (job) watch();
});
