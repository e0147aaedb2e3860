// Sphinx's own weights, but with the manual's pages before the studies and the reference's entries.
var Scorer = {
  score: ([page, , , , score]) => score + (/^docs\/(?!reference|upgrading)/.test(page) ? 10 : 0),
  objNameMatch: 21,
  objPartialMatch: 6,
  objPrio: { 0: 15, 1: 5, 2: -5 },
  objPrioDefault: 0,
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
};
