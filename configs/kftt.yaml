# English to Japanese on the Kyoto task (Neubig 2011), the usual test of long-range reordering.
#
#     NEUREO_DATA=/path/to/data neureo run configs/kftt.yaml --out runs/kftt
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased
  train: {source: $NEUREO_DATA/kftt/train.en.bz2, target: $NEUREO_DATA/kftt/train.ja.bz2}
  dev: {source: $NEUREO_DATA/kftt/dev.en.bz2, target: $NEUREO_DATA/kftt/dev.ja.bz2}
  test: {source: $NEUREO_DATA/kftt/test.en.bz2, target: $NEUREO_DATA/kftt/test.ja.bz2}

search: {distortion: early, distortion_limit: 18}

systems:
  baseline: {}
  joint:  # everything
    phrases: {smoothing: kneser-ney}
    features: {operations: {}, class_lm: {}, low_counts: {}, readings: {}, joint: {}}
    waw: {model: joint, epochs: 6}
    waw_feature: true
    search: {early_pruning: true, beam: 96, neural_beam: 24}  # at 24, half the sentences have a search error
