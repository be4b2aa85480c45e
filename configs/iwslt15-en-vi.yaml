# English to Vietnamese on IWSLT15, with tst2012 as dev and tst2013 as test. The text is tokenised and cased.
#
#     NEUREO_DATA=/path/to/data neureo run configs/iwslt15-en-vi.yaml --out runs/iwslt15-en-vi
data:
  train: {source: $NEUREO_DATA/iwslt15/train.en.bz2, target: $NEUREO_DATA/iwslt15/train.vi.bz2}
  dev: {source: $NEUREO_DATA/iwslt15/dev.en.bz2, target: $NEUREO_DATA/iwslt15/dev.vi.bz2}
  test: {source: $NEUREO_DATA/iwslt15/test.en.bz2, target: $NEUREO_DATA/iwslt15/test.vi.bz2}

source_text: {recase_tokenized: true}
target_text: {recase_tokenized: true}
phrases: {smoothing: kneser-ney}
features: {operations: {}, class_lm: {}, low_counts: {}, readings: {}}

systems:
  counts: {}  # no network
  joint:  # everything
    features: {joint: {}, channel: {}}
    waw: {model: joint, epochs: 8}
    waw_feature: true
    search: {distortion_limit: 18, early_pruning: true}
    weights_from: counts
