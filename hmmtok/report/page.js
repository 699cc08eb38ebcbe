"use strict";

// A button's data-clip is four places on the tape, in samples: its context's start, its start, its end, its context's end.
const PAUSE = 0.3; // seconds between examples
const FADE = 0.004; // a hard cut would click
const rate = Number(document.getElementById("tape").dataset.rate);
const numbers = (list) => list.split(",").map(Number);

let output = null;
let playing = [];

async function decodeTape() {
  const letters = atob(document.getElementById("tape").textContent);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < bytes.length; k++) bytes[k] = letters.charCodeAt(k);
  const sound = await new OfflineAudioContext(1, 1, rate).decodeAudioData(bytes.buffer);
  for (const button of document.querySelectorAll("[data-clip]")) {
    button.disabled = numbers(button.dataset.clip)[2] > sound.length; // the size limit may have cut the tape
  }
  return sound;
}

const tapeReady = decodeTape();
tapeReady.catch(() => (document.getElementById("status").textContent = "This browser cannot decode the sound."));

function stop() {
  for (const { source, button } of playing) {
    source.stop();
    button.classList.remove("playing");
  }
  playing = [];
}

function stretchOf(button) {
  const [before, start, end, after] = numbers(button.dataset.clip);
  return document.getElementById("context").checked ? { button, from: before, to: after } : { button, from: start, to: end };
}

async function play(stretches) {
  output ??= new AudioContext();
  const [sound] = await Promise.all([tapeReady, output.resume()]);
  stop();
  let time = output.currentTime + 0.05;
  for (const { button, from, to } of stretches) {
    const length = (to - from) / rate;
    const fade = Math.min(FADE, length / 2);
    const source = new AudioBufferSourceNode(output, { buffer: sound });
    const volume = new GainNode(output, { gain: 0 });
    volume.gain.setValueAtTime(0, time).linearRampToValueAtTime(1, time + fade);
    volume.gain.setValueAtTime(1, time + length - fade).linearRampToValueAtTime(0, time + length);
    source.connect(volume).connect(output.destination);
    source.start(time, from / rate, length);
    playing.push({ source, button, from, begins: time, ends: time + length });
    time += length + PAUSE;
  }
  follow(playing);
}

// Light the button that is sounding, and move its passage's cursor.
function follow(own) {
  const now = output.currentTime;
  const goesOn = own === playing && own.length > 0 && now < own.at(-1).ends + 0.1;
  for (const { button, from, begins, ends } of own) {
    const sounding = goesOn && begins - 0.06 <= now && now < ends + 0.1;
    if (own === playing) button.classList.toggle("playing", sounding);
    const passage = button.closest("figure")?.querySelector(".passage");
    if (passage) {
      const [first, last] = numbers(passage.dataset.span);
      const share = (from + (Math.min(now, ends) - begins) * rate - first) / (last - first);
      const cursor = passage.querySelector(".cursor");
      cursor.style.left = `${100 * share}%`;
      cursor.style.display = sounding ? "block" : "none";
      const view = passage.parentElement;
      if (sounding && cursor.offsetLeft > view.scrollLeft + view.clientWidth) view.scrollLeft = cursor.offsetLeft - 40;
    }
  }
  if (goesOn) requestAnimationFrame(() => follow(own));
}

const examplesIn = (element) => [...element.querySelectorAll("[data-clip]:enabled")].map(stretchOf);

document.addEventListener("click", (event) => {
  const button = event.target.closest("button");
  const passage = event.target.closest(".passage");
  if (button?.classList.contains("playing")) {
    stop();
  } else if (button?.dataset.clip) {
    play([stretchOf(button)]);
  } else if (button?.dataset.unit) {
    play(examplesIn(document.getElementById(`unit-${button.dataset.unit}`)));
  } else if (button) {
    play(examplesIn(button.parentElement));
  } else if (passage) {
    const [first, last] = numbers(passage.dataset.span);
    const box = passage.getBoundingClientRect();
    const from = first + ((last - first) * (event.clientX - box.left)) / box.width;
    play([{ button: passage.closest("figure").querySelector("button"), from, to: last }]);
  }
});

document.addEventListener("keydown", (event) => event.key === "Escape" && stop());

// A card's data-keys are its places in the orders that are numbers. The last order is by phone.
document.getElementById("order")?.addEventListener("change", (event) => {
  const cards = document.getElementById("cards");
  const keyed = [...cards.children].map((card) => {
    const keys = [...numbers(card.dataset.keys), card.querySelector(".like b")?.textContent ?? "\uffff"];
    return { card, key: keys[event.target.value], frequency: keys[1] };
  });
  keyed.sort((a, b) => (a.key > b.key) - (a.key < b.key) || a.frequency - b.frequency);
  cards.append(...keyed.map(({ card }) => card));
});
