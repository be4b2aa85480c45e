// The sentence browser, and the start of the page.

const LIST_PAGE = 100;

// Mark the words outside the longest subsequence that a text shares with another.
function markDifferences(text, other) {
  const [words, others] = [splitWords(text), splitWords(other)];
  const shared = Array.from({ length: words.length + 1 }, () => new Uint16Array(others.length + 1));
  for (let row = words.length - 1; row >= 0; row--) {
    for (let column = others.length - 1; column >= 0; column--) {
      const without = Math.max(shared[row + 1][column], shared[row][column + 1]);
      shared[row][column] = words[row] === others[column] ? shared[row + 1][column + 1] + 1 : without;
    }
  }
  let column = 0;
  return words.map((word, row) => {
    while (column < others.length && word !== others[column] && shared[row][column + 1] > shared[row + 1][column]) column++;
    const same = word === others[column];
    if (same) column++;
    return [row > 0 && " ", same ? word : html("mark", {}, word)];
  });
}

class SentenceBrowser {
  constructor(data) {
    Object.assign(this, data);
    this.element = (id) => document.getElementById(id);
    this.row = this.rows.length - 1;
    const sample = (textOf) => this.sentences.slice(0, 50).map(textOf).join(" ");
    this.sourceRtl = isRightToLeft(sample((sentence) => sentence.source));
    this.rows.forEach((row, index) => (row.rtl = isRightToLeft(sample((sentence) => sentence.entries[index].text))));
    this.element("unmirror-label").hidden = this.rows.every((row) => row.rtl === this.sourceRtl);
    this.sortings = this.makeSortings();
    this.element("sorting").append(...this.sortings.map(([name]) => html("option", {}, name)));
    this.listen();
    this.filter();
  }

  // Each is a name, and the figure by which sentences fall.
  makeSortings() {
    const score = (sentence, index) => sentence.entries[index].score ?? 0;
    const againstBaseline = this.rows.flatMap((row, index) => {
      if (this.baseline === null || index === this.baseline || row.metric !== this.rows[this.baseline].metric) return [];
      const gain = (sentence) => score(sentence, index) - score(sentence, this.baseline);
      return [[`Largest gain of ${row.name}`, gain], [`Largest loss of ${row.name}`, (sentence) => -gain(sentence)]];
    });
    return [["Where systems differ most", (sentence) => sentence.gap], ...againstBaseline, ["Test set order", null]];
  }

  listen() {
    this.element("search").addEventListener("input", () => this.filter());
    this.element("sorting").addEventListener("change", () => this.filter());
    this.element("unmirror").addEventListener("change", () => this.show(this.place));
    this.element("previous").addEventListener("click", () => this.show(this.place - 1));
    this.element("next").addEventListener("click", () => this.show(this.place + 1));
    const list = this.element("list");
    list.addEventListener("scroll", () => {
      if (list.scrollTop + 2 * list.clientHeight > list.scrollHeight) this.fillList(list.children.length + LIST_PAGE);
    });
    document.addEventListener("keydown", (event) => {
      const button = { ArrowLeft: "previous", ArrowRight: "next" }[event.key];
      if (button && !event.altKey && !event.target.matches("input, select")) this.element(button).click();
    });
  }

  filter() {
    const query = this.element("search").value.trim().toLowerCase();
    const texts = (sentence) => [sentence.source, ...sentence.entries.map((entry) => entry.text)];
    const matches = (sentence) => texts(sentence).some((text) => text.toLowerCase().includes(query));
    const isAsked = (sentence) => String(sentence.line) === query;
    [, this.figureOf] = this.sortings[this.element("sorting").selectedIndex];
    const figureOf = this.figureOf ?? (() => 0);
    this.found = this.sentences.filter((sentence) => isAsked(sentence) || matches(sentence));
    this.found.sort((a, b) => isAsked(b) - isAsked(a) || figureOf(b) - figureOf(a) || a.line - b.line);
    this.element("list").replaceChildren();
    this.show(0);
  }

  fillList(count) {
    const list = this.element("list");
    for (let place = list.children.length; place < Math.min(count, this.found.length); place++) {
      const sentence = this.found[place];
      const heading = `line ${sentence.line}${this.figureOf ? ` · ${this.figureOf(sentence).toFixed(1)} points` : ""}`;
      const source = html("div", { dir: this.sourceRtl ? "rtl" : "ltr" }, sentence.source);
      list.append(html("button", { click: () => this.show(place) }, html("div", { class: "note" }, heading), source));
    }
  }

