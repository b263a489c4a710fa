"use strict";
// Times are seconds of the recording. A track holds only some spans of it, put end to end.

const NEAR = 12; // Pixels from a turn within which a click or a finger means that turn.
const TICK_GAP = 70; // The fewest pixels between two labels of the axis.
const TICK_STEPS = [0.5, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600]; // Seconds.
const ZOOM_STEP = 3; // So that three or four clicks lead from an hour to single turns.
const LEAST_SHOWN = 5; // Seconds across the timeline at the highest zoom.
const END = 0.02; // Seconds before its end at which a part counts as played: about one frame of the screen.

const byId = (id) => document.getElementById(id);
const [rows, scroller, toggle, slider] = ["rows", "scroller", "switch", "position"].map(byId);
const seconds = Number(rows.dataset.seconds);
const margin = Number(rows.dataset.margin);
const longest = Number(rows.dataset.longest ?? Infinity);

const [microphone, ...outputs] = [...document.querySelectorAll("#tracks audio")].map((audio) => {
  let length = 0;
  const spans = JSON.parse(audio.dataset.spans).map(([start, stop]) => {
    length += stop - start;
    return { start, stop, offset: length - (stop - start) };
  });
  return { audio, spans };
});

// A part is what a click plays: a turn, or an excerpt of a source that has no turns.
const lanes = [...document.querySelectorAll(".lane")];
const parts = lanes
  .flatMap((lane, output) =>
    [...lane.querySelectorAll(".turn, .excerpt")].map((element) => {
      const [start, stop] = [element.dataset.start, element.dataset.stop].map(Number);
      return { element, output, start, stop, isTurn: element.matches(".turn") };
    }),
  )
  .sort((a, b) => a.start - b.start);
const steps = parts.some((part) => part.isTurn) ? parts.filter((part) => part.isTurn) : parts;

// The chosen part, the times `from` and `to` between which it plays, and the track that plays it.
let chosen = null;
let zoom = 1;
let middle = 0; // The time in the middle of the view, which stays there when the window changes its size.

function clock(time, digits = 0) {
  const units = Math.round(time * 10 ** digits) / 10 ** digits;
  const [hours, minutes] = [Math.floor(units / 3600), Math.floor(units / 60) % 60];
  const rest = (units % 60).toFixed(digits).padStart(digits ? digits + 3 : 2, "0");
  return hours ? `${hours}:${String(minutes).padStart(2, "0")}:${rest}` : `${minutes}:${rest}`;
}

function nearest(spans, time) {
  const distance = (span) => Math.max(span.start - time, time - span.stop, 0);
  const span = spans.reduce((best, other) => (distance(other) < distance(best) ? other : best));
  return [span, distance(span)];
}

const isWhole = (output) => outputs[output].spans[0].stop - outputs[output].spans[0].start > seconds - END;
const wholeOf = (output) => ({ output, start: 0, stop: seconds, isTurn: false });
const isAfter = () => toggle.getAttribute("aria-checked") === "true";
const isPlaying = () => chosen !== null && !chosen.audio.paused;
const now = () => Math.min(Math.max(chosen.audio.currentTime + chosen.shift, chosen.from), chosen.to);

// Go to a time of the chosen part, on the track that the switch names.
function seek(time, play) {
  const track = isAfter() ? outputs[chosen.part.output] : microphone;
  const [span] = nearest(track.spans, (chosen.from + chosen.to) / 2);
  for (const other of [microphone, ...outputs]) if (other !== track || !play) other.audio.pause();
  Object.assign(chosen, { audio: track.audio, shift: span.start - span.offset });
  track.audio.currentTime = time - chosen.shift;
  if (play) track.audio.play().catch(showFailure);
  showStatus();
  showPosition();
}

function choose(part, time) {
  const [span] = nearest(outputs[part.output].spans, part.start);
  const from = Math.max(part.start - margin, span.start);
  const to = Math.min(Math.min(part.stop, part.start + longest) + margin, span.stop);
  chosen?.part.element?.classList.remove("chosen");
  part.element?.classList.add("chosen");
  chosen = { part, from, to };
  Object.assign(slider, { min: from, max: to, disabled: false });
  seek(time >= from && time < to ? time : from, true);
  reveal(now());
}

function chooseAt(output, event) {
  const box = rows.getBoundingClientRect();
  const time = ((event.clientX - box.left) / box.width) * seconds;
  const own = parts.filter((part) => part.output === output);
  const [part, distance] = nearest(own, time);
  if (isWhole(output) && (distance / seconds) * box.width > NEAR) choose(wholeOf(output), time);
  else choose(part, part.isTurn ? undefined : time);
}

function step(direction) {
  if (!chosen) return choose(steps[0]);
  const index = steps.indexOf(chosen.part);
  const later = steps.filter((part) => part.start <= now()).length;
  const next = index >= 0 ? index + direction : later - (direction < 0);
  choose(steps[Math.min(Math.max(next, 0), steps.length - 1)]);
}

