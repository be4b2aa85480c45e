# German to English, from a Moses-like baseline to the joint model.
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en-joint.yaml --out runs/de-en-joint
#
# A pretrained encoder helps to align the words, which needs the `transformers` extra. To use no pretrained model, add
# align.encoder=null.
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

systems:
  baseline: {}
  counts:  # no network
    source_text: {split: compounds}
    phrases: {smoothing: kneser-ney}
    features: {operations: {}, class_lm: {}, low_counts: {}, readings: {}}
  contextual:  # the baseline with a neural WaW model
    waw: {model: contextual, epochs: 3}
    waw_feature: true
    search: {distortion_limit: 18, early_pruning: true}
  joint:  # everything
    source_text: {split: compounds}
    phrases: {smoothing: kneser-ney}
    features: {operations: {}, class_lm: {}, low_counts: {}, readings: {}, joint: {}, channel: {}}
    waw: {model: joint, epochs: 6}
    waw_feature: true
    search: {distortion_limit: 18, early_pruning: true}
    weights_from: counts
