// The whiteboard's page.
//
// It talks only to the whiteboard program on this host, which passes everything on to the group:
//
// - It posts changes to /board, and its cursor to /cursor. It deletes a cursor that has left.
// - It receives server-sent events from /events. page.rs defines them.
//
// The page draws nothing until its own change comes back as an event, so that every change takes
// the same path. What other participants send is untrusted. It only ever becomes text nodes and
// numbers, and never markup.

/**
 * A participant. Two may have the same name, but not the same id.
 * @typedef {{id: string, name: string}} Person
 */

/**
 * A position on the board, in the canvas's own pixels.
 * @typedef {{x: number, y: number}} Point
 */

/**
 * A reliable message. Its `time` is in milliseconds since 1970, and its `value` should be one of:
 *
 *     {type: "stroke", from: Point, to: Point}
 *     {type: "chat", text: string}
 *     {type: "clear"}
 *
 * @typedef {{from: Person, number: number, time: number, value: any}} Change
 */

const STROKE_WIDTH = 6;

/** The bit of `PointerEvent.buttons` for the left mouse button, a touch or a pen. */
const PRIMARY_BUTTON = 1;

const board = findElement("#board", HTMLElement);
const canvas = findElement("canvas", HTMLCanvasElement);
const context = /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
const peopleList = findElement("#people", HTMLElement);
const clearButton = findElement("#clear", HTMLButtonElement);
const chatLog = findElement("#chat", HTMLElement);
const chatForm = findElement("form", HTMLFormElement);
const chatInput = findElement("#text", HTMLInputElement);
const figuresLabel = findElement("#figures", HTMLElement);
const troubleLabel = findElement("#trouble", HTMLElement);

// ---- Elements ----

/**
 * Finds an element that page.html is known to have.
 * @template {Element} T
 * @param {string} selector
 * @param {new () => T} type
 * @returns {T}
 */
function findElement(selector, type) {
  const element = document.querySelector(selector);
  if (!(element instanceof type)) {
    throw new Error(`the page has no ${selector}`);
  }
  return element;
}

/**
 * Creates an element with this text. If it has an owner, page.css gives it the owner's colour.
 * @param {string} tag
 * @param {string} text
 * @param {Person} [owner]
 */
function createElement(tag, text, owner) {
  const element = document.createElement(tag);
  element.textContent = text;
  if (owner) {
    element.style.setProperty("--colour", colourOf(owner));
  }
  return element;
}

/**
 * A participant's colour. It follows from the id, so it is the same on every page.
 * @param {Person} person
 */
function colourOf(person) {
  const hue = parseInt(person.id.slice(-4), 16) % 360;
  return `hsl(${hue} 70% 38%)`;
}

// ---- Participants and their cursors ----

/**
 * The elements of each participant, by id.
 * @type {Map<string, {badge: HTMLElement, cursor: HTMLElement}>}
 */
const people = new Map();

/**
 * @param {Person} person
 * @param {string} label The text of the badge in the list of participants.
 */
function addPerson(person, label) {
  removePerson(person.id);

  const badge = createElement("li", label, person);
  const cursor = createElement("bdi", person.name, person);
  cursor.className = "cursor";
  cursor.hidden = true;

  people.set(person.id, { badge, cursor });
  peopleList.append(badge);
  board.append(cursor);
}

/** @param {string} id */
function removePerson(id) {
  const elements = people.get(id);
  elements?.badge.remove();
  elements?.cursor.remove();
  people.delete(id);
}

/**
 * Moves a participant's cursor, or hides it if `position` is not a point.
 * @param {Person} person
 * @param {unknown} position
 */
function moveCursor(person, position) {
  const cursor = people.get(person.id)?.cursor;
  if (!cursor) {
    return;
  }
  if (!isPoint(position)) {
    cursor.hidden = true;
    return;
  }

  // The canvas is scaled to fit the window, so the position is given as a share of its size.
  cursor.hidden = false;
  cursor.style.left = `${(100 * position.x) / canvas.width}%`;
  cursor.style.top = `${(100 * position.y) / canvas.height}%`;
}