function showStatus() {
  const { part, to } = chosen;
  const { label, file } = lanes[part.output].dataset;
  const heard = isAfter() ? `After: ${label}` : `Before: the microphone, for ${label}`;
  const rest = to < part.stop - END ? ` The page holds it up to ${clock(to)}. The rest is in ${file}.` : "";
  byId("status").textContent = `${heard}, ${clock(part.start, 1)} to ${clock(part.stop, 1)}.${rest}`;
}

function showFailure(error) {
  // A pause or a switch aborts a start that is still pending.
  if (error.name === "AbortError") return;
  byId("status").textContent = `The browser cannot play this audio (Ogg Opus): ${error.message}`;
}

function showPosition() {
  if (!chosen) return;
  if (now() >= chosen.to - END) chosen.audio.pause();
  slider.value = now();
  slider.setAttribute("aria-valuetext", clock(now(), 1));
  byId("time").textContent = clock(now(), 1);
  byId("play").textContent = isPlaying() ? "Pause" : "Play";
  byId("playhead").hidden = false;
  byId("playhead").style.left = `${(100 * now()) / seconds}%`;
}

let frame = 0;
function follow() {
  cancelAnimationFrame(frame);
  showPosition();
  if (isPlaying()) frame = requestAnimationFrame(follow);
}

function isShown(time) {
  const x = (time / seconds) * rows.clientWidth - scroller.scrollLeft;
  return x >= 0 && x <= scroller.clientWidth;
}

function centre(time) {
  scroller.scrollLeft = (time / seconds) * rows.clientWidth - scroller.clientWidth / 2;
}

function reveal(time) {
  if (!isShown(time) && !isShown(chosen.to)) centre(time);
}

function setZoom(wanted) {
  const kept = chosen && isShown(now()) ? now() : middle;
  const most = Math.max(seconds / LEAST_SHOWN, 1);
  zoom = Math.min(Math.max(wanted, 1), most);
  rows.style.width = `${100 * zoom}%`;
  byId("zoom-out").disabled = zoom === 1;
  byId("zoom-in").disabled = zoom === most;
  centre(kept);
  drawAxis();
}

// Label only what is in view, since an hour at the highest zoom has thousands of ticks.
function drawAxis() {
  const axis = byId("axis");
  const perSecond = rows.clientWidth / seconds;
  middle = (scroller.scrollLeft + scroller.clientWidth / 2) / perSecond;
  const gap = TICK_STEPS.find((length) => length * perSecond >= TICK_GAP) ?? seconds;
  const last = Math.min((scroller.scrollLeft + scroller.clientWidth) / perSecond, seconds - TICK_GAP / 2 / perSecond);
  const add = (tag, attributes) => {
    const element = axis.appendChild(document.createElementNS(axis.namespaceURI, tag));
    for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
    return element;
  };
  axis.replaceChildren();
  for (let time = Math.floor(scroller.scrollLeft / perSecond / gap) * gap; time <= last; time += gap) {
    const x = time * perSecond + 0.5;
    add("line", { x1: x, x2: x, y1: "30%", y2: "100%" });
    add("text", { x: x + 3, y: "80%" }).textContent = clock(time, gap < 1 ? 1 : 0);
  }
}

lanes.forEach((lane, output) => {
  lane.addEventListener("click", (event) => {
    // A screen reader's click has no place of its own.
    const part = parts.find(({ element }) => element === event.target);
    if (part && (part.isTurn || !event.detail)) choose(part);
    else chooseAt(output, event);
  });
  lane.addEventListener("keydown", (event) => {
    const own = parts.filter((part) => part.output === output);
    const index = own.findIndex(({ element }) => element === event.target);
    const move = { ArrowLeft: -1, ArrowRight: 1 }[event.key];
    if (move) own[index + move]?.element.focus();
    else if (event.key === "Enter" || event.key === " ") choose(own[index]);
    else return;
    event.preventDefault();
  });
});
toggle.addEventListener("click", () => {
  toggle.setAttribute("aria-checked", !isAfter());
  if (chosen) seek(now(), isPlaying());
});
byId("play").addEventListener("click", () => {
  if (!chosen) choose(outputs.length === 1 && isWhole(0) ? wholeOf(0) : steps[0]);
  else if (isPlaying()) chosen.audio.pause();
  else seek(now() >= chosen.to - END ? chosen.from : now(), true);
});
byId("previous").addEventListener("click", () => step(-1));
byId("next").addEventListener("click", () => step(1));
byId("zoom-in").addEventListener("click", () => setZoom(zoom * ZOOM_STEP));
byId("zoom-out").addEventListener("click", () => setZoom(zoom / ZOOM_STEP));
slider.addEventListener("input", () => seek(Number(slider.value), isPlaying()));
for (const { audio } of [microphone, ...outputs]) {
  // A tab in the background gets no frames, but still gets "timeupdate".
  for (const name of ["play", "pause", "timeupdate"]) audio.addEventListener(name, follow);
}
scroller.addEventListener("scroll", drawAxis);
addEventListener("resize", () => {
  centre(middle);
  drawAxis();
});
setZoom(1);
