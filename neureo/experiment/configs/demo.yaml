# Synthetic German into English. `neureo run demo` writes the corpus first. All systems have the same distortion limit.
languages: {source: de, target: en}
data:
  train: {source: train.de, target: train.en, links: train.links, tags: train.tags}
  dev: {source: dev.de, target: dev.en, links: dev.links, tags: dev.tags}
  test: {source: test.de, target: test.en, links: test.links, tags: test.tags}
lm: {order: 3}
tune: {method: mert, runs: 2, iterations: 3, nbest: 50}
search: {distortion: early, distortion_limit: 18}
systems:
  baseline: {}
  waw: {waw_feature: true}
  waw-pruned: {waw_feature: true, search: {early_pruning: true}}