/**
 * @param {any} value
 * @returns {value is Point}
 */
function isPoint(value) {
  return Number.isFinite(value?.x) && Number.isFinite(value?.y);
}

// ---- Changes: strokes, chat and clearing ----

/**
 * Every change so far, by its sender's id and its number.
 * @type {Map<string, Change>}
 */
const changes = new Map();

/** When the board was last cleared. Strokes from before then are not drawn. */
let clearedAt = 0;

/**
 * Applies a change. History arrives in any order, so each kind goes by the change's time.
 * @param {Change} change
 */
function applyChange(change) {
  // A change can come twice, since the history is sent again when the page reconnects.
  const key = `${change.from.id} ${change.number}`;
  if (changes.has(key)) {
    return;
  }
  changes.set(key, change);

  const { value } = change;
  if (value?.type === "chat" && typeof value.text === "string") {
    showChatLine(change);
  } else if (value?.type === "clear") {
    clearedAt = Math.max(clearedAt, change.time);
    redrawBoard();
  } else {
    drawStroke(change);
  }
}

/**
 * Draws a change, if it is a valid stroke that has not been cleared.
 * @param {Change} change
 */
function drawStroke({ from, time, value }) {
  const isStroke = value?.type === "stroke" && isPoint(value.from) && isPoint(value.to);
  if (!isStroke || time < clearedAt) {
    return;
  }

  context.strokeStyle = colourOf(from);
  context.lineWidth = STROKE_WIDTH;
  context.lineCap = "round";
  context.beginPath();
  context.moveTo(value.from.x, value.from.y);
  // A canvas may skip a line of no length. The tiny offset makes a click leave a dot.
  context.lineTo(value.to.x + 0.01, value.to.y);
  context.stroke();
}

function redrawBoard() {
  context.clearRect(0, 0, canvas.width, canvas.height);
  for (const change of changes.values()) {
    drawStroke(change);
  }
}

/**
 * Inserts a line of chat before the first that was said later.
 * @param {Change} change
 */
function showChatLine({ from, time, value }) {
  const timeOfDay = new Date(time).toLocaleTimeString([], { timeStyle: "short" });
  const line = createElement("li", "", from);
  line.dataset.time = String(time);
  line.append(
    createElement("b", from.name),
    createElement("time", timeOfDay),
    createElement("p", value.text),
  );

  const lines = [...chatLog.querySelectorAll("li")];
  const firstLater = lines.find((other) => Number(other.dataset.time) > time);
  chatLog.insertBefore(line, firstLater ?? null);
  chatLog.scrollTop = chatLog.scrollHeight;
}

// ---- The footer ----

/**
 * Says what compression has saved.
 * @param {{raw: number, coded: number, wire: number}} figures
 */
function showFigures({ raw, coded, wire }) {
  if (raw === 0) {
    figuresLabel.textContent = "Draw or say something to see the bytes saved.";
    return;
  }

  const savedPercent = Math.round(100 - (100 * coded) / raw);
  const wireUncompressed = wire + raw - coded;
  figuresLabel.textContent =
    `Your ${formatBytes(raw)} of JSON went as ${formatBytes(coded)}: ${savedPercent}% saved. ` +
    `With every header and heartbeat, that is ${formatBytes(wire)} ` +
    `rather than ${formatBytes(wireUncompressed)}.`;
}

/** @param {number} bytes */
function formatBytes(bytes) {
  return bytes < 1000 ? `${bytes} B` : `${(bytes / 1000).toFixed(1)} kB`;
}

/** @param {string} text */
function showTrouble(text) {
  troubleLabel.textContent = text;
}

// ---- Receiving ----

/**
 * Starts afresh on a new connection. The program then announces the others again.
 * @param {Person} self
 */
function handleHello(self) {
  for (const id of [...people.keys()]) {
    removePerson(id);
  }
  addPerson(self, `${self.name} (you)`);
  showTrouble("");
}

