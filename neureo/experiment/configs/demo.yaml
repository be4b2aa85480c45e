# A synthetic verb-first language with long subjects, into English. `neureo run demo` writes the corpus first.
languages: {source: verbish, target: en}
data:
  train: {source: train.verbish, target: train.en, links: train.links, tags: train.tags}
  dev: {source: dev.verbish, target: dev.en, links: dev.links, tags: dev.tags}
  test: {source: test.verbish, target: test.en, links: test.links, tags: test.tags}
lm: {order: 3}
tune: {runs: 2, iterations: 3, nbest: 50}
search: {distortion: early, distortion_limit: 8}
systems:
  baseline: {}
  waw: {waw_feature: true}
  waw-pruned: {waw_feature: true, search: {distortion_limit: 18, early_pruning: true}}
