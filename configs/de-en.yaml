# German to English: the WaW model as a feature and for early pruning (Bisazza and Federico 2013).
#
#     NEUREO_DATA=/path/to/data neureo run configs/de-en.yaml --out runs/de-en
#
# The top level is the base of every system. docs/reference/settings.md lists all settings.
seeds: [1, 2, 3]  # each system is tuned and tested with each

data:  # tokenised and lowercased, with source tags
  train: {source: $NEUREO_DATA/de-en/train.de.gz, target: $NEUREO_DATA/de-en/train.en.gz,
          tags: $NEUREO_DATA/de-en/train.tags.gz}
  dev: {source: $NEUREO_DATA/de-en/dev.de.gz, target: $NEUREO_DATA/de-en/dev.en.gz,
        tags: $NEUREO_DATA/de-en/dev.tags.gz}
  test: {source: $NEUREO_DATA/de-en/test.de.gz, target: $NEUREO_DATA/de-en/test.en.gz,
         tags: $NEUREO_DATA/de-en/test.tags.gz}

align: {encoder: google-bert/bert-base-multilingual-cased}  # needs the `transformers` extra
phrases: {max_length: 7, orientation: hierarchical}
lm: {order: 5}
waw: {model: logistic}
search: {distortion: early, distortion_limit: 8}

systems:  # each is a few overrides of the base; they share the tables, the language model and the WaW model
  baseline: {}
  waw:
    waw_feature: true
    weights_from: baseline  # where tuning starts
  waw-pruned:
    waw_feature: true
    weights_from: waw
    search: {distortion_limit: 18, early_pruning: true}
