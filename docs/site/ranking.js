// Sphinx's own weights, but a question's page comes before others that only hold the word.
var Scorer = {
  score: ([page, , , , score]) => {
    if (page.startsWith("docs/how/")) return score + 6;
    if (page === "docs/glossary") return score + 5;
    if (["CHANGELOG", "README", "docs/index"].includes(page)) return score - 4;
    return score;
  },
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
