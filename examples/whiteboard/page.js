// The whiteboard's page. What others send is untrusted: it only ever becomes text nodes and numbers.

/** @typedef {{id: string, name: string}} Person */
/** @typedef {{x: number, y: number}} Point */
/** @typedef {{from: Person, number: number, time: number, value: any}} Said */

const find = (/** @type {string} */ selector) => /** @type {HTMLElement} */ (document.querySelector(selector));
const canvas = /** @type {HTMLCanvasElement} */ (find("canvas"));
const pen = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
const input = /** @type {HTMLInputElement} */ (find("#text"));

/** @type {Person} */
let me = { id: "0", name: "" };
/** @type {Map<string, {badge: HTMLElement, cursor: HTMLElement}>} */
const people = new Map();
/** History may come in any order, and this page's own messages twice. @type {Map<string, Said>} */
const record = new Map();
let clearedAt = 0;

const colourOf = (/** @type {Person} */ person) => `hsl(${parseInt(person.id.slice(-4), 16) % 360} 70% 38%)`;
const isPoint = (/** @type {any} */ point) => Number.isFinite(point?.x) && Number.isFinite(point?.y);

/** @param {string} tag @param {string} text @param {Person} [owner] */
function element(tag, text, owner) {
  const made = document.createElement(tag);
  made.textContent = text;
  if (owner) made.style.setProperty("--colour", colourOf(owner));
  return made;
}

/** @param {Person} person */
function greet(person) {
  const badge = element("li", person === me ? `${person.name} (you)` : person.name, person);
  const cursor = Object.assign(element("bdi", person.name, person), { className: "cursor", hidden: true });
  forget(person.id);
  people.set(person.id, { badge, cursor });
  find("#people").append(badge);
  find("#board").append(cursor);
}

/** @param {string} id */
function forget(id) {
  Object.values(people.get(id) ?? {}).forEach((part) => part.remove());
  people.delete(id);
}

/** @param {Person} person @param {any} point */
function moveCursor(person, point) {
  const cursor = people.get(person.id)?.cursor;
  if (!cursor) return;
  cursor.hidden = !isPoint(point);
  cursor.style.left = `${(100 * point?.x) / canvas.width}%`;
  cursor.style.top = `${(100 * point?.y) / canvas.height}%`;
}

/** @param {Said} said */
function draw({ from, time, value }) {
  if (value?.type !== "stroke" || time < clearedAt || !isPoint(value.from) || !isPoint(value.to)) return;
  Object.assign(pen, { strokeStyle: colourOf(from), lineWidth: 6, lineCap: "round" });
  pen.beginPath();
  pen.moveTo(value.from.x, value.from.y);
  pen.lineTo(value.to.x + 0.01, value.to.y);
  pen.stroke();
}

function redraw() {
  pen.clearRect(0, 0, canvas.width, canvas.height);
  record.forEach(draw);
}

/** @param {Said} said */
function showChat({ from, time, value }) {
  const [chat, line] = [find("#chat"), element("li", "", from)];
  const clock = new Date(time).toLocaleTimeString([], { timeStyle: "short" });
  line.append(element("b", from.name), element("time", clock), element("p", value.text));
  line.dataset.time = String(time);
  const later = [...chat.querySelectorAll("li")].find((other) => Number(other.dataset.time) > time);
  chat.insertBefore(line, later ?? null);
  chat.scrollTop = chat.scrollHeight;
}

/** @param {Said} said */
function take(said) {
  const key = `${said.from.id} ${said.number}`;
  if (record.has(key)) return;
  record.set(key, said);
  if (said.value?.type === "chat" && typeof said.value.text === "string") {
    showChat(said);
  } else if (said.value?.type === "clear") {
    clearedAt = Math.max(clearedAt, said.time);
    redraw();
  } else {
    draw(said);
  }
}

/** @param {{raw: number, coded: number, wire: number}} figures */
function showFigures({ raw, coded, wire }) {
  const size = (/** @type {number} */ bytes) => (bytes < 1000 ? `${bytes} B` : `${(bytes / 1000).toFixed(1)} kB`);
  find("#figures").textContent = raw
    ? `Your ${size(raw)} of JSON went as ${size(coded)}: ${Math.round(100 - (100 * coded) / raw)}% saved. ` +
      `With every header and heartbeat, that is ${size(wire)} rather than ${size(wire + raw - coded)}.`
    : "Draw or say something to see the bytes saved.";
}

const warn = (/** @type {string} */ text) => (find("#trouble").textContent = text);

/** @type {Record<string, (event: any) => void>} */
const handlers = {
  hello({ from }) {
    [...people.keys()].forEach(forget);
    greet((me = from));
    warn("");
  },
  joined: ({ from }) => greet(from),
  left: ({ from }) => forget(from.id),
  cursor: ({ from, value }) => moveCursor(from, value),
  said: take,
  figures: showFigures,
  trouble: ({ text }) => warn(text),
};

const events = new EventSource("events");
events.onmessage = (/** @type {MessageEvent<string>} */ { data }) => {
  const event = JSON.parse(data);
  handlers[event.event](event);
};
events.onerror = () => warn("The whiteboard program is not answering.");

// Posts go one at a time, so that they keep their order. Of the cursor, only the newest waits.
/** @type {{path: string, value: unknown, failed?: () => void}[]} */
const outbox = [];

/** @param {string} path @param {unknown} value @param {() => void} [failed] */
async function post(path, value, failed) {
  const waiting = outbox.find((old, place) => place > 0 && path === "cursor" && old.path === path);
  if (waiting) waiting.value = value;
  if (waiting || outbox.push({ path, value, failed }) > 1) return;
  for (; outbox.length > 0; outbox.shift()) {
    const [next] = outbox;
    const response = await fetch(next.path, { method: "POST", body: JSON.stringify(next.value) }).catch(() => null);
    if (!response?.ok) {
      warn(`Not sent: ${response ? await response.text() : "the whiteboard program is not answering"}.`);
      next.failed?.();
    }
  }
}

/** @type {Point | null} */
let penAt = null;

/** @param {PointerEvent} event */
function follow(event) {
  const scale = canvas.width / canvas.clientWidth;
  const to = { x: Math.round(event.offsetX * scale), y: Math.round(event.offsetY * scale) };
  const isDrawing = (event.buttons & 1) === 1;
  if (isDrawing) post("board", { type: "stroke", from: penAt ?? to, to });
  penAt = isDrawing ? to : null;
  post("cursor", to);
}

canvas.onpointerdown = (/** @type {PointerEvent} */ event) => {
  canvas.setPointerCapture(event.pointerId);
  penAt = null;
  follow(event);
};
canvas.onpointermove = follow;
canvas.onpointerleave = () => post("cursor", (penAt = null));
find("#clear").onclick = () => confirm("Clear the board for everyone?") && post("board", { type: "clear" });
find("form").onsubmit = (event) => {
  event.preventDefault();
  const text = input.value.trim();
  input.value = "";
  if (text) post("board", { type: "chat", text }, () => (input.value ||= text));
};