  show(place) {
    this.place = place;
    const [sentence, list] = [this.found[place], this.element("list")];
    this.fillList(place + LIST_PAGE);
    this.element("position").textContent = sentence ? `${place + 1} of ${this.found.length}` : "no match";
    this.element("previous").disabled = place <= 0;
    this.element("next").disabled = place >= this.found.length - 1;
    this.element("texts").replaceChildren(...(sentence ? this.textRows(sentence) : []));
    this.element("drawings").replaceChildren(...(sentence ? this.drawings(sentence) : []));
    list.querySelector(".chosen")?.classList.remove("chosen");
    const item = list.children[place];
    if (!item) return;
    item.classList.add("chosen");
    list.scrollTop = Math.min(item.offsetTop, Math.max(list.scrollTop, item.offsetTop + item.offsetHeight - list.clientHeight));
  }

  textRows(sentence) {
    const cells = (name, rtl, text, score = "") => [
      html("th", {}, name),
      html("td", { class: "text", dir: rtl ? "rtl" : "ltr" }, text),
      html("td", { class: "score" }, score),
    ];
    const rows = this.rows.map((row, index) => {
      const { text, score } = sentence.entries[index];
      const compared = this.baseline !== null && row.metric === this.rows[this.baseline].metric;
      const content = compared ? markDifferences(text, sentence.entries[this.baseline].text) : text;
      const choose = () => {
        this.row = index;
        this.show(this.place);
      };
      const keydown = (event) => event.key === "Enter" && choose();
      const attributes = { class: index === this.row ? "choice chosen" : "choice", tabindex: 0, click: choose, keydown };
      return html("tr", attributes, cells(row.name, row.rtl, content, score === undefined ? "" : `${row.metric} ${score.toFixed(1)}`));
    });
    const hint = "Click a row to draw it. Marked words differ from the baseline's.";
    return [
      this.baseline !== null && html("caption", { class: "note", style: "caption-side: bottom; text-align: left" }, hint),
      html("tr", {}, cells("source", this.sourceRtl, sentence.source)),
      ...rows,
    ].filter(Boolean);
  }

  drawings(sentence) {
    const [row, entry] = [this.rows[this.row], sentence.entries[this.row]];
    const mirrored = !this.element("unmirror").checked;
    const rtl = mirrored && this.sourceRtl;
    const source = { words: splitWords(sentence.source), tags: splitWords(sentence.tags), verbs: sentence.verbs };
    const { matrix, lattice, words } = entry.search ?? {};
    const searched = words === undefined ? source.words : splitWords(words);
    const leftOut = "The WaW matrix and lattice of this sentence are left out to keep the page small. `neureo explain` draws them.";
    return [
      source.words.length && entry.order && drawLinks(row.name, source, entry, rtl, mirrored && row.rtl),
      lattice && drawLattice(row.name, lattice, searched, rtl),
      matrix && drawMatrix(row.name, matrix, searched, rtl, this.nats_per_level),
      row.has_search && !entry.search && html("p", { class: "note" }, leftOut),
      entry.values && this.featureTable(sentence),
    ].filter(Boolean);
  }

  // The chosen system's features, beside the values of the baseline's translation.
  featureTable(sentence) {
    const [row, { values }] = [this.rows[this.row], sentence.entries[this.row]];
    const other = this.baseline !== this.row && this.rows[this.baseline]?.features ? this.baseline : null;
    const number = (value, digits) => html("td", { class: "number" }, value?.toFixed(digits));
    const lines = row.features.map((name, index) => {
      const [value, weight] = [values[index], row.weights[index]];
      const cells = [number(value, 2), number(weight, 3), number(weight === null ? null : weight * value, 3)];
      if (other !== null) cells.push(number(sentence.entries[other].values[this.rows[other].features.indexOf(name)], 2));
      return html("tr", {}, html("td", {}, name), cells);
    });
    const titles = ["value", "weight", "weighted", other !== null && `value in ${this.rows[other].name}`].filter(Boolean);
    const head = html("tr", {}, html("th", {}, "feature"), titles.map((title) => html("th", { class: "number" }, title)));
    const table = html("table", {}, html("thead", {}, head), html("tbody", {}, lines));
    return html("figure", { id: "features", class: "table" }, html("figcaption", {}, `${row.name}: features`), table);
  }
}

const data = JSON.parse(document.getElementById("data").textContent);
document.getElementById("charts").append(...data.charts.map(drawChart));
if (data.browser) new SentenceBrowser(data.browser);
