# German to English: what each part adds. Its words are whole, and unknown ones are copied.
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en-parts.yaml --out runs/de-en-parts
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with source tags
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

align: {encoder: google-bert/bert-base-multilingual-cased}
search: {distortion: early, distortion_limit: 8}

systems:  # each has all the parts of the one before
  baseline: {}
  smoothing: &smoothing
    phrases: {smoothing: kneser-ney}
  operations: {<<: *smoothing, features: {operations: {}}}
  class-lm: {<<: *smoothing, features: {operations: {}, class_lm: {}}}
  counts: &counts
    <<: *smoothing
    features: {operations: {}, class_lm: {}, low_counts: {}}
  limit-18: {<<: *counts, search: {distortion_limit: 18}, weights_from: counts}
  waw-head: &waw-head
    <<: *counts
    waw: {model: joint, epochs: 4}
    waw_feature: true
    search: {distortion_limit: 18, early_pruning: true}
    weights_from: counts
  word-heads:
    <<: *waw-head
    features: {operations: {}, class_lm: {}, low_counts: {}, joint: {state: false}}
  joint:
    <<: *waw-head
    features: {operations: {}, class_lm: {}, low_counts: {}, joint: {}}
