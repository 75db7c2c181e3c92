// The view of the network as a whole.

function addCards(parent, cards) {
  const box = add(parent, "div", undefined, "cards");
  for (const { label, value, detail } of cards) {
    const card = add(box, "div", undefined, "card");
    add(card, "span", label);
    add(card, "strong", value);
    add(card, "small", detail);
  }
}

function addOverview(parent, { cards, sections }) {
  addCards(parent, cards);
  for (const section of sections) {
    if (section.lines) addChart(parent, section);
    else addTable(parent, section);
  }
}
