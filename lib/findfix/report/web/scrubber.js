// The slider that takes a chart back through a mission, and plays it.

const PLAY_S = 30;

function clockText(seconds) {
  const whole = Math.round(seconds);
  const sixtieths = [Math.floor(whole / 60) % 60, whole % 60];
  return [Math.floor(whole / 3600), ...sixtieths.map((n) => String(n).padStart(2, "0"))].join(":");
}

/** Calls `onTime` with the time chosen, or null for the end. Gives nothing if nothing moves. */
function makeScrubber(layers, onTime) {
  const times = layers.filter((layer) => layer.kind === "track").map((layer) => layer.columns[2]);
  const startS = Math.min(...times.map((timesS) => timesS[0]));
  const lengthS = Math.ceil(Math.max(...times.map((timesS) => timesS.at(-1))) - startS);
  if (!(lengthS > 0)) return "";
  const slider = element("input", { type: "range", max: lengthS, ariaLabel: "Mission time" });
  const clock = element("output");
  const play = button("Play", () => (frame ? pause() : start()));
  let frame = 0;

  function show(elapsedS) {
    slider.value = elapsedS;
    const isAtEnd = elapsedS >= lengthS;
    clock.value = `${clockText(Math.min(elapsedS, lengthS))} of ${clockText(lengthS)}`;
    slider.ariaValueText = clock.value;
    onTime(isAtEnd ? null : startS + elapsedS);
    if (isAtEnd) pause();
  }

  function pause() {
    cancelAnimationFrame(frame);
    frame = 0;
    play.textContent = "Play";
  }

  function start() {
    const fromS = slider.valueAsNumber % lengthS;
    const beganMs = performance.now();
    play.textContent = "Pause";
    (function advance() {
      frame = requestAnimationFrame(advance);
      show(fromS + (((performance.now() - beganMs) / 1000) * lengthS) / PLAY_S);
    })();
  }

  slider.oninput = () => {
    pause();
    show(slider.valueAsNumber);
  };
  show(lengthS);
  return element("div", { className: "scrubber" }, play, slider, clock);
}
