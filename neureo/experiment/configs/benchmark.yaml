# The systems of `neureo benchmark`, which first writes the corpus and trains the network. With the word alignment given
# and no tuning, few kernels must be compiled. The pruning zone is narrow, so that early pruning acts on short sentences.
data:
  train: {source: train.de, target: train.en, links: train.links, tags: train.tags}
  dev: {source: dev.de, target: dev.en, links: dev.links, tags: dev.tags}
clean: {check_pairs: false}
lm: {order: 3}
tune: null
features: {operations: {}}
waw: {model: joint, folder: train/model}
waw_feature: true
search: {distortion_limit: 18, early_pruning: true, pruning_zone: 2}
systems:
  counts: {}
  joint: {features: {joint: {}, channel: {epochs: 1}}}
