const tip = document.getElementById("tip");

function cellAt(data, x, y) {
  const panel = data.panels.find(({ box }) => box[0] <= x && x <= box[2] && box[1] <= y && y <= box[3]);
  const distance = (cell) => Math.hypot(cell[0] - x, cell[1] - y);
  return panel && panel.cells.reduce((a, b) => (distance(a) <= distance(b) ? a : b));
}

function element(tag, text) {
  return Object.assign(document.createElement(tag), { textContent: text });
}

function show(data, [, , number, values], image, event) {
  const { side, sheets = "thumbnails" } = data;
  const sheet = new URL(`${sheets}_${Math.floor(number / side ** 2)}.gif`, image.src);
  const offset = (index) => `${(100 * (index % side)) / (side - 1)}%`;
  Object.assign(tip.querySelector(".picture").style, {
    backgroundImage: `url("${sheet}")`,
    backgroundSize: `${100 * side}%`,
    backgroundPosition: `${offset(number)} ${offset(Math.floor(number / side))}`,
  });
  const pairs = data.names.flatMap((name, k) => (values[k] ? [element("dt", name), element("dd", values[k])] : []));
  tip.querySelector("dl").replaceChildren(...pairs);
  tip.hidden = false;
  const fits = event.clientX + 16 + tip.offsetWidth < innerWidth;
  tip.style.left = `${Math.max(0, fits ? event.clientX + 16 : event.clientX - 16 - tip.offsetWidth)}px`;
  tip.style.top = `${Math.max(0, Math.min(event.clientY + 16, innerHeight - tip.offsetHeight))}px`;
}

for (const script of document.querySelectorAll("script.pointer")) {
  const data = JSON.parse(script.textContent);
  const image = script.parentElement.querySelector("img");
  const point = (event) => {
    const box = image.getBoundingClientRect();
    const cell = cellAt(data, (event.clientX - box.left) / box.width, (event.clientY - box.top) / box.height);
    if (cell) show(data, cell, image, event);
    else tip.hidden = true;
  };
  image.addEventListener("mousemove", point);
  image.addEventListener("click", point);
  image.addEventListener("mouseleave", () => (tip.hidden = true));
}
