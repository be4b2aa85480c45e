# English to German on Multi30k (Elliott et al. 2016), with the test set of 2016.
#
#     NEUREO_DATA=/path/to/data neureo run configs/multi30k.yaml --out runs/multi30k
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased
  train: {source: $NEUREO_DATA/multi30k/train.en.gz, target: $NEUREO_DATA/multi30k/train.de.gz}
  dev: {source: $NEUREO_DATA/multi30k/dev.en.gz, target: $NEUREO_DATA/multi30k/dev.de.gz}
  test: {source: $NEUREO_DATA/multi30k/test.en.gz, target: $NEUREO_DATA/multi30k/test.de.gz}

phrases: {smoothing: kneser-ney}
features: {operations: {}, class_lm: {}, low_counts: {}}

systems:
  counts: {}  # no network
  joint:  # everything
    features: {readings: {}, joint: {ensemble: [{}]}, channel: {}}  # two joint models
    waw: {model: joint}
    waw_feature: true
    search: {distortion_limit: 18, early_pruning: true}
    weights_from: counts