/**
 * The handler for each kind of event.
 * @type {Record<string, (event: any) => void>}
 */
const handlers = {
  hello: ({ from }) => handleHello(from),
  joined: ({ from }) => addPerson(from, from.name),
  left: ({ from }) => removePerson(from.id),
  cursor: ({ from, value }) => moveCursor(from, value),
  change: applyChange,
  figures: showFigures,
  trouble: ({ text }) => showTrouble(text),
};

// An EventSource reconnects by itself whenever its connection ends.
const events = new EventSource("events");
events.addEventListener("message", ({ data }) => {
  const event = JSON.parse(data);
  handlers[event.event](event);
});
events.addEventListener("error", () => showTrouble("The whiteboard program is not answering."));

// ---- Sending ----

/** @typedef {{path: string, value: unknown, onFailure?: () => void}} Post */

/**
 * The posts that wait their turn. They are sent one at a time, so that they keep their order.
 * @type {Post[]}
 */
const waitingPosts = [];
let isPosting = false;

/**
 * Sends a change to every participant.
 * @param {object} value
 * @param {() => void} [onFailure]
 */
function postChange(value, onFailure) {
  enqueue({ path: "board", value, onFailure });
}

/**
 * Sends this participant's cursor. Only the newest position matters, so one at most waits.
 * @param {Point | null} position
 */
function postCursor(position) {
  const waiting = waitingPosts.find((post) => post.path === "cursor");
  if (waiting) {
    waiting.value = position;
  } else {
    enqueue({ path: "cursor", value: position });
  }
}

/** @param {Post} post */
async function enqueue(post) {
  waitingPosts.push(post);
  if (isPosting) {
    return;
  }

  isPosting = true;
  for (let next = waitingPosts.shift(); next; next = waitingPosts.shift()) {
    const failure = await send(next);
    if (failure !== null) {
      showTrouble(`Not sent: ${failure}.`);
      next.onFailure?.();
    }
  }
  isPosting = false;
}

/**
 * @param {Post} post
 * @returns {Promise<string | null>} Why it failed, or `null` if it was sent.
 */
async function send({ path, value }) {
  try {
    const request =
      value === null ? { method: "DELETE" } : { method: "POST", body: JSON.stringify(value) };
    const response = await fetch(path, request);
    return response.ok ? null : await response.text();
  } catch {
    return "the whiteboard program is not answering";
  }
}

// ---- The user's input ----

/**
 * Where the line being drawn has got to, or `null` between lines.
 * @type {Point | null}
 */
let lineEnd = null;

/**
 * Sends the pointer's position, and a stroke to there if the button is down.
 * @param {PointerEvent} event
 */
function followPointer(event) {
  const scale = canvas.width / canvas.clientWidth;
  const position = {
    x: Math.round(event.offsetX * scale),
    y: Math.round(event.offsetY * scale),
  };

  if (event.buttons & PRIMARY_BUTTON) {
    postChange({ type: "stroke", from: lineEnd ?? position, to: position });
    lineEnd = position;
  } else {
    lineEnd = null;
  }
  postCursor(position);
}

canvas.addEventListener("pointerdown", (event) => {
  // With the pointer captured, a line goes on even if it strays over the edge.
  canvas.setPointerCapture(event.pointerId);
  lineEnd = null;
  followPointer(event);
});

canvas.addEventListener("pointermove", followPointer);

canvas.addEventListener("pointerleave", () => {
  lineEnd = null;
  postCursor(null);
});

clearButton.addEventListener("click", () => {
  if (confirm("Clear the board for everyone?")) {
    postChange({ type: "clear" });
  }
});

chatForm.addEventListener("submit", (event) => {
  event.preventDefault();
  const text = chatInput.value.trim();
  chatInput.value = "";
  if (text === "") {
    return;
  }

  // If it cannot be sent, give the text back, unless the user has started another.
  postChange({ type: "chat", text }, () => {
    chatInput.value ||= text;
  });
});
